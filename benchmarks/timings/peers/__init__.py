"""The samplers that ``speed`` compares. Each runs in a process of its own."""
