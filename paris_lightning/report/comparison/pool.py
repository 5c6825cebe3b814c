"""A pool is the studies of several data sets, cut to the variants that they all have."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from paris_lightning.basics.metrics import ranks
from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.report.comparison.run_scores import mean_scores
from paris_lightning.report.comparison.runs import Run
from paris_lightning.report.comparison.study import Study

MIN_DATA_SETS_TO_REJECT = 6
"""With fewer, a two-sided signed-rank test cannot reach 5%, even for one comparison."""


@dataclass(frozen=True, eq=False)
class Pool:
    """The studies that are compared across data sets. Every one has every variant in `labels`."""

    studies: list[Study]
    labels: list[str]
    """The variants' labels, with the baseline's first."""
    notes: list[str]

    @property
    def name(self) -> str:
        return counted(len(self.studies), "data set")

    @property
    def simulated(self) -> bool:
        return any(study.simulated for study in self.studies)

    @property
    def title(self) -> str:
        return f"{self.name} (WITH SIMULATED DATA)" if self.simulated else self.name

    @cached_property
    def shared_settings(self) -> frozenset[str]:
        return frozenset.intersection(*(study.shared_settings for study in self.studies))

    @property
    def baseline_name(self) -> str:
        return self.shorten(self.labels[0])

    def shorten(self, label: str) -> str:
        """A variant's label without the settings that all share."""
        return ", ".join(part for part in label.split(", ") if part not in self.shared_settings)

    def describe(self) -> str:
        shared = f" The variants share {', '.join(sorted(self.shared_settings))}." if self.shared_settings else ""
        names = listed((study.name for study in self.studies), 30)
        return f"{counted(len(self.labels), 'variant')} on {names}. Folds and seeds are averaged first.{shared}"

    def runs(self, study: Study, label: str) -> list[Run]:
        """A variant's runs, on the folds that all the pool's variants have."""
        variant = next(variant for variant in study.variants if variant.label == label)
        folds = _common_folds(study, self.labels)
        return [run for run in variant.runs.values() if run.fold in folds]

    @cached_property
    def scores(self) -> dict[str, pd.DataFrame]:
        """For each metric, a table of the data sets on which every variant has it, with a column for each variant."""
        means = {
            (study.name, label): mean_scores(self.runs(study, label)) for study in self.studies for label in self.labels
        }
        table = pd.DataFrame(means.values(), pd.MultiIndex.from_tuples(means))
        by_metric = {str(name): column.unstack()[self.labels].dropna() for name, column in table.items()}
        return {name: scores for name, scores in by_metric.items() if len(scores) > 1}

    def comparable(self, metric: str) -> np.ndarray:
        """A metric's scores as they are ranked and tested: lower is better, and no data set's unit matters.

        Errors are taken as logarithms. A score for which higher is better, such as F1 or R², has no unit.
        """
        scores = self.scores[metric].to_numpy()
        runs = (run for study in self.studies for run in self.runs(study, self.labels[0]))
        if any(metric in run.metrics.get("higher_is_better", ()) for run in runs):
            return -scores
        return np.log(scores) if (scores > 0).all() else scores

    def ratios(self, metric: str) -> np.ndarray:
        """Each variant's ratio to the baseline, as the geometric mean over the data sets.

        If a score is 0 or less, it is the ratio of the arithmetic means instead.
        """
        scores = self.scores[metric].to_numpy()
        if (scores > 0).all():
            log_ratios = np.log(scores / scores[:, :1])
            return np.exp(log_ratios.mean(axis=0))
        means = scores.mean(axis=0)
        return means / means[0] if means[0] > 0 else np.full(len(means), np.nan)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """ranks.csv: a line for each variant and metric."""
        tables = []
        for metric in self.scores:
            scores = self.comparable(metric)
            baseline, *others = scores.T
            p_values = np.array([ranks.wilcoxon(other, baseline) for other in others])
            columns = {
                "variant": self.labels,
                "metric": metric,
                "mean_rank": ranks.mean_ranks(scores),
                "ratio": self.ratios(metric),
                "p_holm": [np.nan, *ranks.holm(p_values)],
                "p_wilcoxon": [np.nan, *p_values],
                "p_friedman": ranks.friedman(scores),
                "data_sets": len(scores),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)


def pool_of(studies: Sequence[Study]) -> Pool | None:
    """The largest table of data sets by variants that has no empty cell, or None if none has two of each."""
    by_data: dict[str, Study] = {}
    for study in sorted(studies, key=lambda study: -len(study.variants)):  # a data set counts once
        by_data.setdefault(study.about["data_fingerprint"], study)
    candidates = [study for study in studies if study in by_data.values()]
    labels_of = {study: [variant.label for variant in study.variants] for study in candidates}
    in_all = [label for label in labels_of[candidates[0]] if all(label in labels for labels in labels_of.values())]

    def studies_with(labels: list[str]) -> list[Study]:
        complete = [study for study in candidates if set(labels) <= set(labels_of[study])]
        return [study for study in complete if _common_folds(study, labels)]

    # The pool's variants are either those that all studies have, or all those of one study.
    options = [labels for labels in (in_all, *labels_of.values()) if len(labels) > 1 and len(studies_with(labels)) > 1]
    if not options:
        return None
    labels = max(options, key=lambda labels: len(labels) * len(studies_with(labels)))
    pooled = studies_with(labels)
    baselines = [study.baseline.label for study in pooled if study.baseline and study.baseline.label in labels]
    baseline = max(baselines, key=baselines.count, default=labels[0])
    labels = [baseline, *(label for label in labels if label != baseline)]
    return Pool(pooled, labels, _notes(studies, pooled, labels))


def _common_folds(study: Study, labels: Sequence[str]) -> set[int]:
    return set.intersection(*(set(variant.folds) for variant in study.variants if variant.label in labels))


def _notes(studies: Sequence[Study], pooled: list[Study], labels: list[str]) -> list[str]:
    notes: list[str] = []
    if left_out := [study.name for study in studies if study not in pooled]:
        text = f"Not pooled, as they lack a variant or repeat a data set: {listed(left_out, 20)}."
        notes.append(Note("studies_not_pooled", text, studies=left_out))
    if lacking := sorted({variant.label for study in pooled for variant in study.variants} - set(labels)):
        text = f"Not pooled, as they did not run on every data set: {'; '.join(lacking)}."
        notes.append(Note("variants_not_pooled", text, variants=lacking))
    if len(pooled) < MIN_DATA_SETS_TO_REJECT:
        text = f"With under {MIN_DATA_SETS_TO_REJECT} data sets, no difference can reach a p-value of {ranks.ALPHA}."
        notes.append(Note("few_data_sets", text))
    return notes
