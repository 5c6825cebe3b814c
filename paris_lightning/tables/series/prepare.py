"""Building the rows of a series: each is the forecast of one label, from one origin before it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed, with_and
from paris_lightning.basics.tails import detect_side
from paris_lightning.contracts import Dataset, Domain, Rows
from paris_lightning.errors import UserError
from paris_lightning.tables import leaks, splits, targets
from paris_lightning.tables.encoders.base import Column
from paris_lightning.tables.encoders.text import is_prose
from paris_lightning.tables.options import Options, without_row_counters
from paris_lightning.tables.parsing.column_types import WRITTEN
from paris_lightning.tables.parsing.dtypes import as_labels
from paris_lightning.tables.series import absent, typos
from paris_lightning.tables.series.clock import DAY, Clock
from paris_lightning.tables.series.demand import Demand
from paris_lightning.tables.series.jumps import Jumps
from paris_lightning.tables.series.lags import INTERMITTENT_ZERO_SHARE, Lags, likeliest_seasons
from paris_lightning.tables.series.lift import Lift
from paris_lightning.tables.series.panel import Series, find_clock, row_ticks
from paris_lightning.tables.series.recipe import OUTPUT_COLUMNS, ForecastRecipe, every_pair
from paris_lightning.tables.series.times import TimeColumns
from paris_lightning.tables.series.typos import Screen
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
ANSWER_COLUMNS = ("row", "y_true", "y_pred", "y_std", "y_low", "y_high", "y_mean", "censored")
"""The forecasts have these columns beside those that name the series, so none of the latter may have such a name."""
MIN_SCORED_SERIES = 20
"""Where a large panel is scored on some of its series, at least so many are kept."""
MIN_FAST_COUNT = 30
"""A series of counts with this mean is taken for a fast mover, until backtests say where the limit lies."""
ROWS_PER_CATEGORY = 10
"""A column of labels is used only if it has so many rows for each of them, or has no more than two."""


@dataclass(frozen=True)
class SeriesDomain(Domain):
    """The series behind a dataset's rows, from which backtests make further forecasts."""

    table: Table
    panel: list[Series]
    horizon: int
    is_nonlinear: bool | None = None
    """Whether a network has beaten a ridge regression on them, once that has been tried."""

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
    time = TimeColumns.find(table, roles)
    table, counters = without_row_counters(
        table, replace(roles, numeric=[*roles.numeric, *roles.known, *time.names, *roles.of_labels])
    )
    spoken_for = (*time.names, *roles.series, *roles.ignore, *roles.of_labels)
    others = [name for name in table.frame if name not in spoken_for and not name.endswith(WRITTEN)]
    recipe = ForecastRecipe(
        target=target,
        time=time.name,
        series=list(roles.series),
        covariates=[],
        known=[],
        exposure=roles.exposure,
        horizon=horizon,
        clock=find_clock(table, time, roles.series),
        lags=PLACEHOLDER_LAGS,  # the lags, the covariates and the types are filled in below
        types={},
        form=options.form,
        holidays=options.holidays,
        gap_markers=markers,
        mostly_blank=_marks(table, table.frame[others], roles),
        time_columns=time,
        absent=options.absent,
        screen=None if target in roles.numeric else Screen(),
        censored=roles.censored,
    )
    table, panel, history_notes = recipe.arranged(table, roles.weight)
    if options.absent is None:
        absent.check_is_clear(table, panel, target)

    ticks = row_ticks(panel, len(table.y))
    label_ticks = ticks[np.isfinite(table.y) & np.isfinite(ticks)]
    _check_size(len(np.unique(label_ticks)), MIN_TIMES, "times with a label", table)
    end, test_end = _training_and_test_ends(label_ticks, test_fold, options.folds)
    recipe, table, typo_notes = _without_typos(recipe, table, panel, end)
    recipe = _with_covariates(recipe, table, table.frame[others][ticks < end], roles)
    recipe = replace(recipe, lags=_lags(table, panel, recipe.clock, end))
    if table.censoring is not None:
        recipe = replace(recipe, demand=_demand(recipe, table, panel, end))
        panel = recipe.with_demand(table, panel)
        recipe = replace(recipe, lags=_lags(table, panel, recipe.clock, end))
    guesses_bound = options.bounds == "auto" and recipe.lags.is_positive
    if recipe.lags.is_positive:
        past = _past_rates(table, panel, end)
        jumps = Jumps.fit(past, recipe.lags.naive_season, falls=guesses_bound)
        lift = Lift(recipe.lags.typical, ceiling=float(np.nanmax(np.concatenate(past))))
        recipe = replace(recipe, jumps=jumps, lift=lift if guesses_bound else None)
    rows = _training_rows(recipe, table, panel, end, labels=np.sum(label_ticks < end))
    _check_size(len(rows), MIN_FORECASTS, "labels with an earlier one within the horizon", table)
    splitter = splits.ByTime(np.asarray(rows.times))
    validates = splitter.validation(np.arange(len(rows)), options.val_share or splits.VAL_SHARE)
    test = forecasts_between(recipe, table, panel, end - 1, test_end) if test_fold else rows.emptied()

    unused = counters + [name for name in others if name not in recipe.covariates]
    outdated = ("unlabelled", "stand_in") if recipe.screen else ("unlabelled",)
    label_notes = [note for note in label_notes if Note.of(note).code not in outdated]
    notes = [*table.notes, *label_notes, *history_notes, *typo_notes, *_censoring_notes(table, target)]
    notes += _notes(recipe, len(panel), unused)
    notes += leaks.leak_notes(table.labelled_rows(), list(recipe.known), target)
    dataset = options.dataset(table, roles, recipe, rows[~validates], rows[validates], test)
    if options.side == "auto":
        dataset = replace(dataset, side=detect_side(rows.y))
    if guesses_bound:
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


