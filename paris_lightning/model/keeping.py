"""`keep=`: choosing a share of the rows, on which alone the model then trains."""

from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.tails import TAIL, in_tail
from paris_lightning.contracts import Chooser, Context, Dataset, Fit, Rows
from paris_lightning.errors import SettingError, UserError
from paris_lightning.model import screening
from paris_lightning.model.rates.labels import as_rates
from paris_lightning.tables import prepare
from paris_lightning.tables.series.recipe import ForecastRecipe
from paris_lightning.tables.source import MIN_ROWS


def check_keep(keep: Any, name: str = "keep") -> float:
    """A share above 0 and at most 1, or a whole number of rows."""
    is_number = isinstance(keep, Real) and not isinstance(keep, bool)
    is_share = is_number and 0 < keep <= 1
    is_count = is_number and keep > 1 and isinstance(keep, Integral)
    if not (is_share or is_count):
        raise SettingError(name, "a share above 0 and at most 1, such as 0.1, or a whole number of rows", keep)
    return keep


def count_to_keep(keep: float, rows: int, name: str = "keep") -> int:
    """How many of so many `rows` are kept. `name` is what the user calls the setting."""
    check_keep(keep, name)
    count = round(keep * rows) if keep <= 1 else int(keep)
    if count > rows:
        raise UserError(f"{name} asks for {count:,} rows, and there are only {rows:,} with a label. Ask for fewer")
    if count < MIN_ROWS:
        raise UserError(
            f"{name} leaves {count:,} of {rows:,} rows, which is too few to train on. Keep at least {MIN_ROWS}"
        )
    return count


def with_all_candidates(dataset: Dataset) -> Dataset:
    """Pool the validation rows with the training rows, unless they are trusted or are selected episodes."""
    if isinstance(dataset.recipe, ForecastRecipe):
        raise UserError("keep chooses among a table's rows, and a forecast needs all of its history. Leave one out")
    steers = dataset.trusted_val or not dataset.domain.independent_rows
    return dataset if steers else dataset.pool()


@dataclass(frozen=True)
class Choice:
    """The rows that were chosen, and the audit that came first."""

    audited: screening.AuditedData
    positions: np.ndarray
    """Among `audited.as_given.train`, the most valuable first."""

    @property
    def numbers(self) -> np.ndarray:
        """The user's numbers for those rows."""
        return self.audited.as_given.train.info["row"].to_numpy()[self.positions]

    def numbers_with_wrong_rows(self, count: int) -> np.ndarray:
        """Exactly `count` numbers. If the sound rows are too few, the least suspect wrong ones make up for it."""
        least_suspect_first = self.audited.wrong_numbers[::-1]
        return np.concatenate([self.numbers, least_suspect_first])[:count]


def screen(chooser: Chooser, dataset: Dataset, context: Context, always: bool = False) -> screening.AuditedData:
    """Audit the labels, if the criterion passes over wrong ones. A gross typo would spoil the network that it reads."""
    if always or (chooser.avoids_wrong_labels and dataset.domain.independent_rows):
        return screening.audit_labels(dataset, splits=None, context=context)
    return screening.unaudited(dataset, splits=None)


def choose(chooser: Chooser, audited: screening.AuditedData, count: int, context: Context) -> Choice:
    """Choose `count` rows, or all that the audit left. Labels that are more likely wrong than right come last."""
    dataset = as_rates(audited.as_given)
    credibility = audited.weighted_by_credibility.train.row_weights / audited.as_given.train.row_weights
    by_credibility = np.argsort(-credibility, kind="stable")
    credible = np.flatnonzero(credibility >= 0.5)
    if count >= len(credible):
        return Choice(audited, by_credibility[:count])
    chosen = chooser.choose(dataset.train[credible], dataset.val, count, replace(context, side=dataset.side))
    return Choice(audited, credible[chosen])


def chosen_dataset(choice: Choice, whole: Dataset) -> Dataset:
    """The chosen rows as a dataset, which is scaled by them alone. What counts as rare stays as in the `whole`."""
    dataset = replace(choice.audited.as_given, side=whole.side, detected=(), unpruned_labels=whole.train.y)
    rows = dataset.train[np.sort(choice.positions)]
    if len(dataset.val):
        return dataset.with_rows(rows, dataset.val)
    return replace(prepare.subset(dataset, rows, dataset.test), backtests=dataset.backtests)


def add_choice(fit: Fit, choice: Choice, criterion: str) -> Fit:
    """The fit of the kept rows, with pruning.csv and a note on what was kept."""
    dataset = choice.audited.as_given
    table = _pruning_table(dataset.train, choice.positions)
    is_rare = in_tail(dataset.train.y, TAIL, dataset.side)
    kept_rare = is_rare[choice.positions].sum()
    text = (
        f"Kept {len(choice.positions):,} of {len(table):,} rows by {criterion}, with {kept_rare:,} "
        f"of the {is_rare.sum():,} rarest. The model was trained from new weights on those alone."
    )
    notes = [Note("kept", text, rows=len(choice.positions)), *fit.notes]
    return choice.audited.add_findings(replace(fit, pruning=table, notes=notes, criterion=criterion))


def _pruning_table(train: Rows, chosen: np.ndarray) -> pd.DataFrame:
    """Every row that is not kept goes in cycle 1. `rank` is a kept row's place in the order of choice."""
    rank = pd.Series(np.arange(len(chosen)) + 1, index=chosen, dtype="Int64")
    rank = rank.reindex(range(len(train)))
    is_kept = rank.notna()
    cycle = pd.Series(1, index=rank.index, dtype="Int64").mask(is_kept)
    no_order = pd.Series(pd.NA, index=rank.index, dtype="Int64")
    return train.info.assign(y=train.y, kept=is_kept, cycle=cycle, order=no_order, score=np.nan, rank=rank)
