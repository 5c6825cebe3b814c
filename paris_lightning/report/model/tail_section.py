"""The part of a model's page that lets a reader inspect its far tail."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from paris_lightning.basics import pages
from paris_lightning.basics.phrases import exact, rounded
from paris_lightning.contracts import Dataset
from paris_lightning.model import Model
from paris_lightning.report import style
from paris_lightning.report.model.evidence.far_tail import RETURN_PERIODS, ReturnLevels, extreme_labels
from paris_lightning.report.model.evidence.held_out import HeldOut
from paris_lightning.uncertainty.tail import TailFit

SHAPE = (
    "The outer 0.35% of each row's distribution is a generalised Pareto tail. The shape of the {side} tail is "
    "taken to be {tail.shape:.2f}. Its 90% interval is {tail.low:z.2f} to {tail.high:z.2f}, from about "
    "{tail.episodes:,.0f} independent held-out extremes. With a shape of 0 the tail is exponential, from 0.5 on its "
    "variance is infinite, and from 1 on its mean. The shape that is used allows for the doubt."
)
EXTREMES = (
    "These are the {most} held-out labels. The probability is the row's own, of reaching its label. "
    "The last two columns count all held-out rows that reach that label. If the tail is right they are alike, though "
    "small counts stray far, and the days of one flood count several times."
)
RETURN_LEVELS = (
    "The line is the level that next year's {most} value passes once in so many years on average, if that year "
    "has the last one's inputs. The dots are the {most} values of {years} past years. The band allows for the doubt "
    "about the tail's shape, and about how often extremes come. Beyond {years} years it is an extrapolation."
)


def far_tail(dataset: Dataset, model: Model, held_out: HeldOut) -> list[str]:
    """For each rare side: the tail's shape, the most extreme labels, and return levels if there are enough years."""
    parts = [pages.heading("The far tail")]
    for side in {"high": (1,), "low": (-1,), "both": (1, -1)}[dataset.side]:
        most = "highest" if side > 0 else "lowest"
        parts += [
            _shape(model.head.tails[side > 0], side) if model.head.tails else "",
            pages.caption(EXTREMES.format(most=most)),
            _table(extreme_labels(held_out.sample, held_out.distribution, side)),
        ]
        if levels := ReturnLevels.of(dataset, model, side):
            parts += [
                pages.caption(RETURN_LEVELS.format(most=most, years=len(levels.extremes))),
                style.image(return_levels(levels, f"the year's {most} {dataset.target}"), "Return levels"),
            ]
    return parts


def _shape(tail: TailFit, side: int) -> str:
    return pages.paragraph(SHAPE.format(side="upper" if side > 0 else "lower", tail=tail))


def _table(extremes: pd.DataFrame) -> str:
    cells = {
        "row": extremes["row"],
        "label": extremes["label"].map(exact),
        "the row's median": extremes["median"].map(rounded),
        "its probability": [f"1 in {rounded(1 / max(probability, 1e-12))}" for probability in extremes["probability"]],
        "rows observed": extremes["observed"].round(1).map(exact),
        "rows expected": extremes["expected"].map(rounded),
    }
    return pages.table(pd.DataFrame(cells), [])


def return_levels(levels: ReturnLevels, quantity: str) -> Figure:
    """Draw the return levels against their periods, with the years on record at Gringorten's plotting positions."""
    figure, (axes,) = style.panels(1, 1, 2.6)
    years = len(levels.extremes)
    ranks = np.arange(1, years + 1)
    periods = (years + 0.12) / (ranks - 0.44)
    axes.fill_between(RETURN_PERIODS, *levels.band, color=pages.BLUE, alpha=0.2, lw=0, label="likely range")
    axes.plot(RETURN_PERIODS, levels.levels, color=pages.BLUE, label="return level")
    axes.plot(periods, levels.extremes, "o", color="black", label="years on record")
    axes.set(xscale="log", xlabel="return period in years", ylabel=quantity)
    axes.set_xticks([1, 2, 5, 10, 20, 50, 100, 200])
    axes.xaxis.set_minor_locator(NullLocator())
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(style.PLAIN)
    axes.legend()
    return figure
