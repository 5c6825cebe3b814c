"""Sending rows down binary decision trees, with NumPy alone.

The nodes of all trees lie in one list, in which a node's right child follows its left one.
"""

import numpy as np

Nodes = tuple[np.ndarray, np.ndarray, np.ndarray]
"""For each node: the input that it tests, its threshold, and its left child. A leaf leads to itself."""
LEVELS_BETWEEN_CHECKS = 4


def link_nodes(inputs: np.ndarray, thresholds: np.ndarray, left_children: np.ndarray) -> Nodes:
    """Prepare nodes for `descend`. An input of -1 marks a leaf, whose threshold and child are not read."""
    is_leaf = inputs < 0
    return (
        inputs.clip(0).astype(np.intp),
        np.where(is_leaf, np.nan, thresholds),  # every comparison with NaN is false, so no row leaves a leaf
        np.where(is_leaf, np.arange(len(inputs)), left_children),
    )


def descend(x: np.ndarray, nodes: Nodes, roots: np.ndarray, goes_right: np.ufunc, levels: int) -> np.ndarray:
    """Return the node at which each row ends in each tree, with the shape (rows, trees).

    Args:
        x: the inputs, of shape (rows, inputs).
        nodes: from `link_nodes`.
        roots: each tree's first node.
        goes_right: compares an input with a threshold, as `np.greater` does.
        levels: all rows descend so many levels together. Then those at a leaf are set aside, every few levels.
    """
    inputs, thresholds, children = nodes
    cells = x.ravel()
    # Each array below has an entry for every pair of a tree and a row.
    row_starts = np.tile(np.arange(len(x)) * x.shape[1], len(roots))
    at = np.repeat(roots.astype(np.intp), len(x))

    def go_down(at: np.ndarray, row_starts: np.ndarray, levels: int) -> np.ndarray:
        for _ in range(levels):
            places = inputs.take(at)
            places += row_starts
            is_right = goes_right(cells.take(places), thresholds.take(at))
            at = children.take(at)
            at += is_right
        return at

    at = go_down(at, row_starts, levels)
    active = np.flatnonzero(children.take(at) != at)
    while len(active):
        reached = go_down(at.take(active), row_starts.take(active), LEVELS_BETWEEN_CHECKS)
        at[active] = reached
        active = active.compress(children.take(reached) != reached)
    return at.reshape(len(roots), len(x)).T
