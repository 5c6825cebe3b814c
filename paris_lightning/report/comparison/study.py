"""A study is the runs that may be compared: the same data, and the same test rows in each fold."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from paris_lightning.basics.phrases import counted, numbered
from paris_lightning.basics.tails import in_tail
from paris_lightning.report.comparison.runs import Run
from paris_lightning.report.comparison.subject import LAST_VALUE_METHODS, REFERENCE_METHODS, Subject, subject_of
from paris_lightning.runs.remaining import Remaining

Folds = tuple[int, ...]
NO_NETWORK = ("xgboost", "ridge", *REFERENCE_METHODS)
"""The methods that train no network, in the order in which tables list them."""


def chosen_cycles(cycles: pd.DataFrame) -> pd.DataFrame:
    """Return the lines of cycles.csv that validation chose."""
    return cycles[cycles["chosen"].astype(bool)]


@dataclass(frozen=True, eq=False)
class Variant:
    """The runs that have equal settings. Every one of its seeds has every one of its folds."""

    label: str
    method: str
    settings: frozenset[str]
    """The overrides that the label names, such as "pruning.fraction=0.5"."""
    folds: Folds
    seeds: tuple[int, ...]
    runs: dict[tuple[int, int], Run]
    """The runs, keyed by (fold, seed)."""

    @property
    def first_run(self) -> Run:
        """A run from which to read what all have in common, such as their settings."""
        return next(iter(self.runs.values()))

    @property
    def knows_last_value(self) -> bool:
        """Whether the variant is given the target's last true value, which makes its task easier."""
        return self.method in LAST_VALUE_METHODS or any(run.metrics.get("past_target") for run in self.runs.values())

    @property
    def cycles(self) -> list[pd.DataFrame]:
        """The table of pruning cycles of each run that has one."""
        return [run.cycles for run in self.runs.values() if run.cycles is not None and len(run.cycles)]

    @property
    def histories(self) -> list[pd.DataFrame]:
        """The cycles of each model that was pruned: a run has one, or one for each rotation."""
        histories: list[pd.DataFrame] = []
        for cycles in self.cycles:
            rotation = (cycles["cycle"] == 0).cumsum()  # each rotation starts again from cycle 0
            histories.extend(history for _, history in cycles.groupby(rotation))
        return histories

    @property
    def prunes(self) -> bool:
        """Whether any cycle of any run deleted rows."""
        return any(cycles["pruned_fraction"].any() for cycles in self.cycles)

    @property
    def keep(self) -> float | None:
        """The share or number of rows that `keep=` asked for, if it was set."""
        return self.first_run.settings.get("keep")

    def folds_without(self, left_out: Folds) -> Folds:
        return tuple(fold for fold in self.folds if fold not in left_out)

    def remaining(self, side: str, *, last_cycle: bool = False, folds: Folds | None = None) -> tuple[float, float]:
        """The mean share of the training rows that are left, and that of the tail's. Either is NaN if unknown."""
        runs = [run for run in self.runs.values() if folds is None or run.fold in folds]
        if all(run.pruning is not None for run in runs):
            left = [Remaining.of(run.pruning, side, last_cycle=last_cycle) for run in runs]
            share = float(np.mean([each.share for each in left]))
            tail_share = float(np.mean([each.tail_share for each in left]))
            return share, tail_share
        # Without pruning.csv, the tail's share is known only if nothing was pruned.
        if last_cycle:
            pruned = [np.nan if run.cycles is None else run.cycles["pruned_fraction"].iloc[-1] for run in runs]
            return 1 - float(np.mean(pruned)), np.nan
        share = 1 - float(np.mean([run.metrics["pruned_fraction"] for run in runs]))
        tail_share = 1.0 if share == 1 and not self.prunes else np.nan
        return share, tail_share

    def weights(self, *, last_cycle: bool = False) -> str:
        """Return "fine-tuned" if the model of any run has also seen the rows that were pruned, and otherwise "new"."""
        for run in self.runs.values():
            if run.cycles is not None and not run.settings.get("cycles", {}).get("fresh"):
                cycles = run.cycles if last_cycle else chosen_cycles(run.cycles)
                if cycles["cycle"].any():
                    return "fine-tuned"
        return "new"

    def has(self, column: str) -> bool:
        """Return whether the test predictions of every run have this column."""
        return all(column in run.predictions for run in self.runs.values())

    def forecasts(self, folds: Folds, column: str = "y_pred") -> np.ndarray:
        """Return one column of the predictions with shape (seeds, rows), in the order of `Study.rows(folds)`."""
        return np.array(
            [np.concatenate([self.runs[fold, seed].predictions[column] for fold in folds]) for seed in self.seeds]
        )


class Compared(Protocol):
    """What a table or a figure is about: one study, or a pool of them."""

    @property
    def name(self) -> str: ...
    @property
    def title(self) -> str: ...
    @property
    def simulated(self) -> bool: ...
    @property
    def shared_settings(self) -> frozenset[str]: ...