def forecasts_between(
    recipe: ForecastRecipe, table: Table, panel: list[Series], start: float, end: float, most: int = MAX_ROWS
) -> Rows:
    """The forecasts that can be scored, with origins from the tick `start` and times before `end`.

    If they would be more than `most`, they come from some of its series and from some of their origins.
    """
    count = (end - start) * len(panel) * recipe.horizon
    max_series_stride = max(len(panel) // MIN_SCORED_SERIES, 1)
    series_stride = int(min(np.ceil(count / most), max_series_stride))
    stride = int(np.ceil(count / series_stride / most))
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


def _without_typos(
    recipe: ForecastRecipe, table: Table, panel: list[Series], end: float
) -> tuple[ForecastRecipe, Table, list[str]]:
    """Fit the recipe's screen to the labels before the tick `end`, and take the typos out of those."""
    if recipe.screen is None:
        return recipe, table, []
    past = _past_rates(table, panel, end)
    screen = Screen.fit(past)
    is_typo = [screen.typos(y) for y in past]
    notes = typos.label_notes("typos", table, panel, is_typo, recipe.target)
    return replace(recipe, screen=screen), typos.masked(table, panel, is_typo), notes


def _with_covariates(recipe: ForecastRecipe, table: Table, candidates: pd.DataFrame, roles: Roles) -> ForecastRecipe:
    """The recipe with those of the `candidates` that can be inputs, and with the type of each column that it reads."""
    kinds = {name: table.types[name].kind for name in candidates}
    text = _text_columns(candidates, roles)
    mostly_blank = _marks(table, candidates, roles)
    covariates = [name for name, kind in kinds.items() if name in mostly_blank or _is_usable(candidates[name], kind)]
    known = [name for name in covariates if name in roles.known]
    needed = [recipe.target, *recipe.timing.names, *roles.series, *covariates, roles.exposure, roles.censored]
    types = {name: table.types[name] for name in needed if name}
    return replace(recipe, covariates=covariates, known=known, mostly_blank=mostly_blank, types=types, text=text)


def _marks(table: Table, candidates: pd.DataFrame, roles: Roles) -> list[str]:
    """The `ForecastRecipe.mostly_blank` columns among the `candidates`."""
    text = _text_columns(candidates, roles)
    return [name for name in candidates if name in text or _is_mostly_blank(candidates[name], table.types[name].kind)]


def _text_columns(candidates: pd.DataFrame, roles: Roles) -> list[str]:
    return [name for name in candidates if name in roles.text or (name in roles.known and _is_prose(candidates, name))]


def _is_prose(frame: pd.DataFrame, name: str) -> bool:
    """A panel repeats one text in each of its series, so each counts once where they are too many to be categories."""
    column = frame[name]
    if column.nunique() > _max_categories(column):
        column = column.drop_duplicates()
    return is_prose(Column(name, column))


def _demand(recipe: ForecastRecipe, table: Table, panel: list[Series], end: float) -> Demand:
    past = [sales for sales in recipe.sales(table, panel, end) if len(sales.y)]
    exact = sum(int(np.sum(np.isfinite(sales.y) & (sales.signs == 0))) for sales in past)
    if exact < MIN_TIMES:
        raise UserError(
            f"{recipe.target} has {counted(exact, 'uncensored label')}, and a forecast needs {MIN_TIMES}. "
            "Check that 1 marks the censored rows, and not the complete ones"
        )
    return Demand.fit(past, recipe.lags.naive_season, recipe.lags.is_positive)


def _censoring_notes(table: Table, target: str) -> list[str]:
    if table.censoring is None:
        return []
    count = np.count_nonzero(table.censoring[np.isfinite(table.y)])
    text = (
        f"{target} is only a bound in {counted(int(count), 'row')}. The forecast is of the true value, such as demand, "
        "and the backtests score a draw of that for each bound."
    )
    return [Note("censored", text, rows=int(count))]


def _past_rates(table: Table, panel: list[Series], end: float) -> list[np.ndarray]:
    return [series.rates(table)[series.ticks() < end] for series in panel]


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
    past = _past_rates(table, panel, end)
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
        is_intermittent=is_positive and _is_intermittent(past),
        typical=float(np.abs(labels).mean()),
    )
    learned = np.concatenate([series.rows[: len(y)] for series, y in zip(panel, past, strict=True)])
    learned = learned[learned >= 0]
    lags = lags.with_smoothing(table.y[learned], None if table.exposure is None else table.exposure[learned])
    return replace(lags, typical_spread=_typical_spread(lags, past))


