"""`paris explain --input`: the inputs, and the training rows, that make one new row's mean high or low."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics import files
from paris_lightning.basics.phrases import counted
from paris_lightning.cli import explain_rows
from paris_lightning.cli.explain_rows import cell_text
from paris_lightning.cli.waterfall import draw_waterfall, format_number
from paris_lightning.contracts import Rows
from paris_lightning.diagnostics.auditing.reasons import exact
from paris_lightning.diagnostics.shapley import Breakdown, shapley_values
from paris_lightning.errors import UserError
from paris_lightning.runs.model_file import load_model
from paris_lightning.runs.training_rows import load_rows
from paris_lightning.tables.recipe import TableRecipe

TABLE_SIGNATURE = rb"input,value,part\b"
MAX_BARS = 40


def explain_inputs(options: Namespace) -> None:
    """Print the largest parts of the mean of one row of the `--input`, and write a table and a picture."""
    run = options.run
    source = options.input
    wanted = options.row
    count = options.top
    if not wanted.isdecimal():
        raise UserError(f"cannot read --row {wanted}. Give the number of a row of {source}, from 0")
    number = int(wanted)
    loaded = load_model(run, options.trust_code)
    model, recipe, about = loaded
    if not isinstance(recipe, TableRecipe):
        raise UserError(f"--input explains the columns of a table, and {run} is not a model of one. Leave it out")
    if not recipe.encoder.parts:
        raise UserError(f"the model of {run} uses no input, so every row has the same mean")
    run_rows = load_rows(run, recipe, options.train, options.trust_code)
    rows, notes = recipe.read(source)
    row = _find_row(rows, number, source)
    folder = options.output or run / "explain"
    stem = source.name.partition(".")[0]
    picture = folder / f"{stem}_row_{number}_inputs.png"
    rows_picture = folder / f"{stem}_row_{number}_pushes.png"
    table_file = picture.with_suffix(".csv")
    explain_rows.check_outputs(picture, options, [source, run_rows.file], TABLE_SIGNATURE)
    explain_rows.check_outputs(rows_picture, options, [source, run_rows.file])

    train = run_rows.parts["train"]
    result = shapley_values(model.means, row, train, recipe.encoder.places, recipe.encoder.time)
    if not np.isfinite(result.parts).all():
        raise UserError(f"the prediction for row {wanted} is not a number. Look for huge values in its inputs")
    table = _table(result, row, with_factors=model.head.deviance_power is not None)
    quantity = f"the {'mean' if model.has_distribution else 'prediction'} of {about['target']}"
    exposure = "" if row.exposure is None else f" with {recipe.exposure} = {exact(row.exposure[0])}"
    title = f"Row {number} of {source.name}: {quantity} is {format_number(result.mean)}{exposure}"
    if about["simulated"]:
        title += " (simulated data)"
    print(*notes, f"{title}.", sep="\n")
    baseline = format_number(result.baseline)
    print(f"The baseline is {baseline}, the average for {result.background_rows} training rows{exposure}.")
    if row.info["outside"][0] or model.unfamiliar(row)[0]:
        print("This row is unlike the training rows, so its mean is an extrapolation.")
    _print_parts(table, result, count)
    files.write_table(table_file, table.assign(simulated=True) if about["simulated"] else table)
    draw_waterfall(_largest(table, min(count, MAX_BARS)), result, title, quantity, picture)
    print(f"Picture: {picture}\nEvery input: {table_file}")
    print("\nThe training rows that influence it most:")
    explain_rows.show(loaded, run_rows, row, count, title, rows_picture)


def _print_parts(table: pd.DataFrame, result: Breakdown, count: int) -> None:
    """Print the `count` largest parts, and what their columns mean."""
    formats: Any = {"part": partial(format_number, sign="+"), "error": "{:.2g}".format, "factor": "{:.3f}".format}
    text = _largest(table, count).to_string(index=False, formatters=formats, na_rep="")
    print("", text, "", sep="\n")
    total = format_number(result.mean - result.baseline, "+")
    print(
        f"part: the input's Shapley value. The parts add up to {total}, the mean less the baseline. "
        "error: the standard error that sampling leaves in a part."
    )
    if "factor" in table and result.geometric_baseline:
        print(
            f"factor: the same as a multiplier. The factors take {format_number(result.geometric_baseline)}, "
            "the geometric average for those rows, to the mean."
        )


def _find_row(rows: Rows, number: int, source: Path) -> Rows:
    numbers = rows.info["row"]
    if number not in set(numbers):
        raise UserError(f"{source} has no row {number}. Give --row a number from {numbers.min()} to {numbers.max()}")
    return rows[np.flatnonzero(numbers == number)]


def _table(result: Breakdown, row: Rows, with_factors: bool) -> pd.DataFrame:
    """A line for each input, with the largest part first."""
    assert row.raw is not None
    cells = {name: cell_text(row.raw[name].iloc[0], length=None) for name in result.parts.index}
    table = pd.DataFrame({"value": cells, "part": result.parts, "error": result.errors})
    if with_factors and result.factors is not None:
        table["factor"] = result.factors
    return table.sort_values("part", key=abs, ascending=False, kind="stable").reset_index(names="input")


def _largest(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """The first lines as they are shown, and one for all the others, so that the parts still add up."""
    shown = table[:count]
    rest = table[count:]
    if len(rest):
        others = {"input": counted(len(rest), "other input"), "value": "", "part": rest["part"].sum()}
        if "factor" in table:
            others["factor"] = rest["factor"].prod()
        shown = pd.concat([shown, pd.DataFrame([others])], ignore_index=True)
    return shown.assign(input=shown["input"].map(_shorten), value=shown["value"].map(_shorten))


def _shorten(text: str) -> str:
    return cell_text(text) if text else ""
