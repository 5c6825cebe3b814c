"""Planted faults. Each takes rows and a generator, and gives the new labels and the mask of the wrong ones."""

import numpy as np


def direction(rows, rng):
    """A random direction in the ranks of the numeric inputs, standardised."""
    ranks = rows.raw.select_dtypes("number").rank(pct=True).fillna(0.5).to_numpy()
    values = ranks @ rng.normal(size=ranks.shape[1])
    return (values - values.mean()) / values.std()


def typos(rows, rng, swapped=0.03, factors=((10, 0.01), (0.1, 0.005), (100, 0.005))):
    """Labels from another row, or with a slipped decimal point. A change under half a deviation is not made."""
    edges = np.cumsum([swapped, *(share for _, share in factors)])
    kinds = np.searchsorted(edges, rng.permutation(len(rows)) / len(rows), "right")
    new = np.choose(kinds, [rng.permutation(rows.y), *(rows.y * factor for factor, _ in factors), rows.y])
    wrong = np.abs(new - rows.y) >= 0.5 * rows.y.std()
    return np.where(wrong, new, rows.y), wrong


def batch(rows, rng, region=0.2, share=0.6, shift=1.0):
    along = direction(rows, rng)
    wrong = (along >= np.quantile(along, 1 - region)) & (rng.random(len(rows)) < share)
    return rows.y + shift * rows.y.std() * wrong, wrong
