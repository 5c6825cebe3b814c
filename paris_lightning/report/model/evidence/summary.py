"""The sentences that sum a model up: all of them for the top of its page, and the main ones for the terminal."""

from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note, find
from paris_lightning.basics.phrases import counted, exact, rounded, with_and
from paris_lightning.report.model.evidence import Evidence
from paris_lightning.report.model.evidence.comparison import Gain, Scores, coverage
from paris_lightning.report.model.evidence.exceedances import Exceedance
from paris_lightning.report.model.evidence.held_out import HeldOut
from paris_lightning.report.model.evidence.tested import Total

TIES_TOLERANCE = 0.01
"""If ties raise an interval's promised share by more than this, the summary says so."""
COVERAGE_TOLERANCE = 0.03
"""An interval holds if its coverage is this near the promised one, or within sampling error of it."""
CENSORED = "In these scores, each censored label is a draw of its true value, so read them as estimates."


def sentences(evidence: Evidence, metrics: dict[str, Any], notes: list[str]) -> list[str]:
    """Sum up the model's mean, then its distribution, and last its point prediction. The test rows come first.

    The terminal leaves out those that are notes of the level "detail".
    """
    held_out = evidence.held_out
    tested = evidence.tested
    if tested is None:
        lines = [
            *_mean("held-out rows", evidence.scores),
            _crps(evidence.scores),
            _interval(held_out, metrics["interval"]),
        ]
    else:
        of_training_rows = " ".join(_mean("the held-out training rows", evidence.scores))
        lines = [
            *_mean(f"the {counted(len(tested.held_out.rows), 'test row')}", tested.scores),
            _crps(tested.scores),
            _interval(tested.held_out, metrics["interval"]),
            _total(tested.total),
            Note("held_out_mean", of_training_rows, "detail"),
        ]
    lines += disagreements(evidence.exceedances)
    if held_out.censored_count or (tested and tested.held_out.censored_count):
        lines.append(CENSORED)
    if not held_out.is_rate:
        lines += point_prediction(evidence.point_errors, metrics, notes)
    return lines


def _mean(rows: str, scores: Scores) -> list[str]:
    values = scores.table[scores.mean_score]
    return [
        f"On {rows}, the model's error ({scores.mean_score}) is {_beside_baselines(values)}",
        _verdict(values, scores.mean_gain),
    ]


def _crps(scores: Scores) -> str:
    """A detail, unless the regression's distributions are clearly better."""
    values = scores.table["CRPS"]
    gain = scores.crps_gain
    text = f"Its distributions have a CRPS of {_beside_baselines(values)} {_verdict(values, gain)}"
    return Note("crps", text, "info" if gain.is_clear and gain.share < 0 else "detail")


def format_total(total: Total) -> list[str]:
    """Write the actual and the expected total and the interval's ends, to the second digit of the interval's width."""
    width = total.high - total.low
    decimals = max(1 - int(np.floor(np.log10(width))), 0) if width > 0 else 2
    return [exact(round(value, decimals)) for value in (total.actual, total.expected, total.low, total.high)]


def _total(total: Total) -> str:
    actual, expected, low, high = format_total(total)
    place = "within" if total.is_covered else "outside"
    sentence = f"The test rows' {total.name} is {actual}, where it expected {expected}"
    if total.low > 0:
        sentence += f" (actual / expected: {total.actual / total.expected:.3f})"
    return f"{sentence}. That is {place} its {total.level:.0%} interval, {low} to {high}."


def format_scores(values: pd.Series) -> list[str]:
    """Write the values with three significant digits, or with four if the first two are within 2%."""
    first, second = values.iloc[:2]
    digits = 3 if abs(first - second) > 0.02 * first else 4
    texts = []
    for value in values:
        decimals = digits - 1 - int(np.floor(np.log10(value))) if 0 < value < np.inf else 0
        texts.append(f"{value:,.{max(decimals, 0)}f}")
    return texts


def _beside_baselines(scores: pd.Series) -> str:
    """The end of a sentence with the model's score and the baselines'."""
    ours, theirs, flat = format_scores(scores)
    _, regression, flat_name = scores.index
    return f"{ours}, against {theirs} for {regression} and {flat} for {flat_name}."


def _verdict(scores: pd.Series, gain: Gain) -> str:
    rival = scores.index[1].replace("a ", "the ", 1)
    if not gain.is_clear:
        return f"The difference from {rival} is not significant."
    share = abs(gain.share)
    size = f"{share:.0%}" if share >= 0.095 else f"{100 * share:.2g}%"  # two digits either way
    return f"That is {size} {'better' if gain.share > 0 else 'worse'} than {rival}."


def _interval(held_out: HeldOut, level: float) -> str:
    observed, promised = coverage(held_out.sample, held_out.distribution, level)
    standard_error = np.sqrt(level * (1 - level) / len(held_out.sample))
    tolerance = max(COVERAGE_TOLERANCE, 2 * standard_error)
    sentence = f"Its {level:.0%} intervals contain {observed:.0%} of the labels"
    ties = ""
    if promised - level > TIES_TOLERANCE:
        ties = f" The aim is {promised:.0%}, since many labels lie exactly on an interval's end."
    if observed < promised - tolerance:
        return Note("coverage", f"{sentence}, so they are too narrow.{ties}", "warning")
    if observed > promised + tolerance:
        return f"{sentence}, so they are wider than they need to be.{ties}"
    return f"{sentence}, which is on target.{ties}"


def disagreements(exceedances: list[Exceedance]) -> list[str]:
    """For each side and direction, a sentence on the thresholds whose counts differ by more than sampling error."""
    lines: list[str] = []
    for side, values in ((1, "high"), (-1, "low")):
        wrong = [count for count in exceedances if count.disagrees and count.side == side]
        for too_low, size in ((True, "small"), (False, "large")):
            counts = [_describe_count(count) for count in wrong if (count.promised < count.observed) == too_low]
            if counts:
                text = (
                    f"Its probabilities of {values} values are too {size}, "
                    f"by more than sampling error: it expected {with_and(counts)}."
                )
                lines.append(Note("exceedances", text, "warning", side=side, too_low=too_low))
    return lines


def _describe_count(count: Exceedance) -> str:
    decimals = 1 if count.promised < 10 else 0
    beyond = "above" if count.side > 0 else "below"
    return f"{count.promised:,.{decimals}f} rows {beyond} {exact(count.threshold)} where {count.observed:,.0f} occurred"


def point_prediction(errors: pd.DataFrame, metrics: dict[str, Any], notes: list[str]) -> list[str]:
    """Sum up the errors of y_pred: held out, on the test rows and ahead. `comparison.point_errors` gives `errors`."""
    held_out = rounded(errors["held out"].iloc[0])
    error = held_out
    if "test/rmse" in metrics:
        error = f"{rounded(metrics['test/rmse'])} on the test rows, and {held_out} on the held-out ones"
    lines = [f"The point prediction, y_pred, has an RMSE of {error}."]
    if "ahead" in errors:
        ours, _, average = errors["ahead"]
        sentence = (
            f"On later dates, expect an RMSE of {rounded(ours)}, against {rounded(average)} for the recent average."
        )
        if backtests := find(notes, "backtests"):
            values = backtests.values
            horizon = f"{rounded(values['horizon'])} {values['unit']}".rstrip()
            count = counted(values["count"], "backtest")
            sentence += f" That is up to {horizon} ahead, in {count} along {values['column']}."
        lines.append(sentence)
    return lines
