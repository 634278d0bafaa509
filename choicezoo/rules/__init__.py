"""How parameters turn into choice probabilities. Models put these together."""
