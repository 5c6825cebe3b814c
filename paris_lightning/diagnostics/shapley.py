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

BUDGET = 20_000
"""The paths have about this many rows in all."""
MIN_BACKGROUND_ROWS = 16
MAX_BACKGROUND_ROWS = 500
CANDIDATE_ROWS = 5000
"""The background is chosen from a random sample of this many training rows."""
CHUNK_CELLS = 1 << 22


@dataclass(frozen=True)
class Breakdown:
    """One row's predicted mean, split into a baseline and a part for each column."""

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

    Args:
        mean_of: predicts the mean of each of some rows.
        places: each column's slice of the inputs.
        time: the column with which the rows' `dates` change.
    """
    random = np.random.default_rng(0)
    columns = len(places)
    path_length = columns + 1
    count = int(np.clip(BUDGET // (2 * path_length), MIN_BACKGROUND_ROWS, MAX_BACKGROUND_ROWS))
    background = _choose_background(mean_of, train, count, random)
    # turns[path, column] is the step at which the path switches that column. Each order is also walked backwards,
    # which halves the noise.
    forwards = random.permuted(np.tile(np.arange(columns), (len(background), 1)), axis=1)
    turns = np.concatenate([forwards, columns - 1 - forwards])
    starts = np.tile(np.arange(len(background)), 2)

    def means_along(paths: np.ndarray) -> np.ndarray:
        """The mean at each point of these paths, with shape (paths, path_length)."""
        mixed = background[np.repeat(starts[paths], path_length)]
        steps_taken = np.arange(path_length)[:, None]
        switched = (turns[paths, None, :] < steps_taken).reshape(-1, columns)
        for rows, (name, place) in zip(switched.T, places.items(), strict=True):
            mixed.x[rows, place] = row.x[0, place]
            if mixed.missing is not None and row.missing is not None:
                mixed.missing[rows, place] = row.missing[0, place]
            if name == time and mixed.dates is not None and row.dates is not None:
                mixed.dates[rows] = row.dates[0]
        exposure = None if row.exposure is None else np.full(len(mixed), row.exposure[0])
        return mean_of(replace(mixed, exposure=exposure)).reshape(len(paths), -1)

    cells = len(turns) * path_length * row.x.size
    chunk_count = min(len(turns), cells // CHUNK_CELLS + 1)
    chunks = np.array_split(np.arange(len(turns)), chunk_count)
    means = np.concatenate([means_along(paths) for paths in chunks])
    mean = float(mean_of(row)[0])
    means[:, -1] = mean  # in single precision, a row's last digits depend on its batch
    return _break_down(means, turns, list(places), mean)


def _break_down(means: np.ndarray, turns: np.ndarray, names: list[str], mean: float) -> Breakdown:
    """Average the steps of the paths, along which `means` (paths, columns + 1) lead to `mean`."""
    steps = _steps_by_column(means, turns, names)
    baseline = float(means[:, 0].mean())
    result = Breakdown(mean, baseline, parts=steps.mean(), errors=steps.sem(), background_rows=len(steps))
    if not (means > 0).all():
        return result
    logs = np.log(means)
    factors = np.exp(_steps_by_column(logs, turns, names).mean())
    return replace(result, factors=factors, geometric_baseline=float(np.exp(logs[:, 0].mean())))


def _steps_by_column(values: np.ndarray, turns: np.ndarray, names: list[str]) -> pd.DataFrame:
    """For each background row and column, the average step of the forward path and the backward one."""
    steps = np.take_along_axis(np.diff(values, axis=1), turns, axis=1)
    by_direction = steps.reshape(2, -1, len(names))
    return pd.DataFrame(by_direction.mean(axis=0), columns=names)


def _choose_background(
    mean_of: Callable[[Rows], np.ndarray], train: Rows, count: int, random: np.random.Generator
) -> Rows:
    """Choose `count` training rows at evenly spaced quantiles of the predicted rate, weighted by exposure."""
    if len(train) <= count and train.exposure is None:
        return train
    candidates = train[random.permutation(len(train))[:CANDIDATE_ROWS]]
    rates = mean_of(candidates) / candidates.row_exposure
    order = np.argsort(rates, kind="stable")
    cumulative_exposure = np.cumsum(candidates.row_exposure[order])
    levels = (np.arange(count) + 0.5) / count
    chosen = np.searchsorted(cumulative_exposure, levels * cumulative_exposure[-1])
    return candidates[order[chosen]]
