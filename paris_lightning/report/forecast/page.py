"""The sections of the page that describes a forecaster. It embeds its figures, runs no script and loads nothing."""

import pandas as pd

from paris_lightning.basics import pages
from paris_lightning.basics.phrases import counted
from paris_lightning.contracts import Dataset
from paris_lightning.report import style
from paris_lightning.report.forecast import figures
from paris_lightning.report.forecast.backtests import NAIVE, Backtests
from paris_lightning.report.forecast.summary import cells

MAX_HORIZON_LINES = 24
MAX_SERIES_LINES = 30
WORST_SERIES = 10
RATIO = "CRPS / better naive"
BACKTESTS = (
    "A backtest fits a model to the labels before some time, and forecasts the later ones from each origin in turn. "
    "A step is {step}. Lower errors are better. The MAE is the mean absolute error of the median. The CRPS scores the "
    "whole distribution, and for a point forecast it equals the MAE. So both compare with the MAEs of persistence, "
    "which repeats the last label, and of the seasonal naive forecast, which repeats the label of {season} before."
)
SCALED = "Errors are divided by the largest of their series' three MAEs over all horizons, so that no series decides."
UNSCALED = "Errors are in the unit of {target}."
CONSTANT = "They leave out {count:,} series in which none of the three ever had an error."
BY_SERIES = (
    "Errors are in the unit of {target}, over all horizons. The last column is below 1 where the model beats both "
    "naive forecasts. One series has few independent forecasts, so sampling error alone moves its coverage off 90%."
)
PEAKS = (
    "Each row shows one of the highest labels of the backtests, with the forecasts that were made a fixed number of "
    "steps before each time. These times were picked for being extreme, so the interval misses more often here than "
    "overall. A forecast that rises only after the peak gave no warning of it."
)
PEAKS_OF_PANEL = "They are those of the largest series."
PLANNING = (
    "WAPE is the sum of the absolute errors of y_pred over that of the labels, and the next two columns are the same "
    "for the naive forecasts. A positive bias means that y_pred was too high. The service level is the share of steps "
    "for which the 95% quantile was enough. A series is slow if at least a quarter of its labels are 0."
)


def as_page(dataset: Dataset, backtests: Backtests | None, lines: list[str], inputs: list[str]) -> str:
    """Return the page. `lines` sum the model up, and `inputs` say what was found in the table and made of it."""
    title = f"Model of {dataset.target} in {dataset.name}"
    parts = [pages.heading(title, 1), pages.bullets(lines)]
    if backtests is not None:
        with style.styled():
            parts += [*_by_horizon(backtests), *_planning(backtests), *_peaks(backtests), *_by_series(backtests)]
    parts += [pages.heading("The time step, the seasons and the inputs"), pages.bullets(inputs)]
    return pages.document(title, parts)


def _by_horizon(backtests: Backtests) -> list[str]:
    recipe = backtests.recipe
    constant = backtests.names[backtests.scales.isna()].nunique()
    return [
        pages.heading("Error and coverage by horizon"),
        pages.caption(
            BACKTESTS.format(step=recipe.clock, season=counted(recipe.lags.naive_season, "step")),
            SCALED if backtests.is_scaled else UNSCALED.format(target=recipe.target),
            CONSTANT.format(count=constant) if constant else "",
        ),
        pages.table(cells(backtests.by_horizon(MAX_HORIZON_LINES), "steps ahead"), []),
        style.image(figures.by_horizon(backtests), "Error and coverage by horizon") if recipe.horizon > 1 else "",
    ]


def _planning(backtests: Backtests) -> list[str]:
    scores = backtests.by_speed()
    if scores.empty:
        return []
    table = pd.DataFrame({"movers": scores.index, "series": scores["series"].map("{:,}".format)})
    for name in ("WAPE", *NAIVE):
        table[name] = scores[name].map("{:.1%}".format, na_action="ignore")
    table["bias"] = scores["bias"].map("{:+.1%}".format, na_action="ignore")
    table["service level"] = scores["service"].map("{:.1%}".format)
    return [pages.heading("WAPE, bias and service level"), pages.caption(PLANNING), pages.table(table.fillna(""), [])]


def _peaks(backtests: Backtests) -> list[str]:
    return [
        pages.heading("Around the highest peaks"),
        pages.caption(PEAKS, PEAKS_OF_PANEL if backtests.is_scaled else ""),
        style.image(figures.around_peaks(backtests), "The backtests around the highest peaks"),
    ]


def _by_series(backtests: Backtests) -> list[str]:
    """Of many series, the spread, the largest and the worst are shown, and the whole table is folded away."""
    scores = backtests.by_series()
    if len(scores) == 1:
        return []
    parts = [
        pages.heading("Error and coverage by series"),
        pages.caption(BY_SERIES.format(target=backtests.recipe.target)),
    ]
    if len(scores) <= MAX_SERIES_LINES:
        return [*parts, _series_table(scores)]
    return [
        *parts,
        pages.heading(f"Percentiles over the {len(scores):,} series", 3),
        _percentiles(scores),
        pages.heading(f"The {WORST_SERIES} largest series", 3),
        _series_table(scores[:WORST_SERIES]),
        pages.heading(f"The {WORST_SERIES} series that gain least on the naive forecasts", 3),
        _series_table(scores.nlargest(WORST_SERIES, "ratio")),
        pages.heading(f"The {WORST_SERIES} series with the lowest coverage", 3),
        _series_table(scores.nsmallest(WORST_SERIES, "coverage")),
        pages.pieces().folded(f"All {len(scores):,} series", _series_table(scores)),
    ]


def _series_table(scores: pd.DataFrame) -> str:
    table = cells(scores, "series", common_unit=False)
    table[RATIO] = ["" if pd.isna(ratio) else f"{ratio:.2f}" for ratio in scores["ratio"]]
    return pages.table(table, [])


def _percentiles(scores: pd.DataFrame) -> str:
    levels = {"lowest": 0, "10th": 0.1, "25th": 0.25, "median": 0.5, "75th": 0.75, "90th": 0.9, "highest": 1}
    quantiles = scores.quantile(list(levels.values()))
    lines = [
        [RATIO, *quantiles["ratio"].map("{:.2f}".format)],
        ["in 90% interval", *quantiles["coverage"].map("{:.1%}".format)],
    ]
    return pages.table(pd.DataFrame(lines, columns=["", *levels]), [])
