"""What the backtests of a dated table show: how the level of later rows drifts, and which errors they share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, rounded
from paris_lightning.contracts import Dataset, Rows
from paris_lightning.model.adjustments.drift import Drift, Origin
from paris_lightning.model.adjustments.profiles import ByTimeAhead
from paris_lightning.model.model import Model
from paris_lightning.model.state import State
from paris_lightning.model.steps import long_run
from paris_lightning.model.steps.drift_fit import LaterErrors, fit_drift
from paris_lightning.model.steps.periods import Outcome, Period, label_lines
from paris_lightning.tables import prepare
from paris_lightning.tables.features import Encoder
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.tables.splits import cross_splits
from paris_lightning.tables.timeline import MIN_CROWDED_DATES, MIN_CROWDED_ROWS, MIN_DATES, can_backtest
from paris_lightning.uncertainty.dependence import Component, fit_components, skew_of
from paris_lightning.uncertainty.lasting import lasting_share

DEFAULT_COUNT = 3
MIN_PAST_DATES = 10
"""So many dates come before the first cut, or half of all if that is fewer."""
MIN_PAST_LABELS = 10
"""A backtest needs so many earlier labels that are not 0."""
TEST_SHARE, MIN_PAST_SHARE = 0.1, 0.4
"""Each backtest predicts `TEST_SHARE` of the rows, or less if the first would not have `MIN_PAST_SHARE` before it."""
MAX_PAST_ROWS, MAX_TEST_ROWS, MAX_SHOWN_ROWS = 40_000, 20_000, 3000
"""Of a long table, a backtest learns from and predicts samples, and a sample of the past is kept for the report."""
HELD_OUT_ROWS, HELD_OUT_SHARES = 400, (0.02, 0.2)
"""Each member of a backtest holds out so many rows to calibrate on, within these shares of the past."""
PANEL_ROWS_PER_DATE = 1.5
"""A table with categories, and with more rows than this for each date, holds several series."""


@dataclass(frozen=True)
class DatedRows:
    """The `Timeline` of a dated table."""

    state: State
    encoder: Encoder
    dates: np.ndarray
    """Of the rows that are learned from."""
    count: int
    """The number of backtests that is asked for."""

    @classmethod
    def of(cls, state: State) -> "DatedRows | None":
        dataset = state.dataset
        count = dataset.backtests
        if count is None:
            count = DEFAULT_COUNT if state.settings.learners else 0
        if not count or dataset.train.dates is None or not isinstance(dataset.recipe, TableRecipe):
            return None
        return cls(state, dataset.recipe.encoder, np.asarray(dataset.learned_rows().dates), count)

    @property
    def has_enough_dates(self) -> bool:
        return can_backtest(self.dates)

    def cuts(self) -> list[float]:
        if self.state.model.head.warp is None or not self.has_enough_dates:
            return []
        return cuts(self.dates, self.count).tolist()

    def split(self, start: float, end: float) -> Dataset | None:
        """The past has the labels that a model should learn, and the later rows those that were given."""
        earlier = _sample(self.state.data.winsorised.learned_rows(), self.dates < start, MAX_PAST_ROWS)
        is_tested = (self.dates >= start) & (self.dates < end)
        later = _sample(self.state.dataset.learned_rows(), is_tested, MAX_TEST_ROWS)
        if np.count_nonzero(earlier.y) < MIN_PAST_LABELS:
            return None
        held_out_share = float(np.clip(HELD_OUT_ROWS / len(earlier), *HELD_OUT_SHARES))
        return replace(prepare.subset(self.state.dataset, earlier, later), val_share=held_out_share)

    def learn(self, periods: Sequence[Period]) -> State:
        """Add a `Drift` to the model, a long run if the series reverts to it, and the errors that rows share."""
        state = self.state
        if not periods:
            return state.with_notes(self._too_few_dates_note())

        horizon = self._horizon()
        origins = [_origin(period.model, period.past, horizon) for period in periods]
        errors = [LaterErrors.of(period, origin) for period, origin in zip(periods, origins, strict=True)]
        drift = fit_drift(_origin(state.model, state.data.winsorised, horizon), errors)

        model = state.model
        if state.settings.learners and long_run.may_revert(state.model, state.data.winsorised):
            periods = [long_run.add_to_period(period, state.refit) for period in periods]
            drift = replace(drift, memory=long_run.choose_memory(_with_drift(periods, origins, drift)))
        if drift.memory is not None:
            model = long_run.add_to_model(model, state.data.winsorised, state.refit)

        outcomes = [
            Outcome.of(period.rows, period.model.answer(period.rows)) for period in _with_drift(periods, origins, drift)
        ]
        model = model.with_adjustments(drift).with_components(self._components(outcomes, drift))
        table = self._table(outcomes)
        notes = [self._note(table, horizon), *long_run.notes(drift, self.encoder.time_unit)]
        return state.with_fit(predictor=model, backtests=table).with_notes(*notes)

    def _horizon(self) -> float:
        """The mean length of a backtest."""
        last_dates = [self.dates[self.dates < cut].max() for cut in self.cuts()]
        return float(np.mean(np.diff(last_dates)))

    def _components(self, outcomes: Sequence[Outcome], drift: Drift) -> list[Component]:
        """The errors that all rows share over time, and those of each series: the rows that agree in every category."""
        latest = outcomes[-1]
        dates = np.asarray(latest.rows.dates)
        keys: list[list[str]] = [[]]
        if self.encoder.categorical and len(np.unique(dates)) < len(dates) / PANEL_ROWS_PER_DATE:
            keys.append(self.encoder.categorical)
        scored = [outcome.scored_rows() for outcome in outcomes]
        components = fit_components(scored, keys, skew=skew_of(latest.distribution))

        # What all rows share for good is too little to show in pairs of rows, yet it rules a total.
        others = [each for each in components if each.columns or each.memory is not None]
        reverts = drift.memory is not None
        share = lasting_share([(outcome.rows, outcome.distribution) for outcome in outcomes], others, reverts)
        share = max([share, *(each.share for each in components if each not in others)])
        growth = ByTimeAhead(drift.origin.last, drift.origin.horizon, drift.initial_variance)
        return [*others, Component(share, profile=None if reverts else growth)]

    def _table(self, outcomes: Sequence[Outcome]) -> pd.DataFrame:
        """Build backtests.csv. Its backtest 0 is a sample of the rows before the first."""
        first_tested = np.asarray(outcomes[0].rows.dates).min()
        before = _sample(self.state.dataset.learned_rows(), self.dates < first_tested, MAX_SHOWN_ROWS)
        parts = [label_lines(0, before, before.dates)]
        parts += [outcome.lines(number, outcome.rows.dates) for number, outcome in enumerate(outcomes, 1)]
        table = pd.concat(parts).sort_values(["time", "row"], ignore_index=True)
        if not self.encoder.time_unit:
            return table
        seconds = (table["time"] * 86_400).round()
        return table.assign(time=pd.to_datetime(seconds, unit="s"))

    def _note(self, table: pd.DataFrame, horizon: float) -> Note:
        held_out = self.state.held_out
        tested = table[table["backtest"] > 0]
        seen_rmse = _rounded_rmse(held_out.predictions - held_out.rows(self.state.dataset).y)
        later_rmse = _rounded_rmse(tested["y_pred"] - tested["y_true"])
        count = int(tested["backtest"].max())
        unit = self.encoder.time_unit
        distance = f"{rounded(horizon)} {unit}".rstrip()
        text = (
            f"y_pred has an RMSE of {seen_rmse} among the dates that it has seen, and {later_rmse} up to {distance} "
            f"ahead, in {counted(count, 'backtest')} along {self.encoder.time}."
        )
        return Note("backtests", text, "detail", horizon=horizon, unit=unit, count=count, column=self.encoder.time)

    def _too_few_dates_note(self) -> Note:
        distinct = pd.Series(self.dates).nunique()
        text = (
            f"The future was not tested: {self.encoder.time} has {distinct} different values, "
            f"and that takes {MIN_DATES}, or {MIN_CROWDED_DATES} with {MIN_CROWDED_ROWS} rows."
        )
        return Note("too_few_dates", text, dates=distinct)


def cuts(dates: np.ndarray, count: int) -> np.ndarray:
    """The first date that each of `count` backtests predicts, and then infinity. Only the dates decide them."""
    moments, sizes = np.unique(dates[~np.isnan(dates)], return_counts=True)
    share_before = (np.cumsum(sizes) - sizes) / sizes.sum()
    share = min(TEST_SHARE, (1 - MIN_PAST_SHARE) / count)
    past_dates = min(MIN_PAST_DATES, (len(moments) + 1) // 2)
    starts: list[int] = []
    next_start = len(moments)
    for step in range(1, count + 1):  # from the latest backwards
        nearest = int(np.abs(share_before - (1 - step * share)).argmin())
        earliest = past_dates + count - step  # which leaves a date for each earlier backtest
        next_start = min(max(nearest, earliest), next_start - 1)
        if next_start >= past_dates:
            starts.insert(0, next_start)
    return np.append(moments[starts], np.inf)


def _sample(rows: Rows, mask: np.ndarray, most: int) -> Rows:
    return rows[np.flatnonzero(mask)].sample(most)


def _origin(model: Model, dataset: Dataset, horizon: float) -> Origin:
    rows = dataset.learned_rows()
    splits = cross_splits(replace(rows, groups=None), 5, 0.2)
    return Origin.of(rows, horizon, long_run.trend_place(dataset).start, model, splits)


def _with_drift(periods: Sequence[Period], origins: Sequence[Origin], drift: Drift) -> list[Period]:
    """The periods with this drift in each one's model, counted from that model's own origin."""
    return [
        replace(period, model=period.model.with_adjustments(replace(drift, origin=origin)))
        for period, origin in zip(periods, origins, strict=True)
    ]


def _rounded_rmse(errors: np.ndarray) -> str:
    return rounded(np.sqrt(np.mean(errors**2)))
