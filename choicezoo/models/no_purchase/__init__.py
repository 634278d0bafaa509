"""Chib, Seetharaman and Strijnev (2004)."""
