"""What the backtests of a series show: how wide its forecasts must be, and which errors they share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.contracts import Dataset, Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model.adjustments.forecasts import PRIOR_GAIN, ForecastUnits, RecentErrors, Width
from paris_lightning.model.state import State
from paris_lightning.model.steps.periods import Outcome, Period
from paris_lightning.tables import splits
from paris_lightning.tables.series.baseline import Baseline, private
from paris_lightning.tables.series.prepare import SeriesDomain, forecasts_between
from paris_lightning.tables.series.recipe import OUTPUT_COLUMNS, ForecastRecipe
from paris_lightning.uncertainty import scores
from paris_lightning.uncertainty.dependence import Component, fit_components

DEFAULT_COUNT, TESTED_SHARE = 2, 0.3
"""Together, the backtests cover this share of the training forecasts."""
MIN_PAST_ROWS, MAX_PAST_ROWS, MIN_PAST_TIMES = 50, 15_000, 4
"""Each backtest learns from so many earlier forecasts."""
GAINS, GAIN_PENALTY = (0.0, 0.25, 0.5, 0.75, 1.0), 0.005
STRETCHES, STRETCH_PENALTY = np.geomspace(0.8, 2, 21), 0.1
"""The candidates for `Width`. A penalty is the share of the loss that a change of 1 from the prior costs."""
LEVELS = np.array([0.01, 0.05, 0.15, 0.3, 0.7, 0.85, 0.95, 0.99])
NAIVE_FORECASTS = {"persistence": "last", "seasonal_naive": "seasonal"}
"""The columns of backtests.csv that ours are compared with, and the raw column that holds each."""


@dataclass(frozen=True)
class ForecastRows:
    """The `Timeline` of a series or a panel."""

    state: State
    recipe: ForecastRecipe
    domain: SeriesDomain
    count: int

    @classmethod
    def of(cls, state: State) -> "ForecastRows | None":
        dataset = state.dataset
        count = DEFAULT_COUNT if dataset.backtests is None else dataset.backtests
        if not count or not isinstance(dataset.recipe, ForecastRecipe) or not isinstance(dataset.domain, SeriesDomain):
            return None
        return cls(state, dataset.recipe, dataset.domain, count)

    def cuts(self) -> list[float]:
        times = np.asarray(self.state.dataset.learned_rows().times)
        shares_before = 1 - TESTED_SHARE * np.arange(1, self.count + 1) / self.count
        starts = np.unique(np.quantile(times, shares_before, method="nearest"))
        return [*starts, times.max() + 1]

    def split(self, start: float, end: float) -> Dataset | None:
        dataset = self.state.dataset
        rows = dataset.learned_rows()
        past = rows[np.asarray(rows.times) < start].sample(MAX_PAST_ROWS)
        past_times = np.asarray(past.times)
        later = forecasts_between(self.recipe, self.domain.table, self.domain.panel, start - 1, end)
        if len(past) < MIN_PAST_ROWS or not len(later) or len(np.unique(past_times)) < MIN_PAST_TIMES:
            return None
        validates = np.zeros(len(past), bool)
        if len(dataset.val):
            validates = splits.ByTime(past_times).validation(np.arange(len(past)), splits.VAL_SHARE)
        return replace(dataset, test=later).with_rows(past[~validates], past[validates])

    def learn(self, periods: Sequence[Period]) -> State:
        """Choose the model's `Width`, and add the errors that forecasts share."""
        if not periods:
            text = "The history is too short for a backtest, so the intervals rest on cross-validation alone."
            return self.state.with_notes(Note("too_few_dates", text, "warning"))
        model = self.state.model
        units = model.find(ForecastUnits)
        assert units is not None
        forecasts = [_StandardForecasts.of(period) for period in periods]
        width = _best_width(forecasts, units.width)
        outcomes = [each.outcome(width) for each in forecasts]
        model = model.without(ForecastUnits).with_adjustments(replace(units, width=width))
        return self.state.with_fit(predictor=model.with_components(_components(outcomes)), backtests=_table(outcomes))


