"""What each source of training rows is worth: how much the RMSE of some judging rows would rise without it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows
from paris_lightning.diagnostics.attribution import Attribution
from paris_lightning.pruning.sources import BlockDeletion

RIDGE = 0.1
"""It is less than that of single rows' pushes, since the regression must itself predict about as the network does."""
SCORE = 1.96
"""An interval reaches so many standard errors to each side, and a verdict needs one that excludes 0."""
MAX_JUDGING_ROWS = 5000
MIN_JUDGING_ROWS = 20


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
        reach = SCORE * np.linalg.norm(weights * (changes - change))
        worth, low, high = np.sqrt((mse + change + np.array([0, -reach, reach])).clip(0)) - np.sqrt(mse)
        return float(worth), float(low), float(high)


class Valuation:
    """Deletes each source as one block from the ridge regression on a network's gradient features.

    Args:
        sources: the source of each of the attribution's rows, as a number from 0.
        judges: rows that did not train. With None, each source is judged by the
            held-out errors of the other sources' rows, since its own would vouch for its faults.

    Attributes:
        positions: with no `judges`, where the judging rows lie among the attribution's.
    """

    def __init__(self, attribution: Attribution, sources: np.ndarray, judges: Rows | None) -> None:
        deletion = BlockDeletion(attribution.train, RIDGE)
        blocks = [np.flatnonzero(sources == source) for source in range(sources.max() + 1)]
        self.positions = np.sort(np.random.default_rng(0).permutation(len(sources))[:MAX_JUDGING_ROWS])
        self.comparisons = []
        if judges is not None:
            features = attribution.features(judges.x)
            errors = judges.y - (attribution.centre + features @ deletion.weights) * judges.row_exposure
            for block in blocks:
                shifts = deletion.shifts_without(block, features) * judges.row_exposure
                self.comparisons.append(Comparison(errors, errors - shifts, judges.row_weights))
            return
        before = deletion.held_out_errors(self.positions)
        weights = attribution.rows.weights[self.positions]
        for source, block in enumerate(blocks):
            after = before * np.nan
            others = sources[self.positions] != source
            after[others] = deletion.held_out_errors_without(block, self.positions[others])
            self.comparisons.append(Comparison(before, after, weights))

    def table(self, among: np.ndarray | bool = True) -> pd.DataFrame:
        """A line for each source, by the judging rows in the mask `among`."""
        table = pd.DataFrame([each.worth(among) for each in self.comparisons], columns=["worth", "low", "high"])
        return table.assign(verdict=np.select([table["low"] > 0, table["high"] < 0], ["helps", "hurts"], "unclear"))