def _is_intermittent(past: list[np.ndarray]) -> bool:
    """Whether many labels are 0. Among counts only the fast movers decide, since the slow ones get their own model."""
    series = [y[np.isfinite(y)] for y in past]
    are_counts = not any(np.any(y % 1) for y in series)
    fast = [y for y in series if are_counts and len(y) and y.mean() >= MIN_FAST_COUNT]
    return bool(np.mean(np.concatenate(fast or series) == 0) >= INTERMITTENT_ZERO_SHARE)


def _typical_spread(lags: Lags, past: list[np.ndarray]) -> float:
    """The upper quartile of the series' mean changes, among the series that change at all."""
    changes = (lags.changes(y) for y in past if len(y))
    spreads = [np.nanmean(each) for each in changes if np.isfinite(each).any()]
    spreads = [spread for spread in spreads if spread > 0]
    return float(np.quantile(spreads, 0.75)) if spreads else 1.0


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
    if roles.group is not None:
        raise UserError("data.group cannot be used with --horizon. Leave it out; --series names the series")
    if roles.target in (*roles.known, *roles.series):
        raise UserError(f"{roles.target!r} is the target, so it is neither known in advance nor a series' name")
    if both := set(roles.series) & {roles.time, *roles.time_parts, *roles.known, *roles.ignore}:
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
        f"{count:,} series{by}, along {recipe.timing}, with a step of {recipe.clock}. "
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
