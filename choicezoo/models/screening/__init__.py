"""Gilbride and Allenby (2004)."""
