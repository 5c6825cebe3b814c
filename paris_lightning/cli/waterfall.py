"""The picture of the parts that lead from a baseline to a prediction."""

from pathlib import Path

import numpy as np
import pandas as pd

from paris_lightning.basics import files
from paris_lightning.basics.pages import BLUE, RED
from paris_lightning.diagnostics.shapley import Breakdown


def format_number(value: float, sign: str = "") -> str:
    return f"{value:{sign},.0f}" if 1000 <= abs(value) < 1e15 else f"{value:{sign}.4g}"


def draw_waterfall(
    table: pd.DataFrame,
    result: Breakdown,
    title: str,
    quantity: str,
    file: Path,
    ends: tuple[str, str] = ("baseline", "this row"),
) -> None:
    """Draw the parts as bars that lead, one after another, from the baseline to the mean, which `ends` name."""
    from matplotlib.figure import Figure

    from paris_lightning.report import style

    with style.styled():
        figure = Figure(figsize=(style.WIDTH, 1.4 + 0.28 * len(table)), layout="constrained")
        axes = figure.subplots()
        parts = table["part"].to_numpy()
        names = [f"{name} = {value}" if value else name for name, value in table[["input", "value"]].to_numpy()]
        starts = result.baseline + np.cumsum(parts) - parts
        colours = np.where(parts > 0, RED, BLUE).tolist()
        axes.use_sticky_edges = False
        bars = axes.barh(range(len(parts)), parts, left=starts, color=colours, tick_label=names)
        axes.bar_label(bars, [format_number(part, "+") for part in parts], padding=3)
        for name, value, dashes in zip(ends, (result.baseline, result.mean), ":-", strict=True):
            axes.axvline(value, color=style.GREY, lw=0.8, ls=dashes, zorder=0, label=f"{name}: {format_number(value)}")
        axes.invert_yaxis()
        axes.margins(x=0.15)
        axes.set_xlabel(quantity)
        figure.legend(loc="outside lower center", ncols=2)
        figure.suptitle(title, wrap=True)
        files.write_picture(file, figure, dpi=170)
