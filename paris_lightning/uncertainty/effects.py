"""How much of the variance of some values their groups share: a one-way random-effects analysis."""

from typing import NamedTuple

import numpy as np

MAX_P_VALUE = 0.001


class GroupEffect(NamedTuple):
    between: float
    """The variance of the groups' own levels. It is never negative."""
    within: float
    """The variance of a row of average weight about its group's level."""
    p_value: float
    """Of the F test that the groups do not differ."""

    @classmethod
    def measure(cls, groups: np.ndarray, values: np.ndarray, weights: np.ndarray | None = None) -> "GroupEffect":
        """By the method of moments. Each argument has the shape (rows,), and `weights` are relative precisions."""
        from scipy.special import fdtrc

        weights = np.ones(len(values)) if weights is None else weights / weights.mean()
        codes = np.unique(groups, return_inverse=True)[1]
        sizes = np.bincount(codes, weights).clip(1e-300)
        between_df = len(sizes) - 1
        within_df = len(values) - len(sizes)
        if between_df < 1 or within_df < 1:
            return cls(0.0, float(values.var()), 1.0)
        means = np.bincount(codes, weights * values) / sizes
        between_squares = sizes @ (means - np.average(means, weights=sizes)) ** 2 / between_df
        within = max(weights @ (values - means[codes]) ** 2 / within_df, 1e-300)
        typical_size = (len(values) - sizes @ sizes / len(values)) / between_df
        between = max(between_squares - within, 0) / max(typical_size, 1e-12)
        p_value = fdtrc(between_df, within_df, min(between_squares / within, 1e12))
        return cls(float(between), float(within), float(p_value))

    @property
    def is_significant(self) -> bool:
        return self.p_value < MAX_P_VALUE

    @property
    def correlation(self) -> float:
        """The intraclass correlation: the share of the variance that lies between groups."""
        return self.between / max(self.between + self.within, 1e-300)

    def reliability(self, size: float) -> float:
        """The share of the mean of a group of so many rows that is its level, and not their noise."""
        return self.between / max(self.between + self.within / size, 1e-300)


def stretches_of(times: np.ndarray, count: int) -> np.ndarray:
    """Number each row's stretch of time from 0. There are at most `count`, of equally many different times."""
    moments, moment_of_row = np.unique(times, return_inverse=True)
    return moment_of_row * min(count, len(moments)) // len(moments)
