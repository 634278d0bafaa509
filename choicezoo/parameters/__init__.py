"""The kinds of parameter: their priors, their place in the graph, and how users give them."""
