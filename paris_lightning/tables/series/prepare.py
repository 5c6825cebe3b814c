"""Building the rows of a series: each is the forecast of one label, from one origin before it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed, with_and
from paris_lightning.basics.tails import detect_side
from paris_lightning.contracts import Dataset, Domain, Rows
from paris_lightning.errors import UserError
from paris_lightning.tables import leaks, splits, targets, timeline
from paris_lightning.tables.options import Options, without_row_counters
from paris_lightning.tables.parsing.column_types import WRITTEN
from paris_lightning.tables.parsing.dtypes import as_labels
from paris_lightning.tables.series.clock import DAY, Clock
from paris_lightning.tables.series.lags import INTERMITTENT_ZERO_SHARE, Lags, likeliest_seasons
from paris_lightning.tables.series.panel import Series, lay_out, quarter_days, rows_by_series, times_of
from paris_lightning.tables.series.recipe import OUTPUT_COLUMNS, ForecastRecipe, every_pair
from paris_lightning.tables.table import Roles, Table

MIN_FORECASTS = 20
"""A table must give so many forecasts to learn from."""
MIN_TIMES = 8
"""It must have labels at so many distinct times."""
MAX_ROWS = 40_000
"""So many forecasts are drawn to learn from."""
LARGE_LABELS = 100_000
LARGE_MAX_ROWS = 150_000
"""It takes the place of `MAX_ROWS` if the table has more than `LARGE_LABELS` labels."""
PLACEHOLDER_LAGS = Lags(short=1, long=1, naive_season=1, is_positive=False, is_intermittent=False, typical=1.0)
"""What a recipe holds until its lags have been read off the training labels."""
TIME_NAMES = ("year", "quarter", "month", "week", "day", "hour", "time", "period", "step", "t")
"""A table with no dates is forecast along its numeric column of such a name, if it has just one."""
ANSWER_COLUMNS = ("row", "y_true", "y_pred", "y_std", "y_low", "y_high", "y_mean")
"""The forecasts have these columns beside those that name the series, so none of the latter may have such a name."""
MIN_SCORED_SERIES = 20
"""Where a large panel is scored on some of its series, at least so many are kept."""
ROWS_PER_CATEGORY = 10
"""A column of labels is used only if it has so many rows for each of them, or has no more than two."""


@dataclass(frozen=True)
class SeriesDomain(Domain):
    """The series behind a dataset's rows, from which backtests make further forecasts."""

    table: Table
    panel: list[Series]
    horizon: int

    def description(self, dataset: Dataset) -> dict[str, int]:
        return {"horizon": 1, "forecast_horizon": self.horizon}

    def subsets(self, rows: Rows) -> dict[str, np.ndarray]:
        return {f"step_{steps}": positions for steps, positions in rows.info.groupby("horizon").indices.items()}


