"""`paris predict`: predictions from a finished run, for a new file."""

import argparse
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from paris_lightning.cli import failure
from paris_lightning.errors import UserError, number
from paris_lightning.runs.prediction import load, predict

if TYPE_CHECKING:
    import pandas as pd

LISTS = {
    "quantiles": ("LEVELS", "add these quantiles, such as 0.5,0.99"),
    "above": ("VALUES", "add the chance of a value above each, such as 500,1000"),
    "below": ("VALUES", "add the chance of a value below each, such as -50,-100"),
}


def _questions(options: argparse.Namespace) -> dict[str, Any]:
    lists = {name: [item for text in getattr(options, name) for item in text.split(",")] for name in LISTS}
    return lists | {"interval": options.interval}


def _glued(arguments: list[str]) -> list[str]:
    """argparse would take the -50,-100 of `--below -50,-100` for an option."""
    result: list[str] = []
    for argument in arguments:
        if result and result[-1].removeprefix("--") in (*LISTS, "interval") and re.match(r"-[\d.]", argument):
            argument = f"{result.pop()}={argument}"
        result.append(argument)
    return result


def _live(options: argparse.Namespace) -> tuple["pd.DataFrame", list[str]]:
    from paris_lightning.spaceweather.files import live
    from paris_lightning.spaceweather.forecast import outlook
    from paris_lightning.spaceweather.inputs import StormRecipe

    recipe, apply, level = load(options.run, options.trust_code, also=outlook.QUESTIONS, **_questions(options))
    if not isinstance(recipe, StormRecipe):
        raise UserError(f"--live forecasts Dst, and {options.run} was not trained on storms. Give it a file instead")
    url, timeout = options.url or live.SERVICE, number("--timeout", options.timeout)
    fetched = live.fetch(url, timeout, recipe.reads_dst)
    rows, notes = recipe.rows(fetched.series, f"the feed at {url}")
    table, notes = apply(rows, [notes[0], *fetched.notes, *notes[1:]])
    lines = outlook.lines(table, fetched, level)
    picture = options.output.with_suffix(".png") if options.output else options.run / "live.png"
    picture.parent.mkdir(parents=True, exist_ok=True)
    outlook.draw(table, fetched, level, picture)
    return table, [*lines, "", *notes, f"History: {fetched.history}", f"Picture: {picture}"]


def check_output(output: Path, run: Path, source: Path | None) -> None:
    """Refuse an output that would replace the input or a file of the run."""
    from paris_lightning.runs.folder import RESULTS
    from paris_lightning.runs.job import METRICS, SETTINGS
    from paris_lightning.spaceweather.files.loading import find_feeds, find_files, format_file

    if output.is_dir():
        raise UserError(f"{output} is a folder. Give --output a file name, such as {output / 'forecast.csv'}")
    if source and output.exists() and source.exists():
        inputs = [source]
        with suppress(UserError):  # a folder that only a source of the user's own can read
            inputs = find_files(source)
        inputs += [layout for file in inputs if (layout := format_file(file))]
        if any(map(output.samefile, [source, *inputs, *find_feeds(source)])):
            raise UserError(f"{output} is the input. Give --output another name")
    if output.name in (METRICS, SETTINGS, *RESULTS) and output.resolve().parent == run.resolve():
        raise UserError(f"{output} belongs to the run. Give --output another name")
    if output.suffix.lower() in (".xlsx", ".xls", ".parquet", ".ubj", ".png"):
        raise UserError(f"the output is CSV text. Give --output a name such as {output.with_suffix('.csv')}")


def main() -> None:
    def path(text: str) -> Path:
        return Path(text).expanduser()

    parser = argparse.ArgumentParser(
        prog=failure.program("predict"), description="Predict new rows with the model of a finished run."
    )
    parser.add_argument("run", type=path, metavar="RUN_FOLDER", help="the folder that the run printed when it ended")
    parser.add_argument(
        "source",
        type=path,
        nargs="?",
        metavar="INPUT",
        help="a table; for a storm model, a file of OMNI data or of NOAA's feeds, or a folder of them",
    )
    for name, (values, meaning) in LISTS.items():
        parser.add_argument(f"--{name}", action="append", default=[], metavar=values, help=meaning)
    parser.add_argument("--interval", metavar="LEVEL", help="the share between y_low and y_high (default: the run's)")
    parser.add_argument("--live", action="store_true", help="forecast Dst from NOAA's newest solar wind")
    parser.add_argument("--url", help="for --live: the address of NOAA's service, or of a mirror")
    parser.add_argument("--timeout", type=float, default=30, help="for --live: seconds to wait (default: 30)")
    parser.add_argument("-o", "--output", type=path, metavar="FILE.csv", help="where to write (default: print them)")
    parser.add_argument("--trust-code", action="store_true", help="import the classes of your own that the run names")
    options = parser.parse_intermixed_args(_glued(sys.argv[1:]))
    failure.interrupt_on_terminate()
    with failure.command():
        from paris_lightning.runs.folder import table_text, write_table

        if options.live == bool(options.source):
            raise UserError("give either an INPUT to predict from, or --live")
        if options.url and not options.live:
            raise UserError("--url is where --live fetches from. Add --live, or leave it out")
        if options.output:
            check_output(options.output, options.run, options.source)
        if options.live:
            table, notes = _live(options)
        else:
            table, notes = predict(options.run, options.source, trust_code=options.trust_code, **_questions(options))
        if options.output:
            options.output.parent.mkdir(parents=True, exist_ok=True)
            write_table(options.output, table)
            print(*notes, f"Wrote {len(table):,} prediction{'s' * (len(table) != 1)} to {options.output}", sep="\n")
        elif options.live:
            print(*notes, sep="\n")
        else:
            sys.stderr.writelines(f"{note}\n" for note in notes)
            sys.stdout.write(table_text(table))