@dataclass(frozen=True)
class _StandardForecasts:
    """A period's forecasts of the standardised labels, before any `Width` is applied."""

    rows: Rows
    standard: Distribution
    recent: RecentErrors
    units: ForecastUnits

    @classmethod
    def of(cls, period: Period) -> "_StandardForecasts":
        units = period.model.find(ForecastUnits)
        standard_model = period.model.without(ForecastUnits)
        standard = standard_model.answer(period.rows).distribution
        assert units is not None
        assert standard is not None
        return cls(period.rows, standard, units.recent_errors(period.rows, standard_model), units)

    def about_pivot(self) -> tuple[np.ndarray, np.ndarray]:
        """The labels (rows,) and their quantiles (rows, `LEVELS`), less the point about which they are stretched."""
        assert self.rows.scaling is not None
        pivots = np.zeros(len(self.rows)) if self.units.keeps_zero else self.standard.quantile(0.5)
        shifts = self.units.width.shifts(self.standard, self.recent)
        labels = Baseline.standardise(self.rows.y, self.rows.scaling)
        return labels - shifts - pivots, self.standard.quantile(LEVELS) - pivots[:, None]

    def outcome(self, width: Width) -> Outcome:
        answer = replace(self.units, width=width).correct(self.rows, self.standard, self.recent)
        return Outcome.of(self.rows, answer)


def _best_width(forecasts: Sequence[_StandardForecasts], prior: Width) -> Width:
    """First the gain, and then each horizon's stretch, with the least penalised pinball loss of standardised labels.

    The stretches' logarithms are then smoothed by a straight line in the horizon's logarithm.
    """
    centred = [each.about_pivot() for each in forecasts]
    labels = np.concatenate([labels for labels, _ in centred])
    quantiles = np.concatenate([quantiles for _, quantiles in centred])
    horizons = np.concatenate([each.rows.info["horizon"] for each in forecasts])
    level_weights = 1 / np.sqrt(LEVELS * (1 - LEVELS))

    def factors_at(gain: float) -> np.ndarray:
        width = replace(prior, gain=gain)
        return np.concatenate([width.factors(each.rows, each.recent) for each in forecasts])

    def losses(factors: np.ndarray) -> np.ndarray:
        return scores.pinball(quantiles * factors[:, None], labels, LEVELS) @ level_weights + 1e-12

    def penalised_loss(gain: float) -> float:
        return np.log(losses(factors_at(gain)).sum()) + GAIN_PENALTY * (gain - PRIOR_GAIN) ** 2

    gain = min(GAINS, key=penalised_loss)
    factors = factors_at(gain)

    tested = np.unique(horizons)
    log_stretches = np.log(STRETCHES)
    totals = np.array([np.bincount(horizons, losses(stretch * factors))[tested] for stretch in STRETCHES])
    penalised = np.log(totals) + STRETCH_PENALTY * log_stretches[:, None] ** 2
    best_logs = log_stretches[penalised.argmin(axis=0)]
    line = np.polyfit(np.log(tested), best_logs, deg=min(len(tested) - 1, 1))
    all_horizons = np.arange(1, len(prior.by_horizon) + 1)
    by_horizon = np.exp(np.polyval(line, np.log(all_horizons)))
    return replace(prior, by_horizon=by_horizon.tolist(), gain=gain)


def _components(outcomes: Sequence[Outcome]) -> list[Component]:
    """The errors that one origin's forecasts share: within each series, and across the series of a panel."""
    keys = [[private("origin"), private("series")]]
    series_names = outcomes[0].rows.info.drop(columns=["row", *OUTPUT_COLUMNS]).columns
    if len(series_names):
        keys.append([private("origin")])
    return fit_components([outcome.scored_rows() for outcome in outcomes], keys)


def _table(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Build backtests.csv, with the naive forecasts beside ours."""
    parts = []
    for number, outcome in enumerate(outcomes, 1):
        info = outcome.rows.info
        raw = outcome.rows.raw
        assert raw is not None
        naive = {name: raw[private(column)] * raw[private("exposure")] for name, column in NAIVE_FORECASTS.items()}
        lines = outcome.lines(number, info["time"]).assign(**naive)
        parts.append(pd.concat([lines, info.drop(columns=["row", "time"])], axis=1))
    return pd.concat(parts, ignore_index=True)
