"""Sawtooth Software's exports of a choice-based conjoint study."""
