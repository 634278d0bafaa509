"""Warnings of data that are valid, and probably not what was meant."""
