"""Steps for a smooth posterior of a few parameters, and the search for its modes."""
