"""`paris explain` of a forecast: how much of it is level, season, recent change and each other column."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd

from paris_lightning.basics import files
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.cli import explain_rows
from paris_lightning.cli.waterfall import draw_waterfall, format_number
from paris_lightning.contracts import Rows
from paris_lightning.diagnostics.forecast_parts import RECENT_CHANGE, SEASON, forecast_parts
from paris_lightning.diagnostics.shapley import Breakdown
from paris_lightning.errors import SettingError, UserError
from paris_lightning.runs import history
from paris_lightning.runs.model_file import load_model
from paris_lightning.tables.series.baseline import private
from paris_lightning.tables.series.recipe import ForecastRecipe, History
from paris_lightning.tables.series.replay import UnknownInputs

TABLE_SIGNATURE = rb"cause,part,error\b"
MEANINGS = (
    "level: the forecast at the series' present level, on average over the times of a season. "
    "season: the calendar, and what these times did in earlier seasons. "
    "recent change: the latest labels beside the level, and the latest errors. "
    "A column's part is the effect of its values, beside those at other times."
)


def explain_forecast(options: Namespace) -> None:
    """Print the parts of one series' forecast from the end of the `--input`, and write a table and a picture."""
    source = options.input
    if source is None:
        raise UserError(f"{options.run} forecasts a series. Give its history with --input, as you do to paris predict")
    model, recipe, about = load_model(options.run, options.trust_code)
    assert isinstance(recipe, ForecastRecipe)
    past = recipe.read_history(source)
    rows, notes = recipe.new_rows(past)
    wanted = _choose_forecasts(rows, recipe, options)
    name = history.series_names(wanted.info, recipe.series)[0]
    first_line = np.flatnonzero(history.series_names(rows.info, recipe.series) == name)[0]
    lines = first_line + wanted.info["horizon"].to_numpy() - rows.info["horizon"][first_line]
    folder = options.output or options.run / "explain"
    picture = folder / f"{source.name.partition('.')[0]}_rows_{lines[0]}_to_{lines[-1]}.png"
    explain_rows.check_outputs(picture, options, [source], TABLE_SIGNATURE)

    earlier = _earlier_forecasts(recipe, past, name)
    result = forecast_parts(model.means, recipe, wanted, earlier)
    title = _title(wanted, name, about["target"], result.mean)
    parts = _table(result)
    print(*notes, f"{title}.", _describe_average(wanted, earlier), "", sep="\n")
    shown = parts.drop(columns="error").assign(cause=parts["cause"].map(explain_rows.cell_text))
    print(shown.to_string(index=False, formatters={"part": lambda part: format_number(part, "+")}))
    print("", MEANINGS, sep="\n")
    files.write_table(picture.with_suffix(".csv"), parts)
    bars = shown[1:].rename(columns={"cause": "input"}).assign(value="")
    draw_waterfall(bars, result, title, about["target"], picture, ends=("level", "forecast"))
    print(f"Picture: {picture}\nTable: {picture.with_suffix('.csv')}")


def _choose_forecasts(rows: Rows, recipe: ForecastRecipe, options: Namespace) -> Rows:
    """The one that `--row` names, or else those of the `--series` up to the `--horizon`."""
    if options.row is None:
        is_chosen = _is_of_series(rows, recipe, options.series)
        horizon = recipe.horizon if options.horizon is None else options.horizon
        if not 1 <= horizon <= recipe.horizon:
            raise SettingError("--horizon", f"from 1 to {recipe.horizon}, for which the model was fitted", horizon)
        positions = np.flatnonzero(is_chosen & (rows.info["horizon"] <= horizon))
        if not len(positions):
            raise UserError("that series has no forecast so soon. Add rows that give its known columns")
    elif options.series is not None or options.horizon is not None:
        raise UserError("--row names one forecast, and --series and --horizon a total. Give only one kind")
    elif options.row.isdecimal() and int(options.row) < len(rows):
        positions = np.array([int(options.row)])
    else:
        raise SettingError("--row", f"a line of the output of paris predict, from 0 to {len(rows) - 1}", options.row)
    chosen = rows[positions]
    assert chosen.raw is not None
    assert rows.earlier is not None
    assert rows.earlier.raw is not None
    is_own = rows.earlier.raw[private("series")] == chosen.raw[private("series")][0]
    return replace(chosen, earlier=rows.earlier[np.flatnonzero(is_own)])


def _is_of_series(rows: Rows, recipe: ForecastRecipe, wanted: str | None) -> np.ndarray:
    names = history.series_names(rows.info, recipe.series)
    if wanted is None and names.nunique() == 1:
        return np.ones(len(rows), bool)
    is_named = (names == wanted) | (names.str.replace(", ", ",") == wanted)
    if not is_named.any():
        fault = "this is a panel" if wanted is None else f"no series is called {wanted!r}"
        raise UserError(f"{fault}. Give --series one of: {listed(map(repr, names.unique()), 5)}")
    return is_named.to_numpy()


def _earlier_forecasts(recipe: ForecastRecipe, past: History, name: str) -> Rows:
    """The series' forecasts from each label of its last long season."""
    table, panel, _ = past
    series = history.by_name(panel)[name]
    rows = recipe.forecasts(table, [series], lambda _, y: np.flatnonzero(np.isfinite(y))[-recipe.lags.long :])
    return UnknownInputs().leave_out(rows, recipe.known, recipe.exposure)


def _title(wanted: Rows, name: str, target: str, mean: float) -> str:
    first, *later = map(history.format_time, wanted.info["time"])
    quantity = f"mean of {target} at {first}"
    if later:
        quantity = f"expected total of {target} in the {len(wanted)} steps from {first} to {later[-1]}"
    opening = f"{history.format_name(name)}: the" if name else "The"
    return f"{opening} {quantity} is {format_number(mean)}"


def _describe_average(wanted: Rows, earlier: Rows) -> str:
    """What the forecast would be at the series' average, which shows whether its level is unusual."""
    assert wanted.raw is not None
    assert earlier.raw is not None
    labels = earlier.raw.groupby(private("origin"))[private("last")].first()
    usual = labels.mean() * wanted.raw[private("exposure")].sum()
    return f"At the average of its last {counted(len(labels), 'label')}, it would be {format_number(usual)}."


def _table(result: Breakdown) -> pd.DataFrame:
    """The level, and then the parts from the largest. They add up to the forecast."""
    parts = pd.DataFrame({"part": result.parts, "error": result.errors}).sort_values("part", key=abs, ascending=False)
    parts = parts.rename(index={SEASON: SEASON.strip(), RECENT_CHANGE: RECENT_CHANGE.strip()})
    level = pd.DataFrame({"part": result.baseline, "error": np.nan}, index=["level"])
    return pd.concat([level, parts]).reset_index(names="cause")
