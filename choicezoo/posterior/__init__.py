"""A model's draws, and predictions from them, for known and new households."""
