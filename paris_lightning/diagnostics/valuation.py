"""What each source of training rows is worth: how much the RMSE of some judging rows would rise without it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows
from paris_lightning.diagnostics.attribution import GradientRegression
from paris_lightning.pruning.sources import BlockDeletion

RIDGE = 0.1
"""A smaller penalty than for a single row's influence, since this regression must predict much as the network does."""
LANDMARKS = 512
"""A whole source's worth needs fewer gradient features than a single row's influence."""
CRITICAL_Z = 1.96
"""An interval reaches so many standard errors to each side, and a verdict needs one that excludes 0."""
MAX_JUDGING_ROWS = 5000
MIN_JUDGING_ROWS = 20
AVERAGED_ROWS = 12
"""A category that leaves with a source is predicted as the average of the categories of so many other rows."""


@dataclass(frozen=True)
class Comparison:
    """The judging rows' errors with every source, and without one. NaN marks a row that does not judge it."""

    before: np.ndarray
    after: np.ndarray
    weights: np.ndarray

    def worth(self, among: np.ndarray | bool = True) -> tuple[float, float, float]:
        """The rise in the RMSE over the rows in the mask `among`, and the ends of its interval."""
        used = ~np.isnan(self.after) & among
        if used.sum() < MIN_JUDGING_ROWS:
            return np.nan, np.nan, np.nan
        weights = self.weights[used] / self.weights[used].sum()
        squares = self.before[used] ** 2
        changes = self.after[used] ** 2 - squares
        mse = weights @ squares
        change = weights @ changes
        margin = CRITICAL_Z * np.linalg.norm(weights * (changes - change))
        mses_after = mse + change + np.array([0, -margin, margin])
        worth, low, high = np.sqrt(mses_after.clip(0)) - np.sqrt(mse)
        return float(worth), float(low), float(high)


class Valuation:
    """Deletes each source as one block from the ridge regression on a network's gradient features.

    Args:
        sources: the source of each of the regression's rows, as a number from 0.
        judges: rows that did not train. With None, each source is judged by the
            held-out errors of the other sources' rows, since its own would vouch for its faults.

    Attributes:
        positions: with no `judges`, where the judging rows lie among the regression's.
    """

    def __init__(self, regression: GradientRegression, sources: np.ndarray, judges: Rows | None) -> None:
        sample = np.random.default_rng(0).permutation(len(sources))[:MAX_JUDGING_ROWS]
        self.positions = np.sort(sample)
        if judges is None:
            self.comparisons = _compare_on_other_sources(regression, sources, self.positions)
        else:
            self.comparisons = _compare_on_judges(regression, sources, judges)

    def table(self, among: np.ndarray | bool = True) -> pd.DataFrame:
        """A line for each source, by the judging rows in the mask `among`."""
        table = pd.DataFrame([each.worth(among) for each in self.comparisons], columns=["worth", "low", "high"])
        verdict = np.select([table["low"] > 0, table["high"] < 0], ["helps", "hurts"], "unclear")
        return table.assign(verdict=verdict)


def _compare_on_judges(regression: GradientRegression, sources: np.ndarray, judges: Rows) -> list[Comparison]:
    """For each source, the errors on rows that did not train."""
    deletion = BlockDeletion(regression.train, RIDGE)
    features = regression.features(judges.x)
    errors = judges.y - (regression.centre + features @ deletion.weights) * judges.row_exposure
    _, first_rows = np.unique(sources, return_index=True)
    by_source = regression.rows.x[first_rows]
    tells_source = (regression.rows.x == by_source[sources]).all(axis=0)
    comparisons = []
    for source in range(sources.max() + 1):
        others = np.sort(sources[sources != source])
        is_constant = tells_source & (np.ptp(by_source[np.unique(others)], axis=0) == 0)
        unseen = (judges.x[:, is_constant] != by_source[others[0], is_constant]).any(axis=1)
        without = features
        if unseen.any():
            without = features.copy()
            without[unseen] = _average_features(regression, judges.x[unseen], tells_source, by_source, others)
        shifts = deletion.shifts_without(np.flatnonzero(sources == source), without)
        rates = regression.centre + without @ deletion.weights + shifts
        comparisons.append(Comparison(errors, judges.y - rates * judges.row_exposure, judges.row_weights))
    return comparisons


def _average_features(
    regression: GradientRegression, x: np.ndarray, tells_source: np.ndarray, by_source: np.ndarray, others: np.ndarray
) -> np.ndarray:
    """The features of rows whose category leaves with a source, averaged over the other sources' categories.

    A model that was fitted without the source would predict the average category, while the regression extrapolates.

    Args:
        tells_source: a mask of the inputs that are the same in all rows of a source.
        by_source: the inputs of one row of each source.
        others: the source of each training row that is left, sorted.
    """
    places = (np.arange(AVERAGED_ROWS) + 0.5) * len(others) / AVERAGED_ROWS
    chosen, counts = np.unique(others[places.astype(int)], return_counts=True)
    features = [regression.features(np.where(tells_source, by_source[source], x)) for source in chosen]
    return np.average(features, axis=0, weights=counts)


def _compare_on_other_sources(
    regression: GradientRegression, sources: np.ndarray, positions: np.ndarray
) -> list[Comparison]:
    """For each source, the held-out errors of the other sources' training rows at `positions`."""
    deletion = BlockDeletion(regression.train, RIDGE)
    before = deletion.held_out_errors(positions)
    weights = regression.rows.weights[positions]
    comparisons = []
    for source in range(sources.max() + 1):
        block = np.flatnonzero(sources == source)
        others = sources[positions] != source
        after = np.full_like(before, np.nan)
        after[others] = deletion.held_out_errors_without(block, positions[others])
        comparisons.append(Comparison(before, after, weights))
    return comparisons
