"""A folder for each paper, the benchmarks, and loading a saved fit."""
