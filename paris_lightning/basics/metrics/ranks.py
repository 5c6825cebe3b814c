"""Comparing methods over several data sets (Demšar 2006; Benavoli, Corani and Mangili 2016).

`scores` has a line for each data set and a column for each method.
"""

from itertools import combinations

import numpy as np
import scipy  # it loads `stats` on first use

ALPHA = 0.05


def mean_ranks(scores: np.ndarray) -> np.ndarray:
    """The lowest score of a data set has rank 1, and ties share their ranks."""
    return scipy.stats.rankdata(scores, axis=1).mean(0)


def friedman(scores: np.ndarray) -> float:
    """The p-value for the hypothesis that all methods rank alike. It is NaN for under three."""
    if scores.shape[1] < 3:
        return np.nan
    return float(scipy.stats.friedmanchisquare(*scores.T).pvalue) if np.ptp(scores, axis=1).any() else 1.0


def wilcoxon(first: np.ndarray, second: np.ndarray) -> float:
    """The two-sided p-value of the signed-rank test."""
    return float(scipy.stats.wilcoxon(first, second).pvalue) if (first != second).any() else 1.0


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's adjustment: the i-th smallest of m is multiplied by m - i + 1, and none falls below a smaller one's."""
    order = np.argsort(p_values, kind="stable")
    multiplied = p_values[order] * np.arange(len(order), 0, -1)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(multiplied).clip(max=1)
    return adjusted


def cliques(scores: np.ndarray) -> list[tuple[int, int]]:
    """The first and last place of each longest run of methods, in order of mean rank, of which no two differ.

    Two differ if Wilcoxon's test says so at `ALPHA`, with Holm's adjustment for all pairs.
    """
    ordered = scores[:, np.argsort(mean_ranks(scores), kind="stable")]
    count = ordered.shape[1]
    pairs = list(combinations(range(count), 2))
    p_values = holm(np.array([wilcoxon(ordered[:, first], ordered[:, second]) for first, second in pairs]))
    differing = [pair for pair, p_value in zip(pairs, p_values, strict=True) if p_value < ALPHA]
    runs: list[tuple[int, int]] = []
    for start in range(count):
        end = min((second - 1 for first, second in differing if first >= start), default=count - 1)
        is_within_previous = bool(runs) and end <= runs[-1][1]
        if end > start and not is_within_previous:
            runs.append((start, end))
    return runs
