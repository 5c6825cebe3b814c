"""The few sentences that sum a model up, at the top of its page and in the terminal."""

from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note, find
from paris_lightning.basics.phrases import counted, exact, rounded, with_and
from paris_lightning.report.model.evidence import Evidence
from paris_lightning.report.model.evidence.comparison import Gain, coverage
from paris_lightning.report.model.evidence.exceedances import Exceedance

TIES_TOLERANCE = 0.01
"""If ties raise an interval's promised share by more than this, the summary says so."""


def sentences(evidence: Evidence, metrics: dict[str, Any], notes: list[str]) -> list[str]:
    """Sum up the model's mean, then its distribution, and last its point prediction."""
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
    if held_out.censored_count:
        lines.append("In these scores, each censored label is a draw of its true value, so read them as estimates.")
    if "test/deviance" in metrics:
        lines.append(f"On the {metrics['n_test']:,} test rows, its deviance is {metrics['test/deviance']:.4g}.")
    if not held_out.is_rate:
        lines += point_prediction(evidence.point_errors, metrics, notes)
    return lines


def format_scores(values: pd.Series) -> list[str]:
    """Write the values with three significant digits, or with four if the first two are within 2%."""
    first, second = values.iloc[:2]
    digits = 3 if abs(first - second) > 0.02 * first else 4
    texts = []
    for value in values:
        decimals = digits - 1 - int(np.floor(np.log10(value))) if 0 < value < np.inf else 0
        texts.append(f"{value:,.{max(decimals, 0)}f}")
    return texts


def _beside_baselines(scores: pd.Series, gain: Gain) -> str:
    """The end of a sentence with the model's score and the baselines', and then a verdict on the difference."""
    ours, theirs, flat = format_scores(scores)
    _, regression, flat_name = scores.index
    rival = regression.replace("a ", "the ", 1)
    verdict = f"Its difference from {rival} is within chance."
    if gain.is_clear:
        share = abs(gain.share)
        size = f"{share:.0%}" if share >= 0.095 else f"{100 * share:.2g}%"  # two digits either way
        verdict = f"That is {size} {'better' if gain.share > 0 else 'worse'} than {rival}."
    return f"{ours}, against {theirs} for {regression} and {flat} for {flat_name}. {verdict}"


def _interval(evidence: Evidence, level: float) -> str:
    observed, promised = coverage(evidence.held_out.sample, evidence.held_out.distribution, level)
    sentence = f"Its {level:.0%} interval holds {observed:.0%} of those rows."
    if promised - level > TIES_TOLERANCE:
        sentence += f" It should hold {promised:.0%}, since many labels lie exactly on its ends."
    return sentence


def disagreements(exceedances: list[Exceedance]) -> list[str]:
    """For each side and direction, a sentence on the thresholds whose counts differ by more than sampling error."""
    lines: list[str] = []
    for side, values in ((1, "high"), (-1, "low")):
        wrong = [count for count in exceedances if count.disagrees and count.side == side]
        for too_low, size in ((True, "small"), (False, "large")):
            counts = [_describe_count(count) for count in wrong if (count.promised < count.observed) == too_low]
            if counts:
                text = (
                    f"Its chances of {values} values are too {size}, "
                    f"by more than sampling error: it promised {with_and(counts)}."
                )
                lines.append(Note("exceedances", text, "warning", side=side, too_low=too_low))
    return lines


def _describe_count(count: Exceedance) -> str:
    decimals = 1 if count.promised < 10 else 0
    beyond = "above" if count.side > 0 else "below"
    return f"{count.promised:,.{decimals}f} rows {beyond} {exact(count.threshold)} where {count.observed:,.0f} occurred"


def point_prediction(errors: pd.DataFrame, metrics: dict[str, Any], notes: list[str]) -> list[str]:
    """Sum up the errors of y_pred: held out, on the test rows and ahead. `comparison.point_errors` gives `errors`."""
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
