"""The probit's integrals."""
