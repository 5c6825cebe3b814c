"""`paris value`: what each source of a run's training rows is worth."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from paris_lightning.basics import files, machine
from paris_lightning.basics.notes import Note
from paris_lightning.basics.pages import BLUE, RED
from paris_lightning.basics.phrases import counted, printable
from paris_lightning.cli import failure
from paris_lightning.cli.options import add_force, add_trust_code
from paris_lightning.cli.progress import Progress, announce
from paris_lightning.errors import UserError
from paris_lightning.runs import folder

if TYPE_CHECKING:
    import pandas as pd

    from paris_lightning.contracts import Rows
    from paris_lightning.tables.recipe import TableRecipe

TABLE_SIGNATURE = rb".*,rows,worth,low,high,verdict"
"""An existing file is replaced only if it begins like this."""
MAX_SHOWN = 40
"""At most so many sources are printed and drawn. The file has them all."""
MAX_NAME_LENGTH = 30
COLOURS = {"helps": BLUE, "hurts": RED, "unclear": "#777777"}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="paris value", description="Say what each lab, vendor or year of a run's training rows is worth."
    )
    add = parser.add_argument
    add("run", type=files.user_path, metavar="RUN_FOLDER", help="the folder of a run on a table")
    add(
        "--by",
        required=True,
        metavar="COLUMN",
        help="the training file's column that names each row's source, even an ignored one",
    )
    add(
        "--for",
        dest="judges",
        type=files.user_path,
        metavar="FILE",
        help="judge by these trusted rows, at least 40 and better a few hundred (default: held-out rows)",
    )
    add("--check", action="store_true", help="test the verdicts by retraining without the sources that hurt")
    add("--train", "--data", type=files.user_path, metavar="FILE", help="the training file, if it has moved")
    add(
        "-o",
        "--output",
        type=files.user_path,
        metavar="FILE",
        help="where to write the table, with a picture beside it (default: RUN_FOLDER/value/values.csv)",
    )
    add_force(parser)
    add_trust_code(parser)
    return parser


def value(options: argparse.Namespace, metrics: dict[str, Any], progress: Progress) -> None:
    """Value each source of the run's training rows. Print the table, and write it with its picture."""
    with machine.light_imports():
        from paris_lightning.cli.outputs import check_table_and_picture
        from paris_lightning.diagnostics import sources
        from paris_lightning.runs import model_file, training_rows
        from paris_lightning.tables.contents import read_labels
        from paris_lightning.tables.recipe import TableRecipe

    run = options.run
    progress.status("reading the model and its training rows")
    model, recipe, about = model_file.load_model(run, options.trust_code)
    settings = folder.read_settings(run)
    if not isinstance(recipe, TableRecipe) or settings is None:
        raise UserError(f"paris value needs the run of a table, with its settings.yaml, and {run} is none. Give one")
    if options.by in ("rows", "worth", "low", "high", "verdict"):
        raise UserError(f"the answer has a column {options.by!r} of its own. Rename that column of the training file")
    rows = training_rows.load_rows(run, recipe, options.train, options.trust_code)
    parts = rows.parts
    head = rows.head
    file = rows.file
    if file is None:
        raise UserError(f"paris value reads --by from the training file, and {run} names none. Give it as --train FILE")
    output = options.output or run / "value" / "values.csv"
    picture = None if files.is_stream(output) else output.with_suffix(".png")
    if picture == output:
        raise UserError(f"--output names the table, and its picture goes beside it. Give {output.stem}.csv")
    inputs = [file, options.judges]
    check_table_and_picture(output, picture, TABLE_SIGNATURE, run=run, inputs=inputs, force=options.force)

    training_rows.check_file(rows, recipe, run)
    labels = read_labels(file, recipe.form, recipe.needed, options.by)
    notes: list[str] = []
    judges = parts["val"] if len(parts["val"]) and not options.check else None
    if options.judges is not None:
        judges, notes = _read_judges(options.judges, recipe)
    progress.status(f"valuing the sources of {counted(len(parts['train']), 'row')}")
    found = sources.Sources.of(model.predictor, parts["train"], head, labels, judges)
    table = found.table(options.by)
    judged_on = "the other sources' held-out rows"
    if judges is not None:
        origin = options.judges.name if options.judges else "validation"
        judged_on = f"{counted(len(judges), 'row')} of {origin}"
    notes.append(
        f"worth: how much the RMSE of {about['target']} on {judged_on} would rise without that source. "
        "low and high are its 95% interval."
    )
    if settings["keep"] is not None:
        notes.append("Only the rows that keep= chose are counted and valued.")
    if options.check:
        from paris_lightning.cli.retraining import Retraining

        table, note = found.checked(table, Retraining(run, settings, file, recipe, options.trust_code, progress))
        notes.append(note)

    shown = _extremes(table).assign(**{options.by: table[options.by].map(printable)})
    text = shown.to_string(index=False, float_format="{:.3g}".format, na_rep="")
    progress.say("\n".join([text, "", *notes]))
    files.write_table(output, table.assign(simulated=True) if metrics["simulated"] else table)
    if picture is not None:
        title = f"The worth of each {options.by} to {judged_on}"
        if metrics["simulated"]:
            title += " (simulated data)"
        draw(shown, title, f"rise in the RMSE of {about['target']} without it", picture)
        progress.say(f"Picture: {picture}\nEvery source: {output}")


