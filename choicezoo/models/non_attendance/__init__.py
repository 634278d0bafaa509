"""Attribute non-attendance."""
