"""`paris value`: what each source of a run's training rows is worth, and a check of that by retraining."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.contracts import Predictor, RidgeHead, Rows
from paris_lightning.diagnostics.attribution import GradientRegression, TrainingRows
from paris_lightning.diagnostics.valuation import LANDMARKS, MIN_JUDGING_ROWS, Comparison, Valuation
from paris_lightning.errors import UserError
from paris_lightning.tables.row_roles import with_expected_labels

MAX_SOURCES = 1000
NO_SOURCE = "(empty)"
"""The name of the source of the rows whose cell is empty."""
Retrain = Callable[[np.ndarray, Rows | np.ndarray], np.ndarray]
"""Fits anew without the training file's rows of the given numbers, and returns its errors on the judging rows.

Those are given either as `Rows`, or as their numbers in the training file.
"""


@dataclass(frozen=True)
class Sources:
    """The sources of a run's training rows, and the estimate of what each is worth."""

    names: np.ndarray
    codes: np.ndarray
    """For each row of the training file, its place in `names`."""
    numbers: np.ndarray
    """The file's numbers of the rows that the network learned from."""
    valuation: Valuation
    judges: Rows | None
    """The rows whose errors measure the worth. With None, the other sources' held-out rows do."""

    @classmethod
    def of(cls, network: Predictor, train: Rows, head: RidgeHead, labels: np.ndarray, judges: Rows | None) -> "Sources":
        """`labels` name the source of each row of the training file.

        A censored label counts as its expected true value. Without such judges, a source that reads too low would seem
        to help. With draws, a sound source would be blamed for their noise.
        """
        if judges is None:
            (train,) = with_expected_labels(train)
        else:
            train, judges = with_expected_labels(train, judges)
        rows = TrainingRows.of(train, head)
        numbers = train.info["row"].to_numpy()[rows.positions]
        labels = np.where(labels == "", NO_SOURCE, labels)
        names = pd.unique(labels[np.sort(numbers)])
        if not 2 <= len(names) <= MAX_SOURCES:
            raise UserError(
                f"the training rows have {counted(len(names), 'value')} of that column. "
                f"Give --by a column with 2 to {MAX_SOURCES:,}, such as a lab, a vendor or a year"
            )
        judging_count = len(judges) if judges else len(numbers)
        if judging_count < 2 * MIN_JUDGING_ROWS:
            raise UserError(f"too few labelled rows to judge by. Give --for a file with {2 * MIN_JUDGING_ROWS} or more")
        codes = pd.Index(names).get_indexer(labels)
        valuation = Valuation(GradientRegression(network, rows, LANDMARKS), codes[numbers], judges)
        return cls(names, codes, numbers, valuation, judges)

    def table(self, column: str) -> pd.DataFrame:
        """A line for each source, the most harmful first. Its index is the source's place in `names`."""
        counts = pd.DataFrame({column: self.names, "rows": np.bincount(self.codes[self.numbers])})
        return counts.join(self.valuation.table()).sort_values("worth", kind="stable")

    def checked(self, table: pd.DataFrame, retrain: Retrain) -> tuple[pd.DataFrame, str]:
        """Retrain without the sources that hurt. Each half of the judging rows chooses them, and the other one judges.

        The `retrained` columns give what the chosen sources were worth together, on the line of each of them.
        """
        table = table.assign(retrained_worth=np.nan, retrained_low=np.nan, retrained_high=np.nan)
        if not (table["verdict"] == "hurts").any():
            return table, Note("nothing_to_check", "No source plainly hurts, so nothing was retrained.")
        comparison, dropped = self._compare_by_retraining(retrain)
        worth, low, high = comparison.worth()
        table.loc[dropped, ["retrained_worth", "retrained_low", "retrained_high"]] = worth, low, high
        if high < 0:
            finding = "The gain is real."
        elif low > 0:
            finding = "It did harm."
        else:
            finding = "That is not significant."
        names = listed(self.names[dropped], 8) or "any source"
        text = (
            f"Retrained without {names}, the RMSE changes by "
            f"{worth:+.3g} ({low:+.3g} to {high:+.3g}), on rows that did not choose what to drop. {finding}"
        )
        return table, Note("checked", text, worth=worth, low=low, high=high)

    def _compare_by_retraining(self, retrain: Retrain) -> tuple[Comparison, list[int]]:
        """The judging rows' errors with and without the harmful sources, and those sources' places in `names`."""
        weights = self.valuation.comparisons[0].weights
        first_half = np.random.default_rng(0).permutation(len(weights)) < len(weights) / 2
        before = np.zeros(len(weights))
        after = np.full(len(weights), np.nan)
        dropped: set[int] = set()
        for judging in (first_half, ~first_half):
            harmful = self._find_harmful(among=~judging)
            if len(harmful) == len(self.names):
                continue
            without = np.flatnonzero(np.isin(self.codes, harmful))
            judges: Rows | np.ndarray
            if self.judges is None:
                numbers = self.numbers[self.valuation.positions]
                judging = judging & ~np.isin(numbers, without)
                judges = numbers[judging]
            else:
                judges = self.judges[judging]
            no_rows = np.zeros(0, int)
            before[judging] = retrain(no_rows, judges)
            after[judging] = retrain(without, judges)
            dropped |= set(harmful.tolist())
        return Comparison(before, after, weights), sorted(dropped)

    def _find_harmful(self, among: np.ndarray) -> np.ndarray:
        """The places of the sources that hurt, by the half of the judging rows in the mask `among`."""
        half = self.valuation.table(among)
        # Half of the rows give an interval √2 times as wide, so this is the whole's standard of evidence.
        margin = (half["high"] - half["worth"]) / np.sqrt(2)
        return np.flatnonzero(half["worth"] + margin < 0)


def labelled(rows: Rows) -> Rows:
    """The rows that can judge: those with some exposure and a label, which may be censored."""
    return rows[np.flatnonzero(~np.isnan(rows.y) & (rows.row_exposure > 0))]