def _read_judges(file: Path, recipe: "TableRecipe") -> tuple["Rows", list[str]]:
    """The rows of the `--for` file that can judge, and notes on reading it."""
    from paris_lightning.diagnostics.sources import labelled

    rows, notes = recipe.read(file)
    judges = labelled(rows)
    if not len(judges):
        raise UserError(f"{file} has no values of {recipe.target!r}, by which to judge. Add them")
    return judges, [note for note in notes if Note.of(note).code != "columns"]


def _extremes(table: "pd.DataFrame") -> "pd.DataFrame":
    """Of many sources, the worst and the best."""
    half = MAX_SHOWN // 2
    return table if len(table) <= MAX_SHOWN else table.iloc[[*range(half), *range(-half, 0)]]


def draw(table: "pd.DataFrame", title: str, quantity: str, file: Path) -> None:
    """Each source's worth with its interval, in the colour of its verdict."""
    import numpy as np
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(8, 1.6 + 0.3 * len(table)), layout="constrained")
        axes = figure.subplots()
        places = np.arange(len(table))
        for verdict, colour in COLOURS.items():
            mask = (table["verdict"] == verdict).to_numpy()
            if mask.any():
                axes.hlines(places[mask], table["low"][mask], table["high"][mask], colour)
                axes.plot(table["worth"][mask], places[mask], "o", color=colour, label=verdict)
        if "retrained_worth" in table and table["retrained_worth"].notna().any():
            axes.plot(table["retrained_worth"], places, "x", color="black", label="retrained without those marked")
        sources = zip(table.iloc[:, 0], table["rows"], strict=True)
        names = [f"{name[:MAX_NAME_LENGTH]} ({counted(rows, 'row')})" for name, rows in sources]
        axes.set_yticks(places, names)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set(ylim=(len(table) - 0.5, -0.5), xlabel=quantity)
        figure.suptitle(title)
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        files.write_picture(file, figure, dpi=130)


def main(arguments: Sequence[str] | None = None) -> None:
    options = build_parser().parse_args(arguments)
    failure.interrupt_on_terminate()
    with failure.command():
        metrics = folder.read_metrics(options.run)
        if options.judges:
            files.check_exists(options.judges)
        writes_to_stream = options.output is not None and files.is_stream(options.output)
        messages = sys.stderr if writes_to_stream else sys.stdout
        announce(f"valuing each {options.by} among the training rows of {options.run}", messages)
        with Progress(messages, live=not writes_to_stream) as progress:
            value(options, metrics, progress)
