"""The sentences and the table that sum a forecaster up. The terminal leaves out the notes of the level "detail"."""

import math
from typing import Any

import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, rounded
from paris_lightning.report.forecast.backtests import ERRORS, NAIVE, Backtests
from paris_lightning.runs.history import format_time

MAX_BIAS = 0.1
"""A larger bias of y_pred is shown in the terminal too."""
MIN_COVERAGE = 0.85
MAX_COVERAGE = 0.95
MAX_TAIL_SHARE = 0.09
NAIVE_NAMES = {"persistence": "persistence", "seasonal naive": "the seasonal naive forecast"}
NO_BACKTESTS = (
    "There are no backtests, so nothing shows how well it forecasts, or whether its intervals hold on later times. "
    "Backtests need a longer history, and data.backtests above 0."
)
CALIBRATED_HERE = "The intervals were calibrated on these same backtests, so their scores are a little optimistic."


def sentences(backtests: Backtests | None, metrics: dict[str, Any]) -> list[str]:
    """Sum up the errors and the coverage of the backtests, and then the CRPS of the test forecasts if there are any."""
    lines: list[str] = [Note("no_backtests", NO_BACKTESTS, "warning")]
    if backtests is not None:
        lines = [*_errors(backtests), _coverage(backtests), CALIBRATED_HERE, *_planning(backtests)]
    if "test/crps" in metrics:
        count = counted(metrics["n_test"], "test forecast")
        lines.append(f"On {count}, which calibrated nothing, its unscaled CRPS is {rounded(metrics['test/crps'])}.")
    return lines


def _errors(backtests: Backtests) -> list[str]:
    forecasts = backtests.forecasts
    means = backtests.scaled.mean()
    shown = {name: rounded(means[name]) for name in ERRORS}
    period = f"from {format_time(forecasts['time'].min())} to {format_time(forecasts['time'].max())}"
    lines = [
        f"In {counted(forecasts['backtest'].nunique(), 'backtest')} {period}, "
        f"the median forecast has a mean absolute error of {shown['MAE']}.",
        f"Repeating the last value gives {shown['persistence']}, "
        f"and repeating the last season gives {shown['seasonal naive']}.",
    ]
    crps = f"Its distributions have a CRPS of {shown['CRPS']}."
    by_series = backtests.by_series()
    ratios = by_series[["ratio", "median_ratio"]].median()
    if ratios.notna().all():
        of_crps, of_mae = map(_better_or_worse, ratios)
        subject = "On the median series, that is" if len(by_series) > 1 else "That is"
        rival = "the better naive forecast" if len(by_series) > 1 else NAIVE_NAMES[means[NAIVE].idxmin()]
        crps += f" {subject} {of_crps} than {rival}, and its median alone is {of_mae}."
    lines.append(Note("crps", crps, "info" if ratios["ratio"] > 1 else "detail"))
    if backtests.is_scaled:
        lines.append(
            "These errors are scaled, so that every series counts alike. "
            f"The CRPS beats both naive forecasts in {(by_series['ratio'] < 1).sum():,} of {len(by_series):,} series."
        )
    tested = backtests.names.nunique()
    if tested < len(backtests.domain.panel):
        lines.append(f"The backtests cover {tested:,} of the {len(backtests.domain.panel):,} series.")
    return lines


def _planning(backtests: Backtests) -> list[str]:
    """A sentence each for the fast and the slow movers, and a warning of a large bias."""
    lines: list[str] = []
    for speed, scores in backtests.by_speed().iterrows():
        opening = f"For {scores['series']:,.0f} {speed} series, y_pred" if backtests.names.nunique() > 1 else "y_pred"
        errors = f"has a WAPE of {scores['WAPE']:.0%} and a bias of {scores['bias']:+.1%}"
        if pd.isna(scores["WAPE"]):
            errors = "has no WAPE, since every label is 0"
        text = f"{opening} {errors}. The 95% quantile was enough {scores['service']:.0%} of the time."
        lines.append(Note("planning", text, "detail"))
        if pd.notna(scores["WAPE"]) and abs(scores["bias"]) > MAX_BIAS:
            way = "high" if scores["bias"] > 0 else "low"
            text = f"{opening}, the mean forecast, was {abs(scores['bias']):.0%} too {way} in total in the backtests."
            lines.append(Note("bias", text, "warning"))
    return lines


def _better_or_worse(ratio: float) -> str:
    gain = 1 - ratio
    return f"{abs(gain):.0%} {'better' if gain >= 0 else 'worse'}"


def _coverage(backtests: Backtests) -> str:
    means = backtests.scores.mean()
    forecasts = backtests.forecasts
    sentence = (
        f"Its 90% intervals contain {means['coverage']:.0%} of the labels, "
        f"with {means['above']:.1%} above them and {means['below']:.1%} below."
    )
    on_ends = (forecasts["y_true"] == forecasts["y_low"]) | (forecasts["y_true"] == forecasts["y_high"])
    if means["coverage"] < MIN_COVERAGE:
        text = f"{sentence} That is too few, so its probabilities of extreme values are too small."
        return Note("coverage", text, "warning")
    for side, values in {"above": "high", "below": "low"}.items():
        if means[side] > MAX_TAIL_SHARE:
            text = f"{sentence} Only 5% should lie {side}, so its probabilities of {values} values were too small."
            return Note("coverage", text, "warning")
    if means["coverage"] > MAX_COVERAGE and on_ends.mean() > means["coverage"] - MAX_COVERAGE:
        return f"{sentence} That is over 90% because many labels lie exactly on an interval's end."
    if means["coverage"] > MAX_COVERAGE:
        return f"{sentence} They are wider than they need to be."
    return f"{sentence} That is on target."


def cells(scores: pd.DataFrame, heading: str, *, common_unit: bool = True) -> pd.DataFrame:
    """Mean scores as text, with their index under `heading`. Errors in a `common_unit` get the same decimals."""
    sizes = scores[ERRORS].max(axis=1)
    if common_unit:
        sizes = pd.Series(scores["CRPS"].max(), scores.index)
    decimals = [max(0, 2 - math.floor(math.log10(size))) if size > 0 else 0 for size in sizes]
    columns = {heading: list(scores.index), "forecasts": [f"{count:,.0f}" for count in scores["forecasts"]]}
    for name in ERRORS:
        columns[name] = [f"{error:,.{places}f}" for error, places in zip(scores[name], decimals, strict=True)]
    for name, title in {"coverage": "in 90% interval", "above": "above it", "below": "below it"}.items():
        columns[title] = [f"{share:.1%}" for share in scores[name]]
    return pd.DataFrame(columns)