def build_forecasts(
    table: Table, roles: Roles, options: Options, horizon: int, test_fold: int | None = None
) -> Dataset:
    """With a `test_fold`, the forecasts from that stretch of time test, and only earlier labels are learned."""
    target = str(roles.target)
    _check_roles(roles)
    table, markers, label_notes = targets.mask_sentinel_labels(table, target, keep=target in roles.numeric)
    time, is_date = _time_column(table, roles)
    protecting_known = replace(roles, time=time, numeric=[*roles.numeric, *roles.known])
    table, counters = without_row_counters(table, protecting_known)
    times = times_of(table.frame, time, is_date)
    distinct = [np.unique(times[rows]) for rows in rows_by_series(table.frame, roles.series, times)]
    clock = Clock.fit(time, distinct or [np.zeros(1)], is_date)
    spoken_for = (time, *roles.series, *roles.ignore, roles.exposure)
    others = [name for name in table.frame if name not in spoken_for and not name.endswith(WRITTEN)]
    recipe = ForecastRecipe(
        target=target,
        time=time,
        series=list(roles.series),
        covariates=[],
        known=[],
        exposure=roles.exposure,
        horizon=horizon,
        clock=clock,
        lags=PLACEHOLDER_LAGS,  # the lags, the covariates and the types are filled in below
        types={},
        form=options.form,
        holidays=options.holidays,
        gap_markers=markers,
    )
    table = recipe.checked(table)
    panel, time_notes = lay_out(table, time, roles.series, clock)

    row_ticks = clock.ticks(times)
    label_ticks = row_ticks[np.isfinite(table.y) & np.isfinite(row_ticks)]
    _check_size(len(np.unique(label_ticks)), MIN_TIMES, "times with a label", table)
    end, test_end = _training_and_test_ends(label_ticks, test_fold, options.folds)
    candidates = table.frame[others][row_ticks < end]
    recipe = _with_covariates(recipe, table, candidates, roles)
    recipe = replace(recipe, lags=_lags(table, panel, clock, end))
    rows = _training_rows(recipe, table, panel, end, labels=np.sum(label_ticks < end))
    _check_size(len(rows), MIN_FORECASTS, "labels with an earlier one within the horizon", table)
    splitter = splits.ByTime(np.asarray(rows.times))
    validates = splitter.validation(np.arange(len(rows)), options.val_share or splits.VAL_SHARE)
    test = forecasts_between(recipe, table, panel, end - 1, test_end) if test_fold else rows.emptied()

    unused = counters + [name for name in others if name not in recipe.covariates]
    label_notes = [note for note in label_notes if Note.of(note).code != "unlabelled"]
    notes = [*table.notes, *label_notes, *time_notes]
    notes += _notes(recipe, len(panel), unused)
    notes += leaks.leak_notes(table.labelled_rows(), list(recipe.known), target)
    dataset = options.dataset(table, roles, recipe, rows[~validates], rows[validates], test)
    if options.side == "auto":
        dataset = replace(dataset, side=detect_side(rows.y))
    if options.bounds == "auto" and recipe.lags.is_positive:
        dataset = replace(dataset, bounds=(0.0, None))
    dataset = replace(dataset, past_target=True, notes=notes, domain=SeriesDomain(table, panel, horizon))
    return dataset.with_rows(dataset.train, dataset.val)


def _training_and_test_ends(ticks: np.ndarray, test_fold: int | None, folds: int) -> tuple[float, float]:
    """The labels before the first of these ticks are learned, and the rest before the second one test."""
    if test_fold is None:
        end = ticks.max() + 1
        return end, end
    _, test = splits.ByTime(ticks).test(test_fold, folds)
    return ticks[test].min(), ticks[test].max() + 1


