"""Bronnenberg and Vanhonacker (1996)."""
