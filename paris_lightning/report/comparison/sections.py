"""What the report says about one study, in reading order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from paris_lightning.basics.monitor import Monitor
from paris_lightning.report.comparison.items import (
    data_figures,
    distribution_figures,
    error_figures,
    keep_figure,
    pool_items,
    pruning_figures,
    run_tables,
    score_tables,
    storms,
)
from paris_lightning.report.comparison.pictures import Picture
from paris_lightning.report.comparison.pool import Pool
from paris_lightning.report.comparison.study import Study
from paris_lightning.report.comparison.table import Table
from paris_lightning.report.style import styled

CONTENTS: list[Callable[[Study], Sequence[Table | Picture]]] = [
    score_tables.comparison,
    score_tables.further_scores,
    run_tables.settings,
    keep_figure.curve,
    error_figures.comparison,
    score_tables.folds,
    data_figures.distribution,
    error_figures.thresholds,
    error_figures.strongest,
    run_tables.alarms,
    run_tables.coverage,
    distribution_figures.reliability,
    distribution_figures.examples,
    distribution_figures.backtests,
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
BRIEF_CONTENTS = [score_tables.comparison, score_tables.further_scores, run_tables.settings, run_tables.pruning]
MAX_FULL_STUDIES = 4
"""If more are pooled, each gets only the brief contents. Its figures would take ten seconds, and 3 MB of the page."""


@dataclass(frozen=True)
class Section:
    """The tables and figures of one study or of a pool, in reading order."""

    study: Study | Pool
    items: list[Table | Picture]

    @property
    def tables(self) -> list[Table]:
        return [item for item in self.items if isinstance(item, Table)]

    @property
    def pictures(self) -> list[Picture]:
        return [item for item in self.items if isinstance(item, Picture)]


def build_sections(studies: Sequence[Study], pool: Pool | None, monitor: Monitor) -> list[Section]:
    """Compute every table and draw every figure that applies: first for the pool, and then for each study."""
    contents = BRIEF_CONTENTS if pool and len(studies) > MAX_FULL_STUDIES else CONTENTS
    with styled():
        sections = []
        for study in studies:
            items: list[Table | Picture] = []
            for number, build in enumerate(contents, 1):
                monitor.status(f"{study.name}: part {number} of {len(contents)}")
                items += build(study)
            sections.append(Section(study, items))
        if pool is None:
            return sections
        monitor.status("comparing across the data sets")
        main, *others = pool_items.tables(pool)
        pictures = [*pool_items.tradeoff(pool), *pool_items.critical_differences(pool)]
        return [Section(pool, [main, *pictures, *others]), *sections]
