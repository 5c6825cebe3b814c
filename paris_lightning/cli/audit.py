"""`paris audit`: which cells of a table are wrong, and which are only rare."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from paris_lightning.basics import machine
from paris_lightning.cli import failure
from paris_lightning.errors import UserError, whole

if TYPE_CHECKING:
    from paris_lightning.cli.console import Progress

OUTPUTS = {
    "audit.csv": rb"row,y,expected,score,verdict,reason(,column)?\n",
    "report.html": rb"(?s)<!doctype.*<title>Audit of ",
}
"""How ours begin. A cleaned.csv is ours if it lies beside them."""


def check_output(output: Path, inputs: list[Path]) -> None:
    """An earlier audit is replaced, but never an input or a file of the user's."""
    if output.exists() and not output.is_dir():
        raise UserError(f"{output} is a file. Set --output to a folder")
    ours = {
        name: (output / name).is_file() and re.match(mark, (output / name).read_bytes())
        for name, mark in OUTPUTS.items()
    }
    for name, is_ours in {**ours, "cleaned.csv": any(ours.values())}.items():
        if (file := output / name).exists():
            if any(source.exists() and file.samefile(source) for source in inputs):
                raise UserError(f"{file} is an input, and the audit would replace it. Choose another --output")
            if not is_ours:
                raise UserError(f"{file} is not from an audit, which would replace it. Choose another --output")


def audit_file(settings: dict[str, Any], output: Path, seed: int, monitor: "Progress") -> list[str]:
    """Write the three files, and give the lines that sum them up. `settings` are those of `data=table`."""
    with machine.light_imports():
        from paris_lightning.auditing import datasets, inputs, page, reasons
        from paris_lightning.basics.files import atomic, write_text
        from paris_lightning.cli.console import of_pooled_rows
        from paris_lightning.contracts import Context
        from paris_lightning.runs.folder import write_table
        from paris_lightning.tables.files import copying
        from paris_lightning.tables.files.settings import words
        from paris_lightning.tables.source import TableSource

    # A stand-in among the targets is for the audit to find, so the reader must keep it.
    own: dict[str, Any] = {"bounds": "none", "numeric": [*words("numeric", settings["numeric"]), settings["target"]]}
    source = TableSource(**settings | own)
    check_output(output, [path for path in (source.path, source.val_path) if path])
    dataset, context = source.load("all", monitor), Context(seed, monitor=monitor)
    for note in of_pooled_rows(dataset.notes):
        monitor.say(note)
    output.mkdir(parents=True, exist_ok=True)
    with machine.limited_threads(machine.threads()):
        found = inputs.with_inputs(datasets.auditor_of(dataset, context), dataset.recipe, context)
        errors = datasets.effect(dataset, found, context)
    table, grid = found.table, source.grid()
    cells = copying.cells_of(grid, page.worst(table)["row"].to_numpy())
    write_table(output / "audit.csv", table)
    with atomic(output / "cleaned.csv") as partial:
        partial.write_bytes(copying.csv_without(grid, table["row"][found.wrong].to_numpy()))
    write_text(
        output / "report.html", page.as_page(source.path.name, dataset.target, table, cells, found.notes, errors)
    )
    counts = ", ".join(f"{(table['verdict'] == verdict).sum():,} {verdict}" for verdict in page.shown(table))
    worst = [
        f"  row {line.row}, {line.verdict}: " + f"{line.y:.10g} is " * (line.column == dataset.target) + line.reason
        for line in page.worst(table)[:5].itertuples()
    ]
    return [
        "",
        f"{len(table):,} labels: {counts}.",
        *worst,
        *[f"The wrong rows hold {reasons.share_of_total(table)} of the total. {page.KEEPING}"]
        * bool(found.wrong.any()),
        *found.notes,
        "",
        f"Report: {output / 'report.html'}",
        f"Every row's verdict: {output / 'audit.csv'}",
        f"Without the wrong rows: {output / 'cleaned.csv'}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog=failure.program("audit"),
        description="Tell a table's wrong labels from its rare ones. Writes report.html, cleaned.csv and audit.csv.",
    )
    add = parser.add_argument
    add("file", metavar="FILE", help="CSV, TSV, Parquet, ARFF, xlsx, xls or ods")
    add("settings", nargs="*", metavar="data.KEY=VALUE", help="as in a run on a table, such as data.ignore=[id]")
    add("--target", required=True, metavar="COLUMN", help="the column whose labels are audited")
    add("--trusted", metavar="FILE", help="a few hundred rows whose labels are right")
    add("--output", required=True, type=Path, metavar="FOLDER")
    add("--seed", type=int, default=0)
    options = parser.parse_intermixed_args()
    failure.interrupt_on_terminate()
    with failure.command():
        from paris_lightning.cli.console import Stages
        from paris_lightning.cli.overrides import table_settings

        settings = table_settings(options.settings)
        if settings["test_path"] is not None:
            raise UserError("an audit judges every row of its file, and has no test rows. Leave out data.test_path")
        settings |= {
            "path": options.file,
            "target": options.target,
            "val_path": options.trusted or settings["val_path"],
        }
        with Stages() as progress:
            lines = audit_file(settings, options.output.expanduser(), whole("--seed", options.seed, 0), progress)
        print(*lines, sep="\n")
