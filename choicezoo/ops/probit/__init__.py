"""Probits whose errors are correlated, or whose winner must also beat a search."""
