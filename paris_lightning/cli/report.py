"""`paris report SWEEP_FOLDER` compares finished runs in tables, figures and one HTML page."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from paris_lightning.basics import machine
from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import listed
from paris_lightning.cli.failure import command, program
from paris_lightning.cli.options import add_force
from paris_lightning.cli.progress import Progress, announce
from paris_lightning.errors import UserError


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=program("report"),
        description="Compare finished runs. It writes CSV and LaTeX tables, PDF and PNG figures, and one HTML page.",
    )
    add = parser.add_argument
    add("folders", nargs="+", type=Path, metavar="SWEEP_FOLDER", help="the folders to search for runs, at any depth")
    add("--output", type=Path, metavar="FOLDER", help="where to write (default: report/ in the first folder)")
    add("--baseline", metavar="VARIANT", help="the variant to compare with (default: the matching mse variant)")
    add("--wandb", metavar="PROJECT", help="also log a summary run to this W&B project, or to ENTITY/PROJECT")
    add("--wandb-rows", action="store_true", help="also log the figures that show single rows of your own tables")
    add_force(parser)
    return parser


def report(folders: list[Path], options: argparse.Namespace, progress: Progress) -> None:
    """Read the runs, write the report, print its summary, and log it to W&B if asked."""
    with machine.light_imports():
        from paris_lightning.report.comparison.grouping import group_runs
        from paris_lightning.report.comparison.pool import pool_of
        from paris_lightning.report.comparison.runs import existing_model_page, find_runs

    page = existing_model_page(folders[0]) if len(folders) == 1 and not options.output else None
    if page:
        progress.say(f"This model has no test rows to compare, and a report of its own.\n\nReport: {page}")
        return
    output = (options.output or folders[0] / "report").expanduser()
    progress.status("reading the runs")
    runs, notes = find_runs(folders)
    studies = group_runs(runs, options.baseline)
    pool = pool_of(studies)
    if len(studies) > 1 and pool is None:
        names = "; ".join(study.title for study in studies)
        text = f"The runs are on different data, and share too few variants to be pooled: {names}."
        notes.insert(0, Note("several_studies", text))
    if output.exists() and not output.is_dir():
        raise UserError(f"{output} is a file. Set --output to a folder")
    output.mkdir(parents=True, exist_ok=True)

    with machine.light_imports():  # these load matplotlib, which is slow, so bad input is refused first
        from paris_lightning.report.comparison.output import as_summary, write_report
        from paris_lightning.report.comparison.sections import build_sections

    sections = build_sections(studies, pool, progress)
    page = write_report(output, sections, notes, options.force)
    progress.say(f"{as_summary(sections, notes)}\n\nReport: {page.resolve()}")
    if options.wandb is not None:
        from paris_lightning.report.comparison.summary_run import log_summary

        progress.status("logging to W&B")
        entity, _, project = options.wandb.rpartition("/")
        sweep = folders[0].resolve().name
        for section in sections:
            notes = log_summary(
                section, project=project, entity=entity or None, sweep=sweep, folder=output, rows=options.wandb_rows
            )
            for note in notes:
                progress.say(note)


def main(arguments: Sequence[str] | None = None) -> None:
    options = build_parser().parse_args(arguments)
    folders = [folder.expanduser() for folder in options.folders]
    with command():
        for folder in folders:
            if not folder.is_dir():
                raise UserError(f"{folder} is not a folder. Give the folder that a sweep printed when it ended")
        announce(f"comparing the runs in {listed(map(str, folders))}")
        with Progress() as progress:
            report(folders, options, progress)
