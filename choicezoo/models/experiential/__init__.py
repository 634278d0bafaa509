"""Katsumata and Abe (2012)."""
