"""Which inputs make one row's mean high or low: Shapley values over whole columns, by sampled permutations.

A path starts at a background row, and gives it the explained row's cells one column at a time, in a random order. A
column's part is its average step. The steps of each path add up to the row's mean less the background row's, so the
parts add up exactly however few paths there are (Štrumbelj and Kononenko 2014).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows

BUDGET, MIN_BACKGROUND_ROWS, MAX_BACKGROUND_ROWS = 20_000, 16, 500
"""The paths have about this many rows in all, and start from between these numbers of background rows."""
CANDIDATE_ROWS = 5000
CHUNK_CELLS = 1 << 22


@dataclass(frozen=True)
class Breakdown:
    mean: float
    baseline: float
    """The average mean of the background rows, at the explained row's exposure."""
    parts: pd.Series
    """By column. They add up to `mean` less `baseline`."""
    errors: pd.Series
    """The standard error that sampling leaves in each part."""
    background_rows: int
    factors: pd.Series | None = None
    """If every mean is positive, the exponentials of the Shapley values of its logarithm."""
    geometric_baseline: float | None = None
    """The geometric average of the background rows' means. Times all `factors`, it is `mean`."""


def shapley_values(
    mean_of: Callable[[Rows], np.ndarray], row: Rows, train: Rows, places: dict[str, slice], time: str | None = None
) -> Breakdown:
    """Explain the single `row` against a background of `train`. The draws are seeded, so the answer is repeatable.

    `places` say where each column lies among the inputs. The rows' `dates` go with the column `time`.
    """
    random = np.random.default_rng(0)
    columns = len(places)
    count = int(np.clip(BUDGET // (2 * columns + 2), MIN_BACKGROUND_ROWS, MAX_BACKGROUND_ROWS))
    background = _background(mean_of, train, count, random)
    turns = random.permuted(np.tile(np.arange(columns), (len(background), 1)), axis=1)
    turns = np.concatenate([turns, columns - 1 - turns])  # each order is also walked backwards, which halves the noise
    starts = np.tile(np.arange(len(background)), 2)

    def means_along(paths: np.ndarray) -> np.ndarray:
        mixed = background[np.repeat(starts[paths], columns + 1)]
        switched = (turns[paths, None, :] < np.arange(columns + 1)[:, None]).reshape(-1, columns)
        for rows, (name, place) in zip(switched.T, places.items(), strict=True):
            mixed.x[rows, place] = row.x[0, place]
            if name == time and mixed.dates is not None and row.dates is not None:
                mixed.dates[rows] = row.dates[0]
        exposure = None if row.exposure is None else np.full(len(mixed), row.exposure[0])
        return mean_of(replace(mixed, exposure=exposure)).reshape(len(paths), -1)

    chunks = min(len(turns), len(turns) * (columns + 1) * row.x.size // CHUNK_CELLS + 1)
    means = np.concatenate([means_along(paths) for paths in np.array_split(np.arange(len(turns)), chunks)])
    means[:, -1] = mean = float(mean_of(row)[0])  # in single precision, a row's last digits depend on its batch

    def steps(values: np.ndarray) -> pd.DataFrame:
        """For each background row and column, the average step of the two paths."""
        by_column = np.take_along_axis(np.diff(values, axis=1), turns, axis=1)
        return pd.DataFrame(by_column.reshape(2, -1, columns).mean(axis=0), columns=list(places))

    parts = steps(means)
    result = Breakdown(mean, float(means[:, 0].mean()), parts.mean(), parts.sem(), len(background))
    if not (means > 0).all():
        return result
    logs = np.log(means)
    return replace(result, factors=np.exp(steps(logs).mean()), geometric_baseline=float(np.exp(logs[:, 0].mean())))


def _background(mean_of: Callable[[Rows], np.ndarray], train: Rows, count: int, random: np.random.Generator) -> Rows:
    """Training rows that stand for all of them: evenly spaced in the order of their rates, by their exposure."""
    if len(train) <= count and train.exposure is None:
        return train
    candidates = train[random.permutation(len(train))[:CANDIDATE_ROWS]]
    order = np.argsort(mean_of(candidates) / candidates.row_exposure, kind="stable")
    exposure = np.cumsum(candidates.row_exposure[order])
    return candidates[order[np.searchsorted(exposure, (np.arange(count) + 0.5) / count * exposure[-1])]]
