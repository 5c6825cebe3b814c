"""Compiled loops over complete binary trees: growing them from histograms, and adding up their leaves.

A tree's nodes are in heap order: the children of node k are 2k + 1 and 2k + 2.
"""

from typing import NamedTuple

import numpy as np

from paris_lightning.basics.compiled import compiled

MAX_BINS = 128
SAMPLE_ROWS = 10_000
"""The bins' edges are quantiles of about so many rows."""
LEAF_PENALTY = 5.0
"""The ridge penalty on a leaf's step."""
MAX_STEP = 1.0
CHUNK_ROWS = 512


class Bins(NamedTuple):
    """The inputs, cut at their quantiles. All inputs' bins are numbered in one sequence."""

    codes: np.ndarray
    """With shape (inputs, rows): each row's bin, counted from its input's first."""
    edges: np.ndarray
    """Each bin's lowest value."""
    firsts: np.ndarray
    """Each input's first bin, and then the number of bins."""
    modes: np.ndarray
    """Each input's fullest bin. Its sums are what the others leave, so a one-hot column costs next to nothing."""
    entries: np.ndarray
    starts: np.ndarray
    """The bins of row r, without the modes, are `entries[starts[r] : starts[r + 1]]`."""

    @classmethod
    def of(cls, x: np.ndarray) -> "Bins":
        samples = np.sort(x[:: len(x) // SAMPLE_ROWS + 1].T)
        codes = np.zeros(x.T.shape, np.uint8)
        edges = []
        modes = []
        for place, sample in enumerate(samples):
            values = np.unique(sample)
            if len(values) > MAX_BINS:
                values = np.unique(sample[np.arange(MAX_BINS) * len(sample) // MAX_BINS])
            edges.append(values)
            codes[place] = np.searchsorted(values[1:], x[:, place], side="right")
            modes.append(np.bincount(codes[place]).argmax())
        firsts = np.cumsum([0, *map(len, edges)])
        is_listed = np.not_equal(codes.T, np.array(modes, np.uint8))
        entries = (codes.T + firsts[:-1].astype(np.uint32))[is_listed]
        starts = np.append(0, np.cumsum(is_listed.sum(axis=1)))
        return cls(codes, np.concatenate(edges), firsts, firsts[:-1] + modes, entries, starts)


@compiled
def grow_trees(
    bins: Bins,
    rows: np.ndarray,
    derivatives: np.ndarray,
    candidates: np.ndarray,
    learning_rate: float,
    min_curvature: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Boost a quadratic loss with a few trees. Return their inputs, thresholds and leaves, as `TreeSum` has them.

    Args:
        rows: the positions of the rows to learn from.
        derivatives: their gradients and curvatures, with shape (rows, 2). The gradients are kept up to date.
        candidates: the inputs that each node may split on, with shape (trees, inner nodes, candidates).
        min_curvature: the least sum of curvatures in a leaf.
    """
    trees, inner, _ = candidates.shape
    inputs = np.zeros((trees, inner), np.int32)
    thresholds = np.full((trees, inner), np.inf, np.float32)
    leaves = np.zeros((trees, inner + 1))
    histograms = np.empty((inner, len(bins.edges), 2))
    sums = np.empty((2 * inner + 1, 2))
    cuts = np.empty(inner, np.int64)
    nodes = np.empty(len(rows), np.uint8)
    is_counted = np.ones(2 * inner + 1, np.uint8)
    for tree in range(trees):
        nodes[:] = 0
        histograms[:] = 0
        sums[:] = 0
        for each in range(len(rows)):
            sums[0, 0] += derivatives[each, 0]
            sums[0, 1] += derivatives[each, 1]
        first = 0
        while first < inner:  # one level of the tree
            _fill_histograms(histograms, bins, rows, derivatives, nodes, is_counted)
            for node in range(first, 2 * first + 1):
                if not is_counted[node]:
                    sibling = node + 1 if node % 2 else node - 1
                    _subtract(histograms[(node - 1) // 2], histograms[sibling], histograms[node])
            for node in range(first, 2 * first + 1):
                left = 2 * node + 1
                place, cut, gradient, curvature = _best_split(
                    histograms[node], sums[node], bins, candidates[tree, node], min_curvature
                )
                inputs[tree, node] = place
                cuts[node] = cut
                if cut < MAX_BINS:
                    thresholds[tree, node] = bins.edges[bins.firsts[place] + cut]
                sums[left, 0] = gradient
                sums[left, 1] = curvature
                sums[left + 1, 0] = sums[node, 0] - gradient
                sums[left + 1, 1] = sums[node, 1] - curvature
                is_counted[left] = sums[left, 1] < sums[left + 1, 1]  # the larger child is its parent less the other
                is_counted[left + 1] = 1 - is_counted[left]
            for each in range(len(rows)):
                at = nodes[each]
                nodes[each] = 2 * at + 1 + (bins.codes[np.uint32(inputs[tree, at]), rows[each]] >= cuts[at])
            first = 2 * first + 1
        for leaf in range(inner + 1):
            step = -sums[inner + leaf, 0] / (sums[inner + leaf, 1] + LEAF_PENALTY)
            leaves[tree, leaf] = learning_rate * min(max(step, -MAX_STEP), MAX_STEP)
        for each in range(len(rows)):
            derivatives[each, 0] += derivatives[each, 1] * leaves[tree, nodes[each] - inner]
    return inputs, thresholds, leaves


@compiled
def _fill_histograms(
    histograms: np.ndarray,
    bins: Bins,
    rows: np.ndarray,
    derivatives: np.ndarray,
    nodes: np.ndarray,
    is_counted: np.ndarray,
) -> None:
    """Add each row's derivatives to its bins in its node's histogram, if that node `is_counted`."""
    counted = np.empty(len(rows) + 1, np.uint32)
    count = 0
    for each in range(len(rows)):  # with no branch, since none could be predicted
        counted[count] = each
        count += is_counted[nodes[each]]
    entries = bins.entries
    starts = bins.starts
    for each in counted[:count]:
        node = nodes[each]
        row = rows[each]
        gradient = derivatives[each, 0]
        curvature = derivatives[each, 1]
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            bin_ = entries[entry]
            histograms[node, bin_, 0] += gradient
            histograms[node, bin_, 1] += curvature


@compiled
def _subtract(parent: np.ndarray, sibling: np.ndarray, histogram: np.ndarray) -> None:
    """Fill the `histogram`. A plain loop compiles in a fraction of the time of an array expression."""
    for bin_ in range(len(histogram)):
        histogram[bin_, 0] = parent[bin_, 0] - sibling[bin_, 0]
        histogram[bin_, 1] = parent[bin_, 1] - sibling[bin_, 1]


@compiled
def _best_split(
    histogram: np.ndarray, sums: np.ndarray, bins: Bins, candidates: np.ndarray, min_curvature: float
) -> tuple[int, int, float, float]:
    """The input, its first bin that goes right, and the two sums on the left. If no split gains, all rows go left."""
    best = (0, MAX_BINS, sums[0], sums[1])
    best_gain = sums[0] ** 2 / (sums[1] + LEAF_PENALTY)
    if sums[1] < 2 * min_curvature:
        return best
    for place in candidates:
        first = bins.firsts[place]
        end = bins.firsts[place + 1]
        mode_gradient = sums[0]
        mode_curvature = sums[1]
        for bin_ in range(first, end):
            mode_gradient -= histogram[bin_, 0]
            mode_curvature -= histogram[bin_, 1]
        gradient = 0.0
        curvature = 0.0
        for bin_ in range(first, end - 1):
            is_mode = bin_ == bins.modes[place]
            gradient += mode_gradient if is_mode else histogram[bin_, 0]
            curvature += mode_curvature if is_mode else histogram[bin_, 1]
            if min(curvature, sums[1] - curvature) < min_curvature:
                continue
            gain = gradient**2 / (curvature + LEAF_PENALTY)
            gain += (sums[0] - gradient) ** 2 / (sums[1] - curvature + LEAF_PENALTY)
            if gain > best_gain:
                best_gain = gain
                best = (place, bin_ + 1 - first, gradient, curvature)
    return best


@compiled
def sum_leaves(columns: np.ndarray, inputs: np.ndarray, thresholds: np.ndarray, leaves: np.ndarray) -> np.ndarray:
    """Each row's sum over the trees. `columns` are the inputs, with shape (inputs, rows).

    Every node is compared with a whole chunk of rows, which vector instructions do faster than rows can descend.
    """
    trees, inner = inputs.shape
    total = np.zeros(columns.shape[1])
    nodes = np.empty(CHUNK_ROWS, np.int32)
    for start in range(0, len(total), CHUNK_ROWS):
        part = total[start : start + CHUNK_ROWS]
        for tree in range(trees):
            nodes[: len(part)] = 0
            for node in range(inner):
                values = columns[inputs[tree, node], start : start + CHUNK_ROWS]
                threshold = thresholds[tree, node]
                here = np.int32(node)
                left = np.int32(2 * node + 1)
                right = np.int32(2 * node + 2)
                for row in range(len(part)):
                    child = right if values[row] >= threshold else left
                    nodes[row] = child if nodes[row] == here else nodes[row]
            for row in range(len(part)):
                part[row] += leaves[tree, np.uint32(nodes[row] - inner)]
    return total
