"""python -m paris_lightning.predict: predictions from a finished run, for a new file."""

import argparse
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from paris_lightning import machine
from paris_lightning.cli import failure
from paris_lightning.errors import UserError

if TYPE_CHECKING:
    import pandas as pd


def predict(run: Path, source: Path, *, trust_code: bool = False) -> tuple["pd.DataFrame", list[str]]:
    """A line for each row of `source` that the model of `run` can predict, and notes for the user."""
    with machine.light_imports():
        from paris_lightning.evaluation.intervals import Intervals
        from paris_lightning.runs.folder import read_metrics
        from paris_lightning.runs.model_file import load_model
        from paris_lightning.runs.writing import prediction_table

        read_metrics(run)  # refuses an unfinished run, and a newer format
        predictor, recipe, about = load_model(run, trust_code)
    model = getattr(predictor, "inner", predictor)
    if hasattr(model, "needs_dst") and hasattr(recipe, "needs_dst"):
        recipe = replace(recipe, needs_dst=model.needs_dst, needs_wind=getattr(model, "needs_wind", True))
    rows, notes = recipe.read(source)
    table = prediction_table(predictor, rows, Intervals(**about["intervals"]) if about.get("intervals") else None)
    if table["y_true"].isna().all():
        table = table.drop(columns="y_true")
    if about["simulated"]:
        table["simulated"] = True
        notes = [*notes, "The model was trained on SIMULATED data, and predicts nothing real."]
    return table, notes


def check_output(output: Path, run: Path, source: Path) -> None:
    """Refuse an output that would replace the input or a file of the run."""
    from paris_lightning.runs.folder import RESULTS
    from paris_lightning.runs.job import METRICS, SETTINGS
    from paris_lightning.spaceweather.files.loading import find_files, format_file

    if output.is_dir():
        raise UserError(f"{output} is a folder. Give --output a file name, such as {output / 'forecast.csv'}")
    if output.exists() and source.exists():
        inputs = [source]
        with suppress(UserError):  # a folder that only a source of the user's own can read
            inputs = find_files(source)
        inputs += [layout for file in inputs if (layout := format_file(file))]
        if any(map(output.samefile, [source, *inputs])):
            raise UserError(f"{output} is the input. Give --output another name")
    if output.name in (METRICS, SETTINGS, *RESULTS) and output.resolve().parent == run.resolve():
        raise UserError(f"{output} belongs to the run. Give --output another name")
    if output.suffix.lower() in (".xlsx", ".xls", ".parquet", ".ubj"):
        raise UserError(f"the output is CSV text. Give --output a name such as {output.with_suffix('.csv')}")


def main() -> None:
    def path(text: str) -> Path:
        return Path(text).expanduser()

    parser = argparse.ArgumentParser(
        prog="python -m paris_lightning.predict", description="Predict new rows with the model of a finished run."
    )
    parser.add_argument("run", type=path, metavar="RUN_FOLDER", help="the folder that the run printed when it ended")
    parser.add_argument(
        "source",
        type=path,
        metavar="INPUT",
        help="a table; for a storm model, OMNI yearly files, an OMNIWeb listing, a CDAWeb CSV, or a folder of them",
    )
    parser.add_argument("-o", "--output", type=path, metavar="FILE.csv", help="where to write (default: print them)")
    parser.add_argument("--trust-code", action="store_true", help="import the classes of your own that the run names")
    options = parser.parse_args()
    failure.interrupt_on_terminate()
    with failure.command():
        from paris_lightning.runs.folder import table_text, write_table

        if options.output:
            check_output(options.output, options.run, options.source)
        table, notes = predict(options.run, options.source, trust_code=options.trust_code)
        if options.output:
            options.output.parent.mkdir(parents=True, exist_ok=True)
            write_table(options.output, table)
            print(*notes, f"Wrote {len(table):,} prediction{'s' * (len(table) != 1)} to {options.output}", sep="\n")
        else:
            sys.stderr.writelines(f"{note}\n" for note in notes)
            sys.stdout.write(table_text(table))


if __name__ == "__main__":
    main()
