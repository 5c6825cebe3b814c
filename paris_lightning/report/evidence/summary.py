"""The few sentences that sum a model up, at the top of its page and in the terminal."""

from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note, find
from paris_lightning.basics.phrases import counted, with_and
from paris_lightning.diagnostics.auditing.reasons import exact, rounded
from paris_lightning.report.evidence import Evidence
from paris_lightning.report.evidence.comparison import Gain, coverage
from paris_lightning.report.evidence.exceedances import Exceedance
from paris_lightning.report.evidence.held_out import drawn_sides

TIES_TOLERANCE = 0.01
"""If ties raise an interval's promised share by more than this, the summary says so."""


def sentences(evidence: Evidence, metrics: dict[str, Any], notes: list[str]) -> list[str]:
    """On the mean, then on the chances, and last on the point prediction."""
    scores = evidence.scores
    held_out = evidence.held_out
    score = "an RMSE" if scores.mean_score == "RMSE" else "a deviance"
    lines = [
        f"On rows that it did not train on, its mean has {score} of "
        + _beside_baselines(scores.table[scores.mean_score], scores.mean_gain),
        f"Its chances have a CRPS of {_beside_baselines(scores.table['CRPS'], scores.crps_gain)}",
        _interval(evidence, metrics["interval"]),
        *disagreements(evidence.exceedances),
    ]
    if drawn_sides(held_out.rows).any():
        lines.append("In these scores, each censored label is a draw of its true value, so read them as estimates.")
    if "test/deviance" in metrics:
        lines.append(f"On the {metrics['n_test']:,} test rows, its deviance is {metrics['test/deviance']:.4g}.")
    if not held_out.is_rate:
        lines += point_prediction(evidence.point_errors, metrics, notes)
    return lines


def apart(values: pd.Series) -> list[str]:
    """The values with three digits, or with four if the first two are close."""
    first, second = values.iloc[:2]
    digits = 3 if abs(first - second) > 0.02 * first else 4
    places = [digits - 1 - int(np.floor(np.log10(value))) if 0 < value < np.inf else 0 for value in values]
    return [f"{value:,.{max(place, 0)}f}" for value, place in zip(values, places, strict=True)]


def _beside_baselines(scores: pd.Series, gain: Gain) -> str:
    """The end of a sentence with the model's score and the baselines', and then a verdict on the difference."""
    ours, theirs, flat = apart(scores)
    _, regression, flat_name = scores.index
    rival = regression.replace("a ", "the ", 1)
    verdict = f"Its difference from {rival} is within chance."
    if gain.is_clear:
        size = f"{abs(gain.share):.0%}" if abs(gain.share) >= 0.095 else f"{100 * abs(gain.share):.2g}%"
        verdict = f"That is {size} {'better' if gain.share > 0 else 'worse'} than {rival}."
    return f"{ours}, against {theirs} for {regression} and {flat} for {flat_name}. {verdict}"


def _interval(evidence: Evidence, level: float) -> str:
    observed, promised = coverage(evidence.held_out.sample, evidence.held_out.distribution, level)
    sentence = f"Its {level:.0%} interval holds {observed:.0%} of those rows."
    if promised - level > TIES_TOLERANCE:
        sentence += f" It should hold {promised:.0%}, since many labels lie exactly on its ends."
    return sentence


def disagreements(exceedances: list[Exceedance]) -> list[str]:
    """For each side and direction, a sentence on the thresholds whose counts differ by more than chance."""
    lines: list[str] = []
    for side, word in ((1, "above"), (-1, "below")):
        for too_low in (True, False):
            counts = [
                f"{each.promised:,.{int(each.promised < 10)}f} rows {word} {exact(each.threshold)} "
                f"where {each.observed:,.0f} occurred"
                for each in exceedances
                if each.disagrees and each.side == side and (each.promised < each.observed) == too_low
            ]
            if counts:
                text = (
                    f"Its chances of {'high' if side > 0 else 'low'} values are too {'small' if too_low else 'large'}, "
                    f"by more than sampling error: it promised {with_and(counts)}."
                )
                lines.append(Note("exceedances", text, "warning", side=side, too_low=too_low))
    return lines


def point_prediction(errors: pd.DataFrame, metrics: dict[str, Any], notes: list[str]) -> list[str]:
    """`errors` are those of `comparison.point_errors`."""
    lines = [f"The point prediction, y_pred, errs by {rounded(errors['held out'].iloc[0])} (RMSE)."]
    if "test/rmse" in metrics:
        lines.append(f"On the {metrics['n_test']:,} test rows it errs by {rounded(metrics['test/rmse'])}.")
    if "ahead" in errors:
        ours, _, average = errors["ahead"]
        sentence = f"On later rows, expect {rounded(ours)}, where the recent average errs by {rounded(average)}."
        if backtests := find(notes, "backtests"):
            values = backtests.values
            horizon = f"{rounded(values['horizon'])} {values['unit']}".rstrip()
            count = counted(values["count"], "backtest")
            sentence += f" That is up to {horizon} ahead, in {count} along {values['column']}."
        lines.append(sentence)
    return lines
