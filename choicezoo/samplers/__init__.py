"""PyMC step methods. They read a graph, and know no model."""
