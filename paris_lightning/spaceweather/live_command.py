"""The parts of `paris predict` that know of storms: the --live forecast, and which files a storm model reads."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from paris_lightning.errors import UserError, number
from paris_lightning.spaceweather.files.loading import find_feeds, find_files, format_file

if TYPE_CHECKING:
    import pandas as pd


def input_files(source: Path) -> list[Path]:
    """Every file that may be read for `source`: itself, the data and feeds in it, and the listings' format files."""
    files = [source]
    with suppress(UserError):  # a folder that only a source of the user's own can read
        files = find_files(source)
    format_files = filter(None, map(format_file, files))
    return [source, *files, *format_files, *find_feeds(source)]


def forecast(
    run: Path, load: Callable, url: str | None, timeout: float, picture: Path | None
) -> tuple["pd.DataFrame", list[str]]:
    """Forecast Dst from NOAA's newest solar wind, and draw it. Return the table and the lines to print.

    `load` is `runs.prediction.load`, with the run and the user's questions already given.
    """
    from paris_lightning.spaceweather.files import live
    from paris_lightning.spaceweather.forecast import outlook
    from paris_lightning.spaceweather.inputs import StormRecipe

    loaded = load(also=outlook.QUESTIONS)
    recipe = loaded.recipe
    level = loaded.level
    if not isinstance(recipe, StormRecipe):
        raise UserError(f"--live forecasts Dst, and {run} was not trained on storms. Give it a file instead")
    url = url or live.SERVICE
    fetched = live.fetch(url, number("--timeout", timeout), with_dst=recipe.reads_dst)
    rows, notes = recipe.build_rows(fetched.series, f"the feed at {url}", fetched.notes)
    table, notes = loaded.answer_each_row(rows, notes)
    lines = [*outlook.format_lines(table, fetched, level), "", *notes, f"History: {fetched.history}"]
    if picture is not None:
        outlook.draw(table, fetched, level, picture)
        lines.append(f"Picture: {picture}")
    return table, lines
