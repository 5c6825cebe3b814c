"""The figures that show whether the predicted probabilities are calibrated."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from paris_lightning.basics.pages import BLUE, RED
from paris_lightning.report import style
from paris_lightning.report.style import GREY, PERCENT
from paris_lightning.uncertainty.scores import EXAMPLES, LEVELS

RELIABILITY_CAPTION = (
    "For each row, the model gives a probability that the label lies below, or above, each of its quantiles. On the "
    "black line, that happened as often as predicted. Above the line, it happened more often. If the probabilities are "
    "right and the rows are independent, a point lies in the grey band 19 times in 20. Both axes are logarithmic, so a "
    "point is missing where the event never happened."
)
EXAMPLES_CAPTION = (
    "Each curve is the probability of a value above each number, for one of four rows whose forecasts run from low to "
    "very high. The red line is the row's true label, and the shaded part is the central 90%."
)


def draw_reliability(panels: Sequence[Axes], lines: dict[str, tuple[list[dict[str, Any]], dict[str, Any]]]) -> None:
    """Draw observed frequencies against nominal probabilities.

    The grey band is the 95% binomial interval for the line with the fewest rows.

    Args:
        panels: The axes for the lower tail and for the upper tail.
        lines: For each line's label, the calibrations that it pools, and its matplotlib style.
    """
    from scipy.stats import binom

    fewest_rows = min(_distinct_rows(calibrations) for calibrations, _ in lines.values())
    must_show = [3e-4, 0.7]
    for side, (axes, word) in enumerate(zip(panels, ("below", "above"), strict=True)):
        for label, (calibrations, line_style) in lines.items():
            promised = calibrations[0]["promised"]
            counts = np.sum([calibration["counts"][side] for calibration in calibrations], axis=0)
            observed = counts / sum(calibration["rows"] for calibration in calibrations)
            happened = observed > 0
            legend_label = label if word == "below" else None
            axes.plot(promised, np.where(happened, observed, np.nan), label=legend_label, **line_style)
            must_show.extend(0.8 * observed[happened])
            must_show.extend(1.2 * observed[happened])
        low, high = np.array(binom.interval(0.95, fewest_rows, promised)) / fewest_rows
        axes.fill_between(promised, low, high, color=style.LIGHT_GREY, lw=0)
        axes.plot(promised, promised, color="black", linewidth=0.7)
        bottom = max(min(must_show), 1e-6)
        axes.set(xscale="log", yscale="log", ylim=(bottom, max(must_show)), title=f"labels {word} a quantile")
        axes.set_xlabel("predicted probability")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(PERCENT)
            axis.set_minor_locator(NullLocator())
    panels[0].set_ylabel("how often it happened")


def _distinct_rows(parts: list[dict[str, Any]]) -> int:
    """Count the rows of some calibrations once each, although every seed tests the same rows again.

    Rows of unequal weight count as fewer.
    """
    return round(sum(part["effective_rows"] / part.get("seeds", 1) for part in parts))


def draw_examples(panels: Sequence[Axes], examples: np.ndarray) -> None:
    """Draw a survival curve in each panel. Each line of `examples` is a label followed by its row's quantiles."""
    # Where most quantiles are 0, the axis ends a little above the largest probability of a claim.
    claim_probability = (examples[:, 1:] != 0).mean(axis=1).max()
    top = min(1.0, 1.5 * claim_probability + 0.02) if examples.min() >= 0 else 1.0
    central = slice(5, 95)  # the central 90% of `LEVELS`
    for axes, rank, (label, *quantiles) in zip(panels, EXAMPLES, examples, strict=False):
        axes.plot(quantiles, 1 - LEVELS, color=BLUE)
        axes.fill_between(quantiles[central], 1 - LEVELS[central], color=BLUE, alpha=0.18, lw=0)
        axes.axvline(label, color=RED, linewidth=1)
        axes.set_title(f"forecast above {rank:.0%} of rows\nlabel: {label:.4g}", color=GREY, fontsize=7.5)
        axes.set_ylim(0, top)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.yaxis.set_major_formatter(PERCENT)
    panels[0].set_ylabel("P(a higher value)")
