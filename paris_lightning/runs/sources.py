"""`paris value`: what each source of a run's training rows is worth, and a check of that by retraining."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.contracts import RidgeHead, Rows
from paris_lightning.errors import UserError
from paris_lightning.methods.attribution import Attribution, TrainingRows
from paris_lightning.methods.valuation import MIN_JUDGING_ROWS, Comparison, Valuation
from paris_lightning.model import Model

MAX_SOURCES, NO_SOURCE = 1000, "(empty)"
Retrain = Callable[[np.ndarray, Rows | np.ndarray], np.ndarray]
"""Fits anew without the training file's rows of these numbers, and gives its errors on some rows, or row numbers."""


@dataclass(frozen=True)
class Sources:
    names: np.ndarray
    codes: np.ndarray
    """For each row of the training file, its place in `names`."""
    numbers: np.ndarray
    """The file's numbers of the rows that the network learned from."""
    valuation: Valuation
    judges: Rows | None

    @classmethod
    def of(cls, model: Model, train: Rows, head: RidgeHead, labels: np.ndarray, judges: Rows | None) -> "Sources":
        """`labels` name the source of each row of the training file."""
        rows = TrainingRows.of(train, head)
        numbers, labels = train.info["row"].to_numpy()[rows.positions], np.where(labels == "", NO_SOURCE, labels)
        names = pd.unique(labels[np.sort(numbers)])
        if not 2 <= len(names) <= MAX_SOURCES:
            raise UserError(
                f"the training rows have {counted(len(names), 'value')} of that column. "
                f"Give --by a column with 2 to {MAX_SOURCES:,}, such as a lab, a vendor or a year"
            )
        if len(judges or numbers) < 2 * MIN_JUDGING_ROWS:
            raise UserError(f"too few labelled rows to judge by. Give --for a file with {2 * MIN_JUDGING_ROWS} or more")
        codes = pd.Index(names).get_indexer(labels)
        valuation = Valuation(Attribution(model.method_predictor, rows), codes[numbers], judges)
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
        weights = self.valuation.comparisons[0].weights
        first = np.random.default_rng(0).permutation(len(weights)) < len(weights) / 2
        before, after, dropped = np.zeros(len(weights)), np.full(len(weights), np.nan), set()
        for judging in (first, ~first):
            half = self.valuation.table(~judging)
            # Half of the rows give an interval √2 times as wide, so this is the whole's standard of evidence.
            chosen = np.flatnonzero(half["worth"] + (half["high"] - half["worth"]) / np.sqrt(2) < 0)
            without = np.flatnonzero(np.isin(self.codes, chosen))
            if len(chosen) == len(self.names):
                continue
            if self.judges is None:
                numbers = self.numbers[self.valuation.positions]
                judging = judging & ~np.isin(numbers, without)
            rows = numbers[judging] if self.judges is None else self.judges[judging]
            before[judging], after[judging] = retrain(np.zeros(0, int), rows), retrain(without, rows)
            dropped |= set(chosen.tolist())
        worth, low, high = Comparison(before, after, weights).worth()
        table.loc[sorted(dropped), ["retrained_worth", "retrained_low", "retrained_high"]] = worth, low, high
        finding = "The gain is real." if high < 0 else "It did harm." if low > 0 else "That is within chance."
        text = (
            f"Retrained without {listed(self.names[sorted(dropped)], 8) or 'any source'}, the RMSE changes by "
            f"{worth:+.3g} ({low:+.3g} to {high:+.3g}), on rows that did not choose what to drop. {finding}"
        )
        return table, Note("checked", text, worth=worth, low=low, high=high)


def labelled(rows: Rows) -> Rows:
    """The rows that can judge: those with an exact label and some exposure."""
    usable = ~np.isnan(rows.y) & (rows.row_exposure > 0) & (True if rows.censoring is None else rows.censoring == 0)
    return replace(rows, censoring=None)[np.flatnonzero(usable)]
