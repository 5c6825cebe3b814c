"""Backtests: fit on the past, predict the period after it, and learn from the errors how later rows drift."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted
from paris_lightning.contracts import Context, Dataset, Fit, Rows
from paris_lightning.diagnostics.auditing.reasons import rounded
from paris_lightning.model.adjustments.drift import Backtest, Drift, Origin
from paris_lightning.model.model import Answer, Model
from paris_lightning.model.steps import long_run
from paris_lightning.model.steps.unfamiliar import Refit
from paris_lightning.tables import prepare
from paris_lightning.tables.features import Encoder
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.tables.splits import cross_splits
from paris_lightning.uncertainty import scores
from paris_lightning.uncertainty.dependence import Component, fit_components, normal_scores, skew_of

DEFAULT_COUNT = 3
MIN_DATES = 30
MIN_PAST_DATES = 10
TEST_SHARE, MIN_PAST_SHARE = 0.1, 0.4
"""Each backtest predicts `TEST_SHARE` of the rows, or less if the first would not have `MIN_PAST_SHARE` before it."""
MAX_PAST_ROWS, MAX_TEST_ROWS, MAX_SHOWN_ROWS = 40_000, 4000, 3000
"""Of a long table, a backtest learns from and predicts samples, and a sample of the past is kept for the report."""


@dataclass(frozen=True)
class Period:
    """The `rows` of one backtest, with a model of the rows before them."""

    model: Model
    origin: Origin
    rows: Rows

    def backtest(self) -> Backtest:
        """What the model says of the rows if it takes no account of their being later."""
        model = self.model
        rows = self.origin.hold_later_rows(self.rows)
        distribution = model.answer(rows).distribution
        assert model.distribution is not None
        assert distribution is not None
        held = model.extrapolation.hold(rows) if model.extrapolation else rows
        terms = self.origin.level_terms(held, model.unadjusted, model.distribution)
        h = self.origin.ahead(rows) / self.origin.horizon
        return Backtest(rows, h, terms, distribution, model.distribution.warp)

    def model_with(self, drift: Drift) -> Model:
        return replace(self.model, drift=replace(drift, origin=self.origin))


def learn_drift(fit: Fit, kept: Dataset, bounded: Dataset, refit: Refit, context: Context, by_default: bool) -> Fit:
    """Add a `Drift` to the fit's model, and backtests.csv to the fit. A table with no time is left alone.

    Args:
        kept: the dataset with its labels as they were given, on which the backtests are scored.
        bounded: the same rows with the labels that a model should learn.
        refit: fits a model like this one on a part of the rows.
        by_default: whether to run backtests if the user has not said.
    """
    rows = bounded.learned_rows()
    labelled = kept.learned_rows()
    count = _count(kept, by_default)
    if rows.dates is None or not count or not isinstance(kept.recipe, TableRecipe):
        return fit
    if Model.of(fit.predictor).distribution is None:
        text = "The future of a rate is not backtested: later rows get the latest level, and no wider intervals."
        return replace(fit, notes=[*fit.notes, Note("no_drift", text)])
    encoder = kept.recipe.encoder
    if (distinct := len(np.unique(rows.dates[~np.isnan(rows.dates)]))) < MIN_DATES:
        text = f"The future was not tested: {encoder.time} has {distinct} different values, and that takes {MIN_DATES}."
        return replace(fit, notes=[*fit.notes, Note("too_few_dates", text, dates=distinct)])

    model = Model.of(fit.predictor)
    edges = cuts(rows.dates, count)
    horizon = float(np.mean(np.diff([rows.dates[rows.dates < edge].max() for edge in edges])))
    may_revert = by_default and long_run.may_revert(bounded)
    periods = []
    for number, (start, end) in enumerate(pairwise(edges), 1):
        context.monitor.status(f"backtest {number} of {len(edges) - 1}")
        earlier = _sample(rows, rows.dates < start, MAX_PAST_ROWS)
        later = _sample(labelled, (rows.dates >= start) & (rows.dates < end), MAX_TEST_ROWS)
        past, past_fit = refit(prepare.subset(kept, earlier, later), Context(context.seed), None)
        past_model = Model.of(past_fit.predictor)
        if may_revert:
            past_model = long_run.add_model(past_model, past, refit, context)
        periods.append(Period(past_model, _origin(past_model, past, horizon), past.test))

    drift = Drift.fit(_origin(model, bounded, horizon), [period.backtest() for period in periods])
    if may_revert:
        memory = long_run.choose_memory([(period.model_with(drift), period.rows) for period in periods])
        drift = replace(drift, memory=memory)
    if drift.memory is not None:
        model = long_run.add_model(model, bounded, refit, context)
    answers = [period.model_with(drift).answer(period.rows) for period in periods]
    model = model.with_components(_components(periods, answers, encoder))
    table = _table(labelled, periods, answers, encoder.time_unit)
    notes = [*fit.notes, _note(fit, kept, table, horizon, encoder), *long_run.notes(drift, encoder.time_unit)]
    return replace(fit, predictor=replace(model, drift=drift), backtests=table, notes=notes)


def without_time_folds(dataset: Dataset, by_default: bool) -> Dataset:
    """Where backtests will measure the drift, `data.time` decides only the test rows, and not the members' folds.

    Members that each missed a whole stretch of time know the latest level less well, and their held-out errors would
    count the drift a second time.
    """
    dates = dataset.learned_rows().dates
    if dates is None or not _count(dataset, by_default) or len(np.unique(dates[~np.isnan(dates)])) < MIN_DATES:
        return dataset
    return replace(dataset, train=replace(dataset.train, times=None), val=replace(dataset.val, times=None))


def _count(dataset: Dataset, by_default: bool) -> int:
    if dataset.backtests is not None:
        return dataset.backtests
    return DEFAULT_COUNT if by_default else 0


def cuts(dates: np.ndarray, count: int) -> np.ndarray:
    """The first date that each backtest predicts, and then infinity. Only the dates decide them."""
    moments, sizes = np.unique(dates[~np.isnan(dates)], return_counts=True)
    share_before = (np.cumsum(sizes) - sizes) / sizes.sum()
    share = min(TEST_SHARE, (1 - MIN_PAST_SHARE) / count)
    starts = [len(moments)]
    for step in range(1, count + 1):  # from the latest backwards; each gets at least one date
        nearest = int(np.abs(share_before - (1 - step * share)).argmin())
        starts.append(min(max(nearest, MIN_PAST_DATES + count - step), starts[-1] - 1))
    return np.r_[moments[[start for start in starts[:0:-1] if start >= MIN_PAST_DATES]], np.inf]


def _sample(rows: Rows, mask: np.ndarray, most: int) -> Rows:
    return rows[np.sort(np.random.default_rng(0).permutation(np.flatnonzero(mask))[:most])]


def _origin(model: Model, dataset: Dataset, horizon: float) -> Origin:
    assert isinstance(dataset.recipe, TableRecipe)
    assert model.distribution is not None
    encoder = dataset.recipe.encoder
    place = encoder.places[str(encoder.time)].start
    rows = dataset.learned_rows()
    splits = cross_splits(replace(rows, groups=None), 5, 0.2)
    return Origin.of(rows, horizon, place, model.unadjusted, model.distribution.warp, splits)


def _components(periods: list[Period], answers: list[Answer], encoder: Encoder) -> list[Component]:
    """The errors that all rows share over time, and those of each series: the rows that agree in every category."""
    scored = [
        (period.rows, normal_scores(answer.distribution, period.rows.y))
        for period, answer in zip(periods, answers, strict=True)
        if answer.distribution is not None
    ]
    dates = np.asarray(periods[-1].rows.dates)
    is_panel = bool(encoder.categorical) and len(np.unique(dates)) < len(dates) / 1.5
    assert answers[-1].distribution is not None
    keys = [[], encoder.categorical] if is_panel else [[]]
    return fit_components(scored, keys, skew=skew_of(answers[-1].distribution))


def _table(rows: Rows, periods: list[Period], answers: list[Answer], unit: str) -> pd.DataFrame:
    """Build backtests.csv. Its backtest 0 is a sample of the rows before the first."""

    def lines(number: int, rows: Rows) -> pd.DataFrame:
        return pd.DataFrame({"backtest": number, "row": rows.info["row"], "time": rows.dates, "y_true": rows.y})

    assert periods[0].rows.dates is not None
    parts = [lines(0, _sample(rows, rows.dates < periods[0].rows.dates.min(), MAX_SHOWN_ROWS))]
    for number, (period, (predictions, _, distribution)) in enumerate(zip(periods, answers, strict=True), 1):
        assert distribution is not None
        low, high = distribution.interval(0.9).T
        crps = scores.crps(distribution.quantile(scores.LEVELS), period.rows.y)
        parts.append(lines(number, period.rows).assign(y_pred=predictions, y_low=low, y_high=high, crps=crps))
    table = pd.concat(parts).sort_values(["time", "row"], ignore_index=True)
    return table.assign(time=pd.to_datetime((table["time"] * 86_400).round(), unit="s")) if unit else table


def _note(fit: Fit, dataset: Dataset, table: pd.DataFrame, horizon: float, encoder: Encoder) -> Note:
    tested = table[table["backtest"] > 0]
    unit = encoder.time_unit
    errors = fit.validation.predictions - fit.validation.rows(dataset).y, tested["y_pred"] - tested["y_true"]
    seen, later = (rounded(np.sqrt(np.mean(values**2))) for values in errors)
    count = int(tested["backtest"].max())
    distance = f"{rounded(horizon)} {unit}".rstrip()
    text = (
        f"y_pred errs by {seen} (RMSE) among the dates that it has seen, and by {later} up to {distance} ahead, "
        f"in {counted(count, 'backtest')} along {encoder.time}."
    )
    return Note("backtests", text, "detail", horizon=horizon, unit=unit, count=count, column=encoder.time)
