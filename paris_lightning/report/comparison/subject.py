"""What a report must know about the kind of data that it describes.

This is the seam between the generic report and space weather. The generic tables and figures take their words and
thresholds from `Study.subject`, and never ask which kind of data they have. The items that only storms have are in
`items/storms.py`.
"""

from collections.abc import Set
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from paris_lightning.spaceweather.report import horizons, terms

if TYPE_CHECKING:  # `paris dashboard --help` imports this module, and should not wait for pandas.
    import pandas as pd


@dataclass(frozen=True)
class Subject:
    """The words and thresholds for one kind of data. The defaults are those of a plain table."""

    rows_noun: str = "rows"
    """What the rows are called where they are counted."""
    event_column: str | None = None
    """The column that names the event to which a row belongs. The bootstrap draws events whole."""
    alarm_levels: tuple[tuple[str, float], ...] = ()
    """Fixed thresholds for alarms, each as a rare side and a value. Without any, the edges of the tail are used."""
    dependence_caveat: str = ""
    """A sentence for the figure of the most extreme rows, if those rows are not independent."""
    has_forecast_figure: bool = False
    """Whether a figure made for this kind of data replaces the scatter plot of predictions."""


@dataclass(frozen=True)
class BinnedColumn:
    """A whole-numbered column of pruning.csv against which the pruned share is drawn, where all runs have it."""

    name: str
    axis_label: str
    bin_width: int


TABLE = Subject()
STORMS = Subject(
    rows_noun="hours",
    event_column="storm",
    alarm_levels=tuple(("low", level) for level in terms.ALARM_LEVELS),
    dependence_caveat="Hours of one storm are not independent tests.",
    has_forecast_figure=True,
)
PRUNING_COLUMNS = (BinnedColumn("phase", "hours from the storm's peak", terms.PHASE_BIN_HOURS),)
REFERENCE_METHODS = terms.REFERENCE_METHODS
"""The methods that exist for only one kind of data, and train no network."""
LAST_VALUE_METHODS = (terms.PERSISTENCE,)
"""The methods that are always given the target's last true value."""
EXTRA_TABLES = terms.DASHBOARD_TABLES
EXTRA_FIGURES = terms.DASHBOARD_FIGURES
"""The titles of the items that only one kind of data has, by file name."""


def subject_of(columns: Set[str]) -> Subject:
    """Recognise the kind of data from the columns of its test predictions."""
    return STORMS if terms.STORM_COLUMNS.issubset(columns) else TABLE


def parts_of_run(metrics: dict[str, Any], predictions: "pd.DataFrame") -> list[tuple[dict[str, Any], "pd.DataFrame"]]:
    """Return the metrics and predictions of each part of a run that is reported as several, or else an empty list."""
    return horizons.split_by_horizon(metrics, predictions)
