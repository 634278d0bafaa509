"""Rows that are sorted by their owner, as occasions are by household."""

import numpy as np


def edges(owner: np.ndarray, count: int) -> np.ndarray:
    """(count + 1,): owner k has the rows from ``edges[k]`` up to ``edges[k + 1]``."""
    return np.searchsorted(owner, np.arange(count + 1))


def turns(owner: np.ndarray) -> np.ndarray:
    """How many rows of the same owner come before each."""
    return np.arange(len(owner)) - np.searchsorted(owner, owner)


def turns_left(owner: np.ndarray) -> np.ndarray:
    """How many of its run come after each entry."""
    return turns(-owner[::-1])[::-1]
