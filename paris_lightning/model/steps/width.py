"""What the backtests of a series show: how wide its forecasts must be, and which errors they share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.contracts import Dataset, Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model.adjustments.forecasts import ForecastUnits, RecentErrors, Width
from paris_lightning.model.adjustments.slow_movers import AmongMovers, SlowMovers
from paris_lightning.model.state import State
from paris_lightning.model.steps.periods import Outcome, Period
from paris_lightning.model.steps.slow_movers import best_limit
from paris_lightning.tables import splits
from paris_lightning.tables.series.baseline import Baseline, private
from paris_lightning.tables.series.prepare import SeriesDomain, forecasts_between
from paris_lightning.tables.series.recipe import OUTPUT_COLUMNS, ForecastRecipe
from paris_lightning.uncertainty import scores
from paris_lightning.uncertainty.dependence import Component, fit_components

DEFAULT_COUNT, TESTED_SHARE = 1, 0.3
"""Together, the backtests cover this share of the training forecasts."""
MIN_PAST_ROWS, MAX_PAST_ROWS, MIN_PAST_TIMES = 50, 15_000, 4
"""Each backtest learns from so many earlier forecasts."""
MAX_TESTED_ROWS, MAX_SCORED_ROWS = 15_000, 5000
"""Each makes about so many forecasts, and the width is chosen on so many of those."""
GAINS, GAIN_PENALTY = (0.0, 0.25, 0.5, 0.75, 1.0), 0.005
FEW_FORECASTS = 3000
"""On fewer, chance would choose the gain, so its penalty grows in proportion."""
NARROWINGS = (0.5, 1.0)
CHANCE_BIASES, BIAS_PENALTY = (0.2, 0.3, 0.6), 0.02
UPPERS, UPPER_PENALTY = (1.2, 1.4, 1.6, 1.8, 2.0), 0.1
UPPER_DECAYS, DECAY_PENALTY = (0.0, 0.15, 0.3, 0.45), 0.05
STRETCHES, STRETCH_PENALTY = np.geomspace(0.8, 2, 21), 0.1
"""The candidates for `Width`. A penalty is the share of the loss that a change of 1 from the prior costs."""
LEVELS, FAR_LEVELS = np.arange(0.05, 1, 0.1), np.array([0.98, 0.99, 0.995])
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
        later = forecasts_between(self.recipe, self.domain.table, self.domain.panel, start - 1, end, MAX_TESTED_ROWS)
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
        slow_movers = units.slow_movers
        if slow_movers:
            rivals = [(each.outcome(units.width, None), each.units.slow_movers or slow_movers) for each in forecasts]
            slow_movers = replace(slow_movers, limit=best_limit(rivals))
        width = _best_width([each.of_fast_movers(slow_movers) for each in forecasts], units.width)
        outcomes = [each.outcome(width, slow_movers) for each in forecasts]
        model = model.without(ForecastUnits).with_adjustments(replace(units, width=width, slow_movers=slow_movers))
        model = model.with_components(_components(outcomes, slow_movers))
        return self.state.with_fit(predictor=model, backtests=_table(outcomes))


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

    def of_fast_movers(self, slow_movers: SlowMovers | None) -> "_StandardForecasts":
        """A sample of those that a `Width` applies to; or of all, if that leaves none."""
        fast = np.arange(len(self.rows))
        if slow_movers and not slow_movers.are_slow(self.rows).all():
            fast = fast[~slow_movers.are_slow(self.rows)]
        fast = np.sort(np.random.default_rng(0).permutation(fast)[:MAX_SCORED_ROWS])
        recent = self.recent.take(fast)
        return replace(self, rows=self.rows[fast], standard=self.standard[fast], recent=recent)

    def losses(self, width: Width, levels: np.ndarray) -> np.ndarray:
        """Each forecast's pinball loss with this width, over what one unit of its standardised label is worth."""
        assert self.rows.scaling is not None
        units = replace(self.units, width=width, slow_movers=None)
        quantiles = units.corrected(self.rows, self.standard, self.recent).quantile(levels)
        return scores.pinball(quantiles, self.rows.y, levels).sum(axis=1) / Baseline.worth(self.rows.scaling) + 1e-12

    def outcome(self, width: Width, slow_movers: SlowMovers | None) -> Outcome:
        """With this width, and with the limit of these slow movers. Their model is the period's own."""
        own = self.units.slow_movers
        own = replace(own, limit=slow_movers.limit) if own and slow_movers else None
        answer = replace(self.units, width=width, slow_movers=own).correct(self.rows, self.standard, self.recent)
        return Outcome.of(self.rows, answer)


