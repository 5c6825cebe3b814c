"""`paris audit`: which cells of a table are wrong, and which are only rare."""

import argparse
import json
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from paris_lightning.basics import files, machine
from paris_lightning.basics.advice import AdviceError
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.cli import failure
from paris_lightning.cli.options import add_force, add_table_file
from paris_lightning.cli.progress import Progress, announce
from paris_lightning.errors import UserError, whole

if TYPE_CHECKING:
    import pandas as pd

OUTPUTS = ("audit.csv", "cleaned.csv", "report.html")
MAX_PRINTED_SUSPECTS = 5
RECEIPT = ".audit.json"
"""Holds the fingerprint of each output as it was written, so that the next audit can tell whether it was edited."""
SIGNATURES = {
    "audit.csv": rb"row,y,expected,score,verdict,reason(,column)?\n",
    "report.html": rb"(?s)<!doctype.*<title>Audit of ",
}
"""How our outputs begin, for a folder with no receipt. Nothing marks a cleaned.csv, so there it is never replaced."""


def _read_receipt(output: Path) -> dict[str, str]:
    with suppress(OSError, ValueError):
        receipt = json.loads(files.real_path(output / RECEIPT).read_text(encoding="utf-8"))
        if isinstance(receipt, dict):
            return receipt
    return {}


def _is_unedited_output(name: str, receipt: dict[str, str], file: Path) -> bool:
    if name in receipt:
        return files.fingerprint(file.read_bytes()) == receipt[name]
    return name in SIGNATURES and files.begins_with(SIGNATURES[name])(file)


def check_output(output: Path, inputs: list[Path], force: bool) -> None:
    """Refuse to replace an input, a run's file, or a file that the user wrote or edited. An earlier audit may go."""
    from paris_lightning.runs.folder import protected_files

    receipt = _read_receipt(output)
    protected = protected_files(files.real_path(output))
    protected |= dict.fromkeys(inputs, "is an input, and the audit would replace it")
    for name in OUTPUTS:
        files.check_output(
            output / name,
            "Choose another --output",
            protected=protected,
            replaceable=partial(_is_unedited_output, name, receipt),
            otherwise="is not from an audit, or has been edited since, and this audit would replace it",
            force=force,
        )


def _write_outputs(output: Path, contents: dict[str, bytes]) -> None:
    receipt = _read_receipt(output)
    for name, content in contents.items():
        files.write_bytes(output / name, content)
        receipt[name] = files.fingerprint(content)
        files.write_json(output / RECEIPT, receipt)


def audit_file(settings: dict[str, Any], output: Path, seed: int, monitor: Progress, force: bool = False) -> list[str]:
    """Write the three files, and return the lines that sum them up. `settings` are those of `data=table`."""
    with machine.light_imports():
        from paris_lightning.contracts import Context
        from paris_lightning.tables.files import copying
        from paris_lightning.tables.files.settings import words
        from paris_lightning.tables.source import TableSource

    # A sentinel value such as -999 among the labels is for the audit to find, so the reader must keep it.
    numeric = [*words("numeric", settings["numeric"]), settings["target"]]
    settings = {**settings, "bounds": "none", "numeric": numeric}
    source = TableSource(**settings)
    input_files = [path for path in (source.path, source.val_path) if path]
    check_output(output, input_files, force)
    dataset = source.load("all", monitor)
    context = Context(seed, monitor=monitor)
    for note in dataset.notes:
        monitor.say(note)
    monitor.status("loading libraries")
    with machine.light_imports():
        from paris_lightning.diagnostics.auditing import datasets, inputs, page, reasons

    files.real_path(output).mkdir(parents=True, exist_ok=True)
    with machine.limited_threads(machine.threads()):
        found = inputs.with_inputs(datasets.auditor_of(dataset, context), dataset.recipe, context)
        errors = datasets.effect(dataset, found, context)
    monitor.status("writing the report")
    table = found.table
    grid = source.grid()
    cells = copying.cells_of(grid, page.worst(table)["row"].to_numpy())
    report = page.as_page(source.path.name, dataset.target, table, cells, found.notes, errors)
    contents = {
        "audit.csv": files.table_text(table).encode(),
        "cleaned.csv": copying.csv_without(grid, table["row"][found.wrong].to_numpy()),
        "report.html": report.encode(),
    }
    check_output(output, input_files, force)  # a file may have been edited while the audit ran
    _write_outputs(output, contents)

    lines = ["", *_describe_verdicts(table, dataset.target)]
    if found.wrong.any():
        lines.append(f"The wrong rows hold {reasons.share_of_total(table)} of the total. {page.KEEPING}")
    lines += found.notes
    escaped = copying.escaped_columns(grid)
    if escaped:
        lines.append(
            f"In {counted(len(escaped), 'column')} of cleaned.csv ({listed(escaped)}), text that a spreadsheet "
            "would run as a formula now begins with an apostrophe."
        )
    return [
        *lines,
        "",
        f"Report: {output / 'report.html'}",
        f"Every row's verdict: {output / 'audit.csv'}",
        f"Without the wrong rows: {output / 'cleaned.csv'}",
    ]


def _describe_verdicts(table: "pd.DataFrame", target: str) -> list[str]:
    """A line that counts each verdict, and a line for each of the most suspect rows."""
    from paris_lightning.diagnostics.auditing import page

    counts = [f"{(table['verdict'] == verdict).sum():,} {verdict}" for verdict in page.shown(table)]
    lines = [f"{len(table):,} labels: {', '.join(counts)}."]
    for suspect in page.worst(table)[:MAX_PRINTED_SUSPECTS].itertuples():
        label = f"{suspect.y:.10g} is " if suspect.column == target else ""
        lines.append(f"  row {suspect.row}, {suspect.verdict}: {label}{suspect.reason}")
    return lines


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=failure.program("audit"),
        description="Tell a table's wrong labels from its rare ones. It writes report.html, cleaned.csv and audit.csv.",
    )
    add = parser.add_argument
    add_table_file(parser)
    add("settings", nargs="*", metavar="data.KEY=VALUE", help="how to read the table, such as data.decimal=comma")
    add("--target", required=True, metavar="COLUMN", help="the column whose labels are audited")
    add("--trusted", metavar="FILE", help="a file of a few hundred rows whose labels you know to be right")
    add("--output", required=True, type=Path, metavar="FOLDER", help="where to write")
    add_force(parser)
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")
    return parser


def _table_settings(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `TableSource` that the command line gives."""
    from paris_lightning.cli.overrides import table_settings

    settings = table_settings(options.settings)
    if settings["test_path"] is not None:
        raise UserError("an audit judges every row of its file, and has no test rows. Leave out data.test_path")
    if settings.get("horizon") is not None or settings.get("series") or settings.get("known"):
        raise UserError(
            "an audit judges each row by its own columns, and makes no forecasts. "
            "Leave out data.horizon, data.series and data.known"
        )
    trusted_file = options.trusted or settings["val_path"]
    return settings | {"path": options.file, "target": options.target, "val_path": trusted_file}


def main(arguments: Sequence[str] | None = None) -> None:
    options = build_parser().parse_intermixed_args(arguments)
    failure.interrupt_on_terminate()
    with failure.command():
        files.check_exists(files.user_path(options.file))
        announce(f"reading {options.file}, to audit {options.target} and the other numbers")
        settings = _table_settings(options)
        try:
            with Progress() as progress:
                seed = whole("--seed", options.seed, 0)
                lines = audit_file(settings, options.output.expanduser(), seed, progress, options.force)
        except AdviceError as error:
            if error.name == "data.target":
                error.name = "--target"
            raise
        print(*lines, sep="\n")
