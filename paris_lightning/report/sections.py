"""What the report says about one study, in reading order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from paris_lightning.report import (
    backtest_figure,
    chance_figures,
    data_figures,
    error_figures,
    pruning_figures,
    run_tables,
    score_tables,
    storms,
)
from paris_lightning.report.study import Study
from paris_lightning.report.style import Picture, styled
from paris_lightning.report.table import Table

CONTENTS: list[Callable[[Study], Sequence[Table | Picture]]] = [
    score_tables.comparison,
    run_tables.settings,
    error_figures.comparison,
    score_tables.folds,
    data_figures.distribution,
    error_figures.thresholds,
    error_figures.strongest,
    run_tables.alarms,
    run_tables.coverage,
    chance_figures.reliability,
    chance_figures.examples,
    backtest_figure.backtests,
    data_figures.forecasts,
    storms.forecasts,
    storms.without_gaps,
    storms.thresholds_without_gaps,
    score_tables.quarter,
    pruning_figures.validation,
    pruning_figures.pruned_rows,
    run_tables.pruning,
    run_tables.run_time,
]
"""Each function takes a study and returns its items, or an empty list if the runs lack what it needs."""


@dataclass(frozen=True)
class Section:
    """The tables and figures of one study, in reading order."""

    study: Study
    items: list[Table | Picture]

    @property
    def tables(self) -> list[Table]:
        return [item for item in self.items if isinstance(item, Table)]

    @property
    def pictures(self) -> list[Picture]:
        return [item for item in self.items if isinstance(item, Picture)]


def build_section(study: Study) -> Section:
    """Compute every table and draw every figure that applies to the study."""
    with styled():
        return Section(study, [item for build in CONTENTS for item in build(study)])
