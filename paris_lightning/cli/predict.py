"""`paris predict`: predictions from a finished run, for a new file."""

import argparse
import re
import sys
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TextIO

from paris_lightning.basics import files
from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, with_and
from paris_lightning.cli import failure
from paris_lightning.cli.options import add_force, add_trust_code
from paris_lightning.cli.predict_output import check_output, picture_file
from paris_lightning.cli.progress import Progress, announce
from paris_lightning.errors import UserError
from paris_lightning.runs.folder import read_metrics
from paris_lightning.runs.prediction import load, predict

if TYPE_CHECKING:
    import pandas as pd

LIST_OPTIONS = {
    "quantiles": ("LEVELS", "add these quantiles, such as 0.5,0.99"),
    "above": ("VALUES", "add the probability of a value strictly above each of these, such as 500,1000"),
    "below": ("VALUES", "add the probability of a value strictly below each of these, such as -50,-100"),
    "layer": ("A:B", "add the expected part of the value between A and B, such as 1000:5000 or 1000:inf"),
}
"""The options that take a comma-separated list, each with its placeholder and its help."""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=failure.program("predict"), description="Predict new rows with the model of a finished run."
    )
    parser.add_argument("run", type=files.user_path, metavar="RUN", help="the folder of a run, or its model file")
    parser.add_argument(
        "source",
        type=files.user_path,
        nargs="?",
        metavar="INPUT",
        help="a table of new rows, a series' history, or a file or folder of OMNI data or NOAA's feeds",
    )
    for name, (placeholder, meaning) in LIST_OPTIONS.items():
        parser.add_argument(f"--{name}", action="append", default=[], metavar=placeholder, help=meaning)
    parser.add_argument(
        "--interval", metavar="LEVEL", help="the probability between y_low and y_high (default: the run's interval)"
    )
    parser.add_argument(
        "--since", metavar="TIME", help="for a series, replay the forecasts from every label since this time"
    )
    parser.add_argument(
        "--horizon", type=int, metavar="STEPS", help="for a series, forecast fewer steps than were fitted"
    )
    combined = parser.add_mutually_exclusive_group()
    for name, what in {"sum": "total", "max": "largest value", "min": "smallest value"}.items():
        meaning = f"write one line, with the distribution of the rows' {what}"
        combined.add_argument(f"--{name}", dest="combine", action="store_const", const=name, help=meaning)
    parser.add_argument(
        "--by", metavar="COLUMNS", help="with --sum, --max or --min, write a line for each value of these columns"
    )
    parser.add_argument("--live", action="store_true", help="forecast Dst from NOAA's newest solar wind")
    parser.add_argument("--url", metavar="URL", help="with --live, the address of NOAA's service, or of a mirror")
    parser.add_argument(
        "--timeout", type=float, default=30, metavar="SECONDS", help="with --live, how long to wait (default: 30)"
    )
    parser.add_argument(
        "-o", "--output", type=files.user_path, metavar="FILE.csv", help="where to write (default: the standard output)"
    )
    add_force(parser)
    add_trust_code(parser)
    return parser


def _join_negative_values(arguments: Sequence[str]) -> list[str]:
    """Turn `--below -50,-100` into `--below=-50,-100`, since argparse would take the value for an option."""
    result: list[str] = []
    for argument in arguments:
        previous = result[-1].removeprefix("--") if result else None
        if previous in (*LIST_OPTIONS, "interval") and re.match(r"-[\d.]", argument):
            argument = f"{result.pop()}={argument}"
        result.append(argument)
    return result


def _questions(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `predict` that say which quantiles, probabilities and interval are wanted."""
    questions: dict[str, Any] = {"interval": options.interval}
    for name in LIST_OPTIONS:
        questions[name] = [item for text in getattr(options, name) for item in text.split(",")]
    return questions


def thousands_notes(option: str, texts: Sequence[str]) -> list[str]:
    """A note for each list of thresholds, such as 1,500, in which a comma could also separate thousands."""
    notes: list[str] = []
    for text in texts:
        values = text.split(",")
        pairs = (f"{left},{right}" for left, right in pairwise(values))
        if any(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}(\.\d+)?", pair) for pair in pairs):
            sentence = (
                f"{option} {text} means {len(values)} thresholds, {with_and(values)}. "
                "If a comma was meant to separate thousands, leave it out."
            )
            notes.append(Note("thousands_separator", sentence, "warning", option=option, thresholds=values))
    return notes


def _forecast_live(options: argparse.Namespace, progress: Progress) -> tuple["pd.DataFrame", list[str]]:
    from paris_lightning.spaceweather import live_command

    progress.status("fetching the newest solar wind")
    picture = picture_file(options, "live.png")
    load_run = partial(load, options.run, options.trust_code, **_questions(options))
    return live_command.forecast(options.run, load_run, options.url, options.timeout, picture)


def _predict_file(options: argparse.Namespace, progress: Progress) -> tuple["pd.DataFrame", list[str]]:
    return predict(
        options.run,
        options.source,
        trust_code=options.trust_code,
        since=options.since,
        horizon=options.horizon,
        picture=None if options.combine else partial(picture_file, options, "forecast.png"),
        combine=options.combine,
        by=options.by.split(",") if options.by else (),
        monitor=progress,
        **_questions(options),
    )


def _check_options(options: argparse.Namespace) -> None:
    """Refuse options that do not go together, and a run or an input that is not there."""
    if options.live == bool(options.source):
        raise UserError("give either an INPUT to predict from, or --live")
    if options.live and (options.combine or options.by or options.since):
        raise UserError("--live gives each coming hour. For --sum, --max, --min or --since, give a file")
    if options.live and options.horizon is not None:
        raise UserError("--live gives each hour that the model was fitted for. Leave out --horizon")
    if options.url and not options.live:
        raise UserError("--url is where --live fetches from. Add --live, or leave it out")
    if not options.run.is_file():
        read_metrics(options.run)
    if options.source:
        files.check_exists(options.source)


def _write(table: "pd.DataFrame", notes: list[str], options: argparse.Namespace, messages: TextIO) -> None:
    """Write the table, and print the notes to `messages`."""
    if options.output:
        check_output(options, list(table))
        with Progress(messages, live=not files.is_stream(options.output)) as progress:
            progress.status(f"writing {counted(len(table), 'prediction')}")
            files.write_table(options.output, table)
        notes = [*notes, f"Wrote {counted(len(table), 'prediction')} to {options.output}"]
    messages.writelines(f"{note}\n" for note in notes)
    if not options.output and not options.live:
        files.print_table(table)


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:
        arguments = sys.argv[1:]
    options = build_parser().parse_intermixed_args(_join_negative_values(arguments))
    failure.interrupt_on_terminate()
    with failure.command():
        _check_options(options)
        prints_table = files.descriptor_of(options.output) == 1 if options.output else not options.live
        messages = sys.stderr if prints_table else sys.stdout
        announce(f"predicting {options.source or 'the coming hours'} with the model in {options.run}", messages)
        with Progress(messages) as progress:
            if options.output:
                check_output(options)
            table, notes = _forecast_live(options, progress) if options.live else _predict_file(options, progress)
        notes = [*notes, *thousands_notes("--above", options.above), *thousands_notes("--below", options.below)]
        _write(table, notes, options, messages)
