"""Steps for households' normal coefficients, and for their population."""