def _best_width(forecasts: Sequence[_StandardForecasts], prior: Width) -> Width:
    """One field after another, with the least penalised pinball loss. The far quantiles choose the upper stretch."""

    def best(width: Width, name: str, values: Sequence[Any], penalty: float, levels: np.ndarray = LEVELS) -> Width:
        def penalised_loss(candidate: Width) -> float:
            change = getattr(candidate, name) - getattr(prior, name)
            return np.log(sum(each.losses(candidate, levels).sum() for each in forecasts)) + penalty * change**2

        return min((replace(width, **{name: value}) for value in values), key=penalised_loss)

    width = best(prior, "chance_bias", CHANCE_BIASES, BIAS_PENALTY)
    scarcity = max(FEW_FORECASTS / sum(len(each.rows) for each in forecasts), 1)
    width = best(width, "gain", GAINS, scarcity * GAIN_PENALTY)
    width = best(width, "narrowing", NARROWINGS, GAIN_PENALTY)
    width = replace(width, by_horizon=_best_stretches(forecasts, width))
    width = best(width, "upper_decay", UPPER_DECAYS, DECAY_PENALTY, FAR_LEVELS)
    return best(width, "upper", UPPERS, UPPER_PENALTY, FAR_LEVELS)


def _best_stretches(forecasts: Sequence[_StandardForecasts], width: Width) -> list[float]:
    """Each horizon's best stretch. Their logarithms are then smoothed by a straight line in the horizon's logarithm."""

    def losses(stretch: float) -> np.ndarray:
        stretched = replace(width, by_horizon=[stretch] * len(width.by_horizon))
        return np.concatenate([each.losses(stretched, LEVELS) for each in forecasts])

    horizons = np.concatenate([each.rows.info["horizon"] for each in forecasts])
    tested = np.unique(horizons)
    totals = np.array([np.bincount(horizons, losses(stretch))[tested] for stretch in STRETCHES])
    log_stretches = np.log(STRETCHES)
    penalised = np.log(totals) + STRETCH_PENALTY * log_stretches[:, None] ** 2
    best_logs = log_stretches[penalised.argmin(axis=0)]
    line = np.polyfit(np.log(tested), best_logs, deg=min(len(tested) - 1, 1))
    all_horizons = np.arange(1, len(width.by_horizon) + 1)
    return np.exp(np.polyval(line, np.log(all_horizons))).tolist()


def _components(outcomes: Sequence[Outcome], slow_movers: SlowMovers | None) -> list[Component]:
    """The errors that one origin's forecasts share: within each series, and across the series of a panel.

    A slow mover's error is mostly its own noise, so slow and fast movers each have their own components.
    """
    keys = [[private("origin"), private("series")]]
    series_names = outcomes[0].rows.info.drop(columns=["row", *OUTPUT_COLUMNS]).columns
    if len(series_names):
        keys.append([private("origin")])
    scored = [outcome.scored_rows() for outcome in outcomes]
    if slow_movers is None:
        return fit_components(scored, keys)
    components = []
    for are_slow in (False, True):
        masks = [slow_movers.are_slow(rows) == are_slow for rows, _ in scored]
        if sum(mask.sum() for mask in masks) < MIN_PAST_ROWS:
            return fit_components(scored, keys)
        parts = [(rows[mask], scores[mask]) for (rows, scores), mask in zip(scored, masks, strict=True) if mask.any()]
        profile = AmongMovers(replace(slow_movers, glm=None), are_slow)
        components += [replace(component, profile=profile) for component in fit_components(parts, keys)]
    return components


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
