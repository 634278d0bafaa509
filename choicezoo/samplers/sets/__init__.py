"""Steps that draw consideration sets."""
