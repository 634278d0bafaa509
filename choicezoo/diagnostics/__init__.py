"""Convergence and predictive scores."""