@dataclass(eq=False)
class Study:
    """The variants that were tested on the same rows of the same data, and the baseline that they are held to."""

    variants: list[Variant]
    name: str
    """The name of the data, with a number added if another study has the same name."""
    baseline: Variant | None = None
    notes: list[str] = field(default_factory=list)

    @cached_property
    def about(self) -> dict[str, Any]:
        """The metrics of one of the runs. Read from them only what describes the data, such as `target`."""
        return next(iter(self.tests.values())).metrics

    @cached_property
    def tests(self) -> dict[int, Run]:
        """One run for each fold. Any run will do, since all the runs of a fold have the same test rows."""
        by_fold = {run.fold: run for run in self.runs}
        return dict(sorted(by_fold.items()))

    @property
    def runs(self) -> list[Run]:
        return [run for variant in self.variants for run in variant.runs.values()]

    @property
    def folds(self) -> Folds:
        return tuple(self.tests)

    @property
    def side(self) -> str:
        """Which values of the target are rare: "low", "high" or "both"."""
        return self.about["side"]

    @property
    def simulated(self) -> bool:
        return self.about["simulated"]

    @property
    def title(self) -> str:
        return f"{self.name} (SIMULATED DATA)" if self.simulated else self.name

    @cached_property
    def columns(self) -> set[str]:
        """The columns that the test rows of every fold have."""
        return set.intersection(*(set(run.predictions) for run in self.tests.values()))

    @property
    def subject(self) -> Subject:
        """The words and thresholds that suit this kind of data."""
        return subject_of(self.columns)

    @property
    def resampled(self) -> str:
        """The column that names the bootstrap's units. Rows with the same value in it are drawn together."""
        if self.subject.event_column:
            return self.subject.event_column
        return "group" if "group" in self.columns else "row"

    @property
    def lead(self) -> Variant:
        """The variant that a figure shows when it has room for only one."""
        return next((variant for variant in self.variants if variant is not self.baseline), self.variants[0])

    @cached_property
    def shared_settings(self) -> frozenset[str]:
        """The overrides that every network has. It is empty if two variants would look alike without them."""
        networks = [variant.settings for variant in self.variants if variant.method not in NO_NETWORK]
        shared = frozenset.intersection(*networks) if networks else frozenset()
        before = {(variant.method, variant.settings) for variant in self.variants}
        after = {(method, settings - shared) for method, settings in before}
        return shared if len(after) == len(before) else frozenset()

    def rows(self, folds: Folds) -> pd.DataFrame:
        """Return the test rows of these folds as one table, with a `fold` column."""
        return pd.concat([self.tests[fold].predictions.assign(fold=fold) for fold in folds], ignore_index=True)

    def tail_edges(self, percent: float) -> dict[str, float]:
        """Return, for each rare side, the least extreme value in the `percent`% tail of all test rows."""
        truth = self.rows(self.folds)["y_true"].to_numpy(float)
        sides = ("low", "high") if self.side == "both" else (self.side,)
        in_either_tail = in_tail(truth, percent, self.side)
        edges = {}
        for side in sides:
            tail = truth[in_either_tail & in_tail(truth, percent / len(sides), side)]
            if len(tail):
                edges[side] = tail.max() if side == "low" else tail.min()
        return edges

    def is_comparable(self, variant: Variant) -> bool:
        """Whether a variant competes for the best score: it has every fold, and is not given the last true value."""
        return variant.folds == self.folds and not variant.knows_last_value

    def with_unit(self, quantity: str) -> str:
        """Append the target's unit in brackets, if it has one."""
        return f"{quantity} ({self.about['unit']})" if self.about["unit"] else quantity

    def marked(self, variant: Variant, *, short: bool = False) -> str:
        """Return the variant's label, with a mark for whatever makes its scores hard to compare.

        `short` leaves out the settings that all variants share.
        """
        label = variant.label
        if short:
            for setting in sorted(self.shared_settings, key=len, reverse=True):
                label = label.replace(f", {setting}", "", 1)
        marks = []
        if variant.knows_last_value:
            marks.append(f"knows last {self.about['target']}")
        if variant.folds != self.folds:
            marks.append(f"{len(variant.folds)} of {len(self.folds)} folds")
        return f"{label} ({'; '.join(marks)})" if marks else label

    def describe(self) -> str:
        """Sum up the runs and their data in a few lines for the head of the report."""
        runs = len(self.runs)
        rows = sum(len(run.predictions) for run in self.tests.values())
        rare = {"low": "low", "high": "high", "both": "low and high"}[self.side]
        text = (
            f"{counted(runs, 'run')} of {counted(len(self.variants), 'variant')} on {numbered('fold', self.folds)}: "
            f"{counted(rows, 'test row')} of {self.with_unit(self.about['target'])}, whose {rare} values are the "
            f"rare ones. Data fingerprint {self.about['data_fingerprint']}."
        )
        if self.shared_settings:
            text += f" The variants share {', '.join(sorted(self.shared_settings))}."
        return text
