"""What the figures of a comparison share: each variant's label and line, the stamp of the data, and saving."""

import io
import textwrap
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from paris_lightning.basics.files import as_png
from paris_lightning.basics.pages import AMBER, BLUE, RED
from paris_lightning.report import style
from paris_lightning.report.comparison.study import Compared, Study, Variant

COLOURS = ("#56b4e9", "#009e73", AMBER, "#cc79a7", "#882255", "#999933")
"""The colours of the other variants. Colour-blind readers can tell them from the lead's and the baseline's."""
MARKERS = "^Dv<>P"
TITLE_CHARACTERS = 96
"""About so many characters of panel titles fit across a figure."""


@dataclass(frozen=True)
class Picture:
    """A finished figure, rendered in both formats."""

    name: str
    """The stem of its files."""
    title: str
    caption: str
    png: bytes
    pdf: bytes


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
    colour = RED if study.simulated else style.GREY
    figure.suptitle(stamp, x=0.995, ha="right", fontsize=7, fontweight=weight, color=colour)
    png = as_png(figure, style.PNG_DPI)
    figure.set_layout_engine(None)  # The layout is slow, so the PDF reuses that of the PNG.
    pdf = io.BytesIO()
    figure.savefig(
        pdf, format="pdf", dpi=style.PDF_DPI, metadata={"Title": f"{title}: {study.title}", "CreationDate": None}
    )
    return Picture(name, title, caption, png, pdf.getvalue())
