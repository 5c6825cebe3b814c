"""Listing and drawing the training rows with the most influence on one prediction. The output calls it `push`."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from paris_lightning.basics import files
from paris_lightning.basics.pages import BLUE, RED
from paris_lightning.basics.phrases import printable
from paris_lightning.cli.outputs import check_table_and_picture
from paris_lightning.contracts import Rows
from paris_lightning.diagnostics import contributions
from paris_lightning.model.adjustments.point import Recalibration
from paris_lightning.model.rates.glm_rate import GlmRate
from paris_lightning.runs.model_file import LoadedModel
from paris_lightning.runs.training_rows import RunRows
from paris_lightning.tables.recipe import TableRecipe

TABLE_SIGNATURE = rb".*,y,push,contribution\b"
MAX_BARS = 60
MAX_COLUMNS = 10
MAX_CELL_LENGTH = 30


def check_outputs(
    picture: Path, options: Namespace, inputs: Iterable[Path | None], table_signature: bytes = TABLE_SIGNATURE
) -> None:
    """Check that a picture, and the table of the same name, may be written."""
    table = picture.with_suffix(".csv")
    check_table_and_picture(table, picture, table_signature, run=options.run, inputs=inputs, force=options.force)


def cell_text(value: Any, length: int | None = MAX_CELL_LENGTH) -> str:
    """A cell of the user's table as printable text, cut to `length` characters."""
    if pd.isna(value) or value == "":
        return "(empty)"
    text = f"{value:.10g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
    return printable(text)[:length]


def _with_inputs(table: pd.DataFrame, cells: pd.DataFrame) -> pd.DataFrame:
    """Add the rows' cells to the table. An input that has the name of one of its columns is renamed."""
    clashing = {name: f"{name} (input)" for name in cells if name in table}
    return table.join(cells.rename(columns=clashing))


def show(loaded: LoadedModel, rows: RunRows, row: Rows, count: int, title: str, picture: Path) -> None:
    """Print the `count` training rows with the most influence on `row`, and write a table and a picture of all."""
    model, recipe, about = loaded
    train = rows.parts["train"]
    result = contributions.attribute(model.predictor, train, rows.head, row.x)
    table = result.table.sort_values("push", key=abs, ascending=False, kind="stable")
    top = table.head(count)
    shown = top.assign(way=np.where(top["push"] > 0, "up", "down")).rename(columns={"y": "target"})
    if train.raw is not None and isinstance(recipe, TableRecipe):
        cells = train.raw[list(recipe.encoder.parts)]
        top_cells = cells.iloc[top.index, :MAX_COLUMNS].astype(object)
        shown = _with_inputs(shown, top_cells.map(cell_text))
        table = _with_inputs(table, cells)
    print("", shown.to_string(index=False, float_format="{:.4g}".format), "", sep="\n")
    part = "GLM" if isinstance(model.predictor, GlmRate) else "network"
    print(
        "push: the row's influence, or how much higher the prediction is with it than without it, "
        f"estimated from the {part}'s gradients."
    )
    refitted = result.baseline + result.table["contribution"].sum()
    print(
        "contribution: the row's part of what the last layer predicts. These mostly cancel, so judge a row by push. "
        f"All {len(table):,} and a constant, {result.baseline:.4g}, add up to "
        f"{refitted:.4g}, the prediction with the last layers refitted"
        + (", before it is blended with a linear model" if getattr(model.head, "linear", None) else "")
        + (", before the recalibration." if model.find(Recalibration) else ".")
    )
    if model.head.deviance_power is not None:
        print(
            f"These concern only the {part}'s rate, per unit of exposure, which is one part of this model and may have "
            "little weight in it."
        )
    table_file = picture.with_suffix(".csv")
    files.write_table(table_file, table.assign(simulated=True) if about["simulated"] else table)
    draw(table, top, title, f"{about['target']} of the training row", picture)
    print(f"Picture: {picture}\nEvery row: {table_file}")


@matplotlib.rc_context({"text.parse_math": False})
def draw(table: pd.DataFrame, top: pd.DataFrame, title: str, quantity: str, file: Path) -> None:
    """Draw the influence of the `top` rows as bars, beside every training row's influence against its target."""
    top = top.head(MAX_BARS)
    figure = Figure(figsize=(10, max(4, 1.2 + 0.28 * len(top))), layout="constrained")
    bars, cloud = figure.subplots(1, 2)
    names = top["time"].dt.strftime("%Y-%m-%d %H:%M") if "time" in top else "row " + top["row"].astype(str)
    colours = np.where(top["push"] > 0, RED, BLUE).tolist()
    labels = [f"{name}  ({y:.4g})" for name, y in zip(names, top["y"], strict=True)]
    bars.barh(labels, top["push"], color=colours)
    bars.invert_yaxis()
    bars.axvline(0, color="black", linewidth=0.8)
    bars.set(xlabel="influence on the prediction: down ← → up", title="The strongest training rows (and their targets)")
    cloud.plot(table["y"], table["push"], ".", color="0.6", markersize=3, alpha=0.5)
    cloud.scatter(top["y"], top["push"], c=colours, s=24, zorder=3)
    cloud.set(xlabel=quantity, ylabel="influence", title="Every training row")
    figure.suptitle(title)
    files.write_picture(file, figure, dpi=130)
