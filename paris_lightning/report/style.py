"""What the figures share: fonts, colours, the label of the data, and saving."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from paris_lightning.basics.pages import AMBER, BLUE, RED, embedded
from paris_lightning.report.study import Compared, Study, Variant

WIDTH = 7.2
"""The width of every figure in inches, which is the text width of a two-column journal page."""
PNG_DPI = 200
PDF_DPI = 300
PAGE_DPI = 150
TITLE_CHARACTERS = 96
"""About so many characters of panel titles fit across a figure."""
GREY = "#555555"
LIGHT_GREY = "#e6e6e6"
COLOURS = ("#56b4e9", "#009e73", AMBER, "#cc79a7", "#882255", "#999933")
"""The colours of the other variants. Colour-blind readers can tell them from the lead's and the baseline's."""
MARKERS = "^Dv<>P"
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


@dataclass(frozen=True)
class Picture:
    """A finished figure, rendered in both formats."""

    name: str
    """The stem of its files."""
    title: str
    caption: str
    png: bytes
    pdf: bytes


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
    """Render a figure for a page. Unlike `savefig`, this draws it only once."""
    figure.set_dpi(PAGE_DPI)
    canvas = FigureCanvasAgg(figure)
    png = io.BytesIO()
    canvas.print_png(png, pil_kwargs={"compress_level": 3})
    return embedded(png.getvalue(), name)


def label(study: Study, variant: Variant, width: int = 34) -> str:
    """Return the variant's short label, wrapped to at most three lines of `width` characters."""
    return textwrap.fill(study.marked(variant, short=True), width, max_lines=3, placeholder=" …")


def line_style(study: Study, variant: Variant, place: int) -> dict[str, Any]:
    """Return the matplotlib style of a variant's line.

    The lead and the baseline look the same in every figure. The others are styled by their `place` in the panel, and
    are dotted if they lack folds or know the target's last value.
    """
    if variant is study.baseline:
        return {"color": RED, "marker": "s", "linewidth": 1.7, "zorder": 3}
    if variant is study.lead:
        return {"color": BLUE, "marker": "o", "linewidth": 1.7, "zorder": 4}
    dashes = "-" if study.is_comparable(variant) else ":"
    return {"color": COLOURS[place % len(COLOURS)], "marker": MARKERS[place % len(MARKERS)], "linestyle": dashes}


def picture(study: Compared, figure: Figure, name: str, title: str, caption: str, remark: str = "") -> Picture:
    """Write the data's name and any `remark` in the figure's corner, and render it as PNG and PDF."""
    stamp = textwrap.shorten(", ".join([study.name, *sorted(study.shared_settings)]), 110, placeholder=" …")
    if study.simulated:
        stamp = f"SIMULATED DATA: {stamp}"
    if remark:
        stamp += f", {remark}"
    weight = "bold" if study.simulated else "normal"
    colour = RED if study.simulated else GREY
    figure.suptitle(stamp, x=0.995, ha="right", fontsize=7, fontweight=weight, color=colour)
    png = io.BytesIO()
    pdf = io.BytesIO()
    figure.savefig(png, format="png", dpi=PNG_DPI)
    figure.set_layout_engine("none")  # The layout is slow, so the PDF reuses that of the PNG.
    figure.savefig(pdf, format="pdf", dpi=PDF_DPI, metadata={"Title": f"{title}: {study.title}", "CreationDate": None})
    return Picture(name, title, caption, png.getvalue(), pdf.getvalue())
