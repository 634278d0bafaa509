"""Bronnenberg and Vanhonacker (1996). It is sampled by the standard plan."""
