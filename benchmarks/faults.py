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


def units(rows, rng, share=0.03, factor=2.20462):
    """Some labels are in pounds."""
    wrong = (rng.random(len(rows.y)) < share) & (rows.y != 0)
    return np.where(wrong, rows.y * factor, rows.y), wrong


def batch(rows, rng, region=0.2, share=0.6, shift=1.0):
    along = direction(rows, rng)
    wrong = (along >= np.quantile(along, 1 - region)) & (rng.random(len(rows)) < share)
    return rows.y + shift * rows.y.std() * wrong, wrong


def instrument(rows, rng, size=0.3):
    """Every label is off. The twentieth that are off most count as wrong."""
    off = size * direction(rows, rng) * direction(rows, rng)
    return rows.y + off * rows.y.std(), np.abs(off) >= np.quantile(np.abs(off), 0.95)
