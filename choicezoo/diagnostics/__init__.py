"""Convergence, the priors' influence, and predictive scores."""