def forecasts_between(recipe: ForecastRecipe, table: Table, panel: list[Series], start: float, end: float) -> Rows:
    """The forecasts that can be scored, with origins from the tick `start` and times before `end`.

    Of a large table, they come from some of its series and from some of their origins.
    """
    count = (end - start) * len(panel) * recipe.horizon
    max_series_stride = max(len(panel) // MIN_SCORED_SERIES, 1)
    series_stride = int(min(np.ceil(count / MAX_ROWS), max_series_stride))
    stride = int(np.ceil(count / series_stride / MAX_ROWS))
    while stride > 1 and np.gcd(stride, recipe.lags.short) > 1:  # every point of the season should be an origin
        stride += 1

    def origins_of(first_tick: int, y: np.ndarray) -> np.ndarray:
        ticks = first_tick + np.arange(len(y))
        in_period = (ticks >= start) & (ticks < end - 1)
        on_stride = (ticks - start) % stride == 0
        return np.flatnonzero(np.isfinite(y) & in_period & on_stride)

    rows = recipe.forecasts(table, panel[::series_stride], origins_of)
    can_be_scored = np.isfinite(rows.y) & (np.asarray(rows.times) < end)
    return _with_row_numbers(rows[np.flatnonzero(can_be_scored)])


def _with_covariates(recipe: ForecastRecipe, table: Table, candidates: pd.DataFrame, roles: Roles) -> ForecastRecipe:
    """The recipe with those of the `candidates` that can be inputs, and with the type of each column that it reads."""
    kinds = {name: table.types[name].kind for name in candidates}
    mostly_blank = [name for name, kind in kinds.items() if _is_mostly_blank(candidates[name], kind)]
    covariates = [name for name, kind in kinds.items() if name in mostly_blank or _is_usable(candidates[name], kind)]
    known = [name for name in covariates if name in roles.known]
    needed = [recipe.target, recipe.time, *roles.series, *covariates]
    if roles.exposure:
        needed.append(roles.exposure)
    types = {name: table.types[name] for name in needed}
    return replace(recipe, covariates=covariates, known=known, mostly_blank=mostly_blank, types=types)


def _training_rows(recipe: ForecastRecipe, table: Table, panel: list[Series], end: float, labels: int) -> Rows:
    """All forecasts of labels before the tick `end`, or a random sample of them."""
    max_rows = LARGE_MAX_ROWS if labels > LARGE_LABELS else MAX_ROWS
    share = max_rows / (labels * recipe.horizon)
    random = np.random.default_rng(0)

    def choose(first_tick: int, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        labelled = np.isfinite(y) & (first_tick + np.arange(len(y)) < end)
        origins, horizons = every_pair(np.flatnonzero(labelled), np.arange(1, recipe.horizon + 1))
        chosen = labelled[origins + horizons] & (random.random(len(origins)) < share)
        return origins[chosen], horizons[chosen]

    return _with_row_numbers(recipe.rows(table, panel, choose))


def _with_row_numbers(rows: Rows) -> Rows:
    """The rows with their numbers as the first column of `info`."""
    info = rows.info.assign(row=np.arange(len(rows)))
    return replace(rows, info=info[["row", *rows.info]])


def _lags(table: Table, panel: list[Series], clock: Clock, end: float) -> Lags:
    """What the labels before the tick `end` say of the seasons and the scale."""
    rates = table.y
    if table.exposure is not None:
        rates = rates / np.where(table.exposure > 0, table.exposure, np.nan)
    past = [series.values(rates)[: max(int(end) - series.first_tick, 0)] for series in panel]
    labels = np.concatenate(past)
    labels = labels[np.isfinite(labels)]
    if not np.ptp(labels):
        raise UserError(f"the target is {labels[0]:g} at every time, so there is nothing to forecast. Choose another")
    short, long = clock.seasons or likeliest_seasons(past)
    step_exceeds_day = clock.months or (clock.is_date and clock.step > DAY)
    is_positive = bool(labels.min() >= 0)
    lags = Lags(
        short,
        long,
        naive_season=long if step_exceeds_day else short,
        is_positive=is_positive,
        is_intermittent=is_positive and bool(np.mean(labels == 0) >= INTERMITTENT_ZERO_SHARE),
        typical=float(np.abs(labels).mean()),
    )
    return replace(lags, typical_spread=_typical_spread(lags, past))


def _typical_spread(lags: Lags, past: list[np.ndarray]) -> float:
    """The upper quartile of the series' mean changes, among the series that change at all."""
    changes = (lags.changes(y) for y in past if len(y))
    spreads = [np.nanmean(each) for each in changes if np.isfinite(each).any()]
    spreads = [spread for spread in spreads if spread > 0]
    return float(np.quantile(spreads, 0.75)) if spreads else 1.0


def _time_column(table: Table, roles: Roles) -> tuple[str, bool]:
    """Its name, and whether it holds dates."""

    def holds_dates(name: str) -> bool:
        return table.types[name].kind == "date" or quarter_days(name, table.frame[name]) is not None

    if roles.time is not None:
        if not holds_dates(roles.time) and table.types[roles.time].kind != "number":
            raise UserError(f"the time needs dates or numbers, and {roles.time!r} holds labels. Write 2024-01-31")
        return roles.time, holds_dates(roles.time)
    names = [name for name in table.frame if name in table.types and name not in (*roles.series, roles.exposure)]
    dates = {name: times_of(table.frame, name, is_date=True) / DAY for name in names if holds_dates(name)}
    time = timeline.choose_time(dates)[0]
    if time is not None:
        return time, True
    numbers = [name for name in names if table.types[name].kind == "number" and name.lower() in TIME_NAMES]
    if len(numbers) != 1:
        raise UserError(
            f"{table.name} has no column of dates to forecast along. "
            "Name a column of dates or of step numbers in data.time (time= in Python)"
        )
    return numbers[0], False


def _is_usable(column: pd.Series, kind: str) -> bool:
    """Whether a further column can have lags: it holds numbers that vary, or a few categories."""
    distinct = column.nunique()
    if distinct <= 1 or kind == "date":
        return False
    return kind == "number" or distinct <= _max_categories(column)


def _is_mostly_blank(column: pd.Series, kind: str) -> bool:
    """Whether a column marks a few rows, with one number or with a few labels, and is empty in the others."""
    if kind == "date":
        return False
    if kind == "number":
        filled_share = np.mean(column.notna().to_numpy())
        return bool(0 < filled_share <= 0.5 and column.min() == column.max() != 0)
    codes, labels = as_labels(column)
    filled_share = np.mean(codes > 0)  # the first label is the blank
    return bool(0 < filled_share <= 0.5 and len(labels) - 1 <= _max_categories(column))


def _max_categories(column: pd.Series) -> int:
    return max(len(column) // ROWS_PER_CATEGORY, 2)


def _check_roles(roles: Roles) -> None:
    for setting, value in {"group": roles.group, "censored": roles.censored, "weight": roles.weight}.items():
        if value is not None:
            raise UserError(f"data.{setting} cannot be used with --horizon. Leave it out; --series names the series")
    if roles.target in (*roles.known, *roles.series):
        raise UserError(f"{roles.target!r} is the target, so it is neither known in advance nor a series' name")
    if both := set(roles.series) & {roles.time, *roles.known, *roles.ignore}:
        raise UserError(f"{min(both)!r} names the series, so it cannot also be the time, known or ignored. Choose one")
    if clash := set(roles.series) & {*ANSWER_COLUMNS, *OUTPUT_COLUMNS}:
        raise UserError(f"a forecast has a column {min(clash)!r} of its own. Rename that column of the series")


def _check_size(count: int, needed: int, what: str, table: Table) -> None:
    if count < needed:
        raise UserError(f"{table.name} has {count} {what}, and a forecast needs {needed}. Give a longer history")


def _notes(recipe: ForecastRecipe, count: int, unused: list[str]) -> list[str]:
    """What the user is told of the `count` series: their step, their lags, and how each other column is read."""
    lags = recipe.lags
    past = [name for name in recipe.covariates if name not in recipe.known]
    by = f" by {with_and(list(recipe.series))}" if recipe.series else ""
    step = (
        f"{count:,} series{by}, along {recipe.time}, with a step of {recipe.clock}. "
        f"The seasons are {lags.short} and {lags.long} steps, and the horizon is {counted(recipe.horizon, 'step')}."
    )
    inputs = (
        f"From {recipe.target}: its last {lags.recent} values, its means over {lags.short}, {2 * lags.short}, "
        f"{4 * lags.short} and {lags.long} steps, its values and changes in earlier seasons, and its recent volatility."
    )
    notes = [Note("time_step", step, series=count, seasons=[lags.short, lags.long]), Note("lags", inputs)]
    treatments = {"Read up to the origin only": past, "Known in advance": recipe.known, "Left out": unused}
    notes += [
        Note("columns", f"{what}: {listed(names, 40)}.", treatment=what, columns=list(names))
        for what, names in treatments.items()
        if names
    ]
    return list(notes)
