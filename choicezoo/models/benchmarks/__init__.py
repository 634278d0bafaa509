"""The usual models, in which people weigh everything."""
