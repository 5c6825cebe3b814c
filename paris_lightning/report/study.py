"""A study is the runs that may be compared: the same data, and the same test rows in each fold."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.phrases import counted, numbered
from paris_lightning.report.runs import Run
from paris_lightning.tails import in_tail

Folds = tuple[int, ...]
GAP_HOURS = 10
"""A storm has gaps if at least this many of its hours were filled."""
NO_NETWORK = ("xgboost", "ridge", "obrien", "persistence")


@dataclass(frozen=True, eq=False)
class Variant:
    """Runs with equal settings. Every seed has every fold."""

    label: str
    method: str
    settings: frozenset[str]
    """The overrides in the label."""
    folds: Folds
    seeds: tuple[int, ...]
    runs: dict[tuple[int, int], Run]
    """By fold and seed."""

    @property
    def knows_last_value(self) -> bool:
        return self.method == "persistence" or any(run.metrics.get("past_target") for run in self.runs.values())

    @property
    def cycles(self) -> list[pd.DataFrame]:
        return [run.cycles for run in self.runs.values() if run.cycles is not None and len(run.cycles)]

    @property
    def histories(self) -> list[pd.DataFrame]:
        """The cycles of each model that was pruned: a run has one, or one for each rotation."""
        return [part for cycles in self.cycles for _, part in cycles.groupby((cycles["cycle"] == 0).cumsum())]

    @property
    def prunes(self) -> bool:
        return any(cycles["pruned_fraction"].any() for cycles in self.cycles)

    def has(self, column: str) -> bool:
        return all(column in run.predictions for run in self.runs.values())

    def forecasts(self, folds: Folds, column: str = "y_pred") -> np.ndarray:
        """Seeds × rows, in the order of `Study.rows(folds)`."""
        return np.array(
            [np.concatenate([self.runs[fold, seed].predictions[column] for fold in folds]) for seed in self.seeds]
        )


@dataclass(eq=False)
class Study:
    variants: list[Variant]
    name: str
    """The data's name, told apart from other studies' if need be."""
    baseline: Variant | None = None
    notes: list[str] = field(default_factory=list)

    @cached_property
    def about(self) -> dict[str, Any]:
        """The metrics of one run, for what they say about the data."""
        return next(iter(self.tests.values())).metrics

    @cached_property
    def tests(self) -> dict[int, Run]:
        """One run of each fold, for its test rows."""
        return dict(sorted({run.fold: run for variant in self.variants for run in variant.runs.values()}.items()))

    @property
    def folds(self) -> Folds:
        return tuple(self.tests)

    @property
    def side(self) -> str:
        return self.about["side"]

    @property
    def simulated(self) -> bool:
        return self.about["simulated"]

    @property
    def title(self) -> str:
        return self.name + " (SIMULATED DATA)" * self.simulated

    @cached_property
    def columns(self) -> set[str]:
        """The columns that the test rows of every fold have."""
        return set.intersection(*(set(run.predictions) for run in self.tests.values()))

    @property
    def of_storms(self) -> bool:
        return {"storm", "phase", "time"} <= self.columns

    @property
    def resampled(self) -> str:
        """The column whose values are drawn whole."""
        return "storm" if self.of_storms else "group" if "group" in self.columns else "row"

    @property
    def gap_folds(self) -> Folds:
        if not self.of_storms or "filled" not in self.columns:
            return ()
        return tuple(fold for fold, run in self.tests.items() if run.predictions["filled"].sum() >= GAP_HOURS)

    @property
    def lead(self) -> Variant:
        """The variant that a figure shows when it has room for only one."""
        return next((variant for variant in self.variants if variant is not self.baseline), self.variants[0])

    @cached_property
    def shared_settings(self) -> frozenset[str]:
        """The overrides that every network has, unless they are all that tells two variants apart."""
        networks = [variant.settings for variant in self.variants if variant.method not in NO_NETWORK]
        shared = frozenset.intersection(*networks) if networks else frozenset()
        before = {(variant.method, variant.settings) for variant in self.variants}
        after = {(method, settings - shared) for method, settings in before}
        return shared if len(after) == len(before) else frozenset()

    def rows(self, folds: Folds) -> pd.DataFrame:
        """The test rows of these folds, pooled."""
        return pd.concat([self.tests[fold].predictions.assign(fold=fold) for fold in folds], ignore_index=True)

    def storms(self, folds: Folds) -> str:
        """The test storms of these folds, in words."""
        return numbered("storm", self.rows(folds)["storm"].unique())

    def tail_edges(self, percent: float) -> dict[str, float]:
        """For each rare side, the least extreme value in the tail of all test rows."""
        truth = self.rows(self.folds)["y_true"].to_numpy(float)
        sides = ("low", "high") if self.side == "both" else (self.side,)
        whole = in_tail(truth, percent, self.side)
        tails = {side: truth[whole & in_tail(truth, percent / len(sides), side)] for side in sides}
        tails = {side: tail for side, tail in tails.items() if len(tail)}
        return {side: tail.max() if side == "low" else tail.min() for side, tail in tails.items()}

    def with_unit(self, quantity: str) -> str:
        return f"{quantity} ({self.about['unit']})" if self.about["unit"] else quantity

    def marked(self, variant: Variant, *, short: bool = False) -> str:
        """The label, with what a reader must know before comparing. `short` leaves out the shared settings."""
        label = variant.label
        for setting in sorted(self.shared_settings, key=len, reverse=True) if short else ():
            label = label.replace(f", {setting}", "", 1)
        marks = [f"knows last {self.about['target']}"] * variant.knows_last_value
        if variant.folds != self.folds:
            marks.append(f"{len(variant.folds)} of {len(self.folds)} folds")
        return f"{label} ({'; '.join(marks)})" if marks else label

    def describe(self) -> str:
        runs = sum(len(variant.runs) for variant in self.variants)
        rows = sum(len(run.predictions) for run in self.tests.values())
        rare = {"low": "low", "high": "high", "both": "low and high"}[self.side]
        return (
            f"{counted(runs, 'run')} of {counted(len(self.variants), 'variant')} on {numbered('fold', self.folds)}: "
            f"{counted(rows, 'test row')} of {self.with_unit(self.about['target'])}, whose {rare} values are the "
            f"rare ones. Data fingerprint {self.about['data_fingerprint']}."
        ) + f" The variants share {', '.join(sorted(self.shared_settings))}." * bool(self.shared_settings)
