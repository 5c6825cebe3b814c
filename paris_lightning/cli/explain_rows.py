"""Listing and drawing the training rows that push one prediction most."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics import files
from paris_lightning.basics.pages import BLUE, RED
from paris_lightning.basics.phrases import printable
from paris_lightning.contracts import RidgeHead, Rows
from paris_lightning.model import Model
from paris_lightning.rates.model import RateModel
from paris_lightning.runs import attribution

TABLE_SIGNATURE = rb".*\bpush\b"
MAX_BARS, MAX_COLUMNS, MAX_CELL_LENGTH = 60, 10, 30


def check_outputs(picture: Path, protected: Mapping[Path, str], table_signature: bytes = TABLE_SIGNATURE) -> None:
    """For a picture and the table beside it."""
    for file, signature in ((picture.with_suffix(".csv"), table_signature), (picture, files.PICTURE_SIGNATURE)):
        mend = "Move it, or choose another --output"
        files.check_output(file, mend, protected=protected, replaceable=files.begins_with(signature))


def cell_text(value: Any, length: int | None = MAX_CELL_LENGTH) -> str:
    if pd.isna(value) or value == "":
        return "(empty)"
    text = f"{value:.10g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")
    return printable(text)[:length]


def _with_inputs(table: pd.DataFrame, cells: pd.DataFrame) -> pd.DataFrame:
    return table.join(cells.rename(columns={name: f"{name} (input)" for name in cells if name in table}))


def show(
    model: Model, train: Rows, head: RidgeHead, row: Rows, about: dict[str, Any], count: int, title: str, picture: Path
) -> None:
    """Print the `count` training rows that push `row` most, with their cells, and write a table and a picture."""
    result = attribution.attribute(model.method_predictor, train, head, row.x)
    table = result.table.sort_values("push", key=abs, ascending=False, kind="stable")
    top = table.head(count)
    shown = top.assign(way=np.where(top["push"] > 0, "up", "down")).rename(columns={"y": "target"})
    if train.raw is not None:
        shown = _with_inputs(shown, train.raw.iloc[top.index, :MAX_COLUMNS].astype(object).map(cell_text))
        table = _with_inputs(table, train.raw)
    print("", shown.to_string(index=False, float_format="{:.4g}".format), "", sep="\n")
    print("push: how much higher the prediction is with that training row than without it, by the network's gradients.")
    print(
        f"contribution: its term in the last layer's sum, which mostly cancels, so go by push. All {len(table):,} and "
        f"the mean target, {result.baseline:.4g}, add up to "
        f"{result.baseline + result.table['contribution'].sum():.4g}, the prediction with the last layers refitted"
        + (", before the linear member joins it" if model.linear else "")
        + (", before the recalibration." if model.recalibration else ".")
    )
    if isinstance(model.predictor, RateModel):
        print(
            "These concern only the network's rate, per unit of exposure, which is one part of this model and may have "
            "little weight in it."
        )
    files.write_table(
        table_file := picture.with_suffix(".csv"), table.assign(simulated=True) if about["simulated"] else table
    )
    draw(table, top, title, f"{about['target']} of the training row", picture)
    print(f"Picture: {picture}\nEvery row: {table_file}")


def draw(table: pd.DataFrame, top: pd.DataFrame, title: str, quantity: str, file: Path) -> None:
    """Draw the pushes of the `top` rows as bars, beside every training row's push against its target."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, max(4, 1.2 + 0.28 * min(len(top), MAX_BARS))), layout="constrained")
    bars, cloud = figure.subplots(1, 2)
    top = top.head(MAX_BARS)
    names = top["time"].dt.strftime("%Y-%m-%d %H:%M") if "time" in top else "row " + top["row"].astype(str)
    colours = np.where(top["push"] > 0, RED, BLUE).tolist()
    bars.barh([f"{name}  ({y:.4g})" for name, y in zip(names, top["y"], strict=True)], top["push"], color=colours)
    bars.invert_yaxis()
    bars.axvline(0, color="black", linewidth=0.8)
    bars.set(xlabel="push on the prediction: down ← → up", title="The strongest training rows (and their targets)")
    cloud.plot(table["y"], table["push"], ".", color="0.6", markersize=3, alpha=0.5)
    cloud.scatter(top["y"], top["push"], c=colours, s=24, zorder=3)
    cloud.set(ylabel="push", title="Every training row")
    cloud.set_xlabel(quantity, parse_math=False)
    figure.suptitle(title, parse_math=False)
    with files.atomic(file) as partial:
        figure.savefig(partial, format="png", dpi=130)
