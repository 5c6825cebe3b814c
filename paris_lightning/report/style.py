"""What the figures share: their size, fonts, greys and tick labels."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from paris_lightning.basics.files import as_png
from paris_lightning.basics.pages import embedded

WIDTH = 7.2
"""The width of every figure in inches, which is the text width of a two-column journal page."""
PNG_DPI = 200
PDF_DPI = 300
PAGE_DPI = 150
GREY = "#555555"
LIGHT_GREY = "#e6e6e6"
PERCENT = FuncFormatter(lambda value, _: f"{100 * value:g}%")
PLAIN = FuncFormatter(lambda value, _: f"{value:,.10g}" if abs(value) >= 10_000 else f"{value:.6g}")
"""Tick labels with no offset and no power of ten to be read elsewhere."""
STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,  # finding a place for each title is slow
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "grid.color": LIGHT_GREY,
    "grid.linewidth": 0.6,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,  # each figure chooses its own layout, and gives it up for its PDF
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "figure.labelsize": 8,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a column called "$ per $" is text
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply the report's matplotlib style, and silence warnings about characters that the font lacks."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(count: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """Return a figure and its `count` axes, in lines of at most `columns` that are each `height` inches high."""
    columns = min(columns, count)
    lines = math.ceil(count / columns)
    figure = Figure(figsize=(WIDTH, lines * height + 0.7), layout="constrained")
    grid = list(figure.subplots(lines, columns, squeeze=False, **sharing).flat)
    for index in range(count, len(grid)):
        grid[index].remove()
        grid[index - columns].tick_params(labelbottom=True)
    return figure, grid[:count]


def image(figure: Figure, name: str) -> str:
    """A figure for a page, with `name` as its alternative text."""
    return embedded(as_png(figure, PAGE_DPI), name)
