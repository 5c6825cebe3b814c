"""`PARISForecaster`: forecasts of a series or a panel from its own past, in Python."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from paris_lightning.basics.notes import at_level
from paris_lightning.basics.phrases import listed
from paris_lightning.contracts import Context
from paris_lightning.distribution import Distribution
from paris_lightning.errors import UserError, choice, suggestion, warn, whole
from paris_lightning.estimator import PARISRegressor
from paris_lightning.model import Model
from paris_lightning.runs.answers import Questions
from paris_lightning.runs.pickling import copy_with_rows, pack_state, unpack_state
from paris_lightning.runs.prediction import LoadedRun
from paris_lightning.runs.upgrades import pickles
from paris_lightning.tables import calendar, frames, wide
from paris_lightning.tables.files.settings import words
from paris_lightning.tables.parsing.dtypes import as_labels, as_numbers
from paris_lightning.tables.prepare import prepare
from paris_lightning.tables.series.absent import MEANINGS
from paris_lightning.tables.series.recipe import MAX_HORIZON, ForecastRecipe
from paris_lightning.tables.series.times import split_time_setting
from paris_lightning.tables.table import Roles, Table


class PARISForecaster(BaseEstimator):
    """Calibrated forecasts of the next steps of a series, or of each series of a panel, from one model.

    A table has one row for each series and time, in any order. It may be a pandas, polars or Arrow table. An index of
    dates counts as a column.

    Args:
        horizon: how many steps ahead to forecast.
        time: the column of dates, periods or numbers, or several such as ["year", "week"]. Without it, it is found.
        series: the column, or the columns, that tell the series apart.
        known: the columns that are known in advance. All others are read only up to a forecast's origin.
        exposure: a column, known in advance, to which the target is proportional.
        absent: "zero" if a time with no row has a label of 0, or "missing". Without it, a fit asks if that is in doubt.
        censored: a column that is 1 where the true value is higher than the label, as demand is in a stock-out.
        weight: a column that says how much each label counts.
        text: the columns that hold prose. Most such columns are found without it.
        holidays: a country such as "US", or one with its region such as "DE-BY".
        ignore: the columns to leave out.
        regressor: a `PARISRegressor` whose settings of the network, the pruning, the bounds and the backtests are used.

    Attributes:
        backtests_: a DataFrame of the backtests' forecasts, beside persistence and the seasonal naive forecast.
        notes_: the time step, the seasons and the inputs that were found, as `paris fit` says them.

    Examples:
        >>> import numpy as np, pandas as pd
        >>> days = pd.date_range("2024-01-01", periods=200)
        >>> sales = 100 + 50 * (days.day_of_week == 5) + np.random.default_rng(0).normal(0, 2, 200)  # simulated
        >>> table = pd.DataFrame({"date": days, "sales": sales})
        >>> forecast = PARISForecaster(horizon=2).fit(table, "sales").predict(table, above=[125])
        >>> forecast["time"].dt.day_name().tolist(), forecast["p_above_125"].round().tolist()
        (['Friday', 'Saturday'], [0.0, 1.0])
    """

    def __init__(
        self,
        horizon: int = 1,
        *,
        time: str | Sequence[str] | None = None,
        series: str | Sequence[str] | None = None,
        known: str | Sequence[str] = (),
        exposure: str | None = None,
        absent: str | None = None,
        censored: str | None = None,
        weight: str | None = None,
        text: str | Sequence[str] = (),
        holidays: str | None = None,
        ignore: str | Sequence[str] = (),
        regressor: PARISRegressor | None = None,
    ) -> None:
        self.horizon = horizon
        self.time = time
        self.series = series
        self.known = known
        self.exposure = exposure
        self.absent = absent
        self.censored = censored
        self.weight = weight
        self.text = text
        self.holidays = holidays
        self.ignore = ignore
        self.regressor = regressor

    def fit(self, table: Any, target: str) -> Self:
        """Learn to forecast the column `target`. Rows in which it is empty are missing, or lie in the future."""
        frame = _as_frame(table)
        regressor = self.regressor or PARISRegressor()
        wide.check_is_long(list(frame), "the table")
        roles = self._roles(frame, target, words("numeric", regressor.numeric))
        history = _training_table(frame, roles)
        options = replace(
            regressor._options(),
            holidays=calendar.parse_region(self.holidays),
            horizon=whole("horizon", self.horizon, 1, MAX_HORIZON),
            absent=None if self.absent is None else choice("absent", self.absent, MEANINGS),
        )
        dataset = prepare(history, roles, options)
        dataset, fit = regressor._pipeline().fit(dataset, Context(regressor._seed()))
        assert isinstance(dataset.recipe, ForecastRecipe)
        self.recipe_ = dataset.recipe
        self.model_ = Model.of(fit.predictor)
        self.backtests_ = None if fit.backtests is None else self._with_given_names(fit.backtests, frame)
        self.notes_ = [*dataset.notes, *fit.notes]
        warn(at_level(self.notes_, "warning"))
        return self

    def predict(
        self,
        table: Any,
        *,
        since: Any = None,
        horizon: int | None = None,
        interval: float = 0.9,
        quantiles: Sequence[float] = (),
        above: Sequence[float] = (),
        below: Sequence[float] = (),
        combine: str | None = None,
        by: str | Sequence[str] = (),
    ) -> pd.DataFrame:
        """The table that `paris predict` writes, with a line for each series, origin and horizon.

        Args:
            table: the series' history. Known columns come from its later rows, whose target is empty.
            since: make every labelled time from then on an origin. Without it, each series' last label is one.
            horizon: forecast only this many steps.
            interval: the probability between `y_low` and `y_high`.
            quantiles: levels, each of which adds a column.
            above: thresholds, each of which adds the probability of a higher value.
            below: thresholds, each of which adds the probability of a lower value.
            combine: "sum", "max" or "min", for one line for each origin, over its horizons and all series.
            by: with `combine`, a line for each value of these columns, such as the series' own or "time".
        """
        check_is_fitted(self, "model_")
        asked = Questions.of(interval, quantiles, above, below)
        by = words("by", by)
        if by and combine is None:
            raise UserError('by groups the rows of a total. Add combine="sum", "max" or "min"')
        about = {"forecast_horizon": self.recipe_.horizon, "simulated": False}
        run = LoadedRun(self.model_, self.recipe_, asked, asked.interval, about)
        frame = _as_frame(table)
        forecasts, notes = run.forecast(self.recipe_.read_frame(frame), since, horizon, combine, by)
        warn(at_level(notes, "warning"))
        return self._with_given_names(forecasts, frame)

    def predict_distribution(self, table: Any, *, since: Any = None, horizon: int | None = None) -> Distribution:
        """The distribution of each line of `predict`, in the same order."""
        check_is_fitted(self, "model_")
        history = self.recipe_.read_frame(_as_frame(table))
        rows, notes = self.recipe_.new_rows(history, since, horizon)
        warn(at_level(notes, "warning"))
        distribution = self.model_.answer(rows).distribution
        if distribution is None:
            raise UserError("a forecast is not a number. Look for huge values in the history")
        distribution._reach = self.model_.reach
        return distribution

    def __getstate__(self) -> dict[str, Any]:
        return pack_state(super().__getstate__())

    __deepcopy__ = copy_with_rows

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = pickles.IMPLIED_FORECASTER_ARGUMENTS | unpack_state(state)
        super().__setstate__(pickles.upgrade_model(state, "model_"))

    def _with_given_names(self, lines: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
        names = [name for name in self.recipe_.series if name in lines]
        return lines.assign(**{name: _restore_values(lines[name], frame[name]) for name in names})

    def _roles(self, frame: pd.DataFrame, target: str, numeric: list[str]) -> Roles:
        if not isinstance(target, str | int):
            raise UserError("the target is the name of one of the table's columns, as in fit(table, 'flow')")
        series = words("series", self.series or ())
        known = words("known", self.known or ())
        ignore = words("ignore", self.ignore or ())
        text = words("text", self.text or ())
        time, time_parts = split_time_setting(self.time)
        exposure, censored, weight = (
            None if name is None else str(name) for name in (self.exposure, self.censored, self.weight)
        )
        single = [name for name in (str(target), time, exposure, censored, weight) if name is not None]
        for name in [*single, *series, *known, *ignore, *text, *time_parts]:
            if name not in frame:
                hint = suggestion(name, frame.columns)
                raise UserError(f"the table has no column {name!r}.{hint} Its columns are: {listed(frame.columns, 30)}")
        return Roles(
            str(target),
            time=time,
            time_parts=time_parts,
            exposure=exposure,
            censored=censored,
            weight=weight,
            text=text,
            numeric=[name for name in numeric if name == str(target)],
            categorical=series,
            series=series,
            known=known,
            ignore=ignore,
        )


def _as_frame(table: Any) -> pd.DataFrame:
    """With text for its columns' names. An index that holds dates becomes columns, unless a column has its name."""
    frame = frames.as_frame(table)
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    if any(isinstance(level, pd.DatetimeIndex | pd.PeriodIndex) for level in levels):
        is_also_a_column = any(level.name in frame for level in levels)
        frame = frame.reset_index(drop=is_also_a_column)
    return frame.rename(columns=str)


def _training_table(frame: pd.DataFrame, roles: Roles) -> Table:
    """Read the target as one of the frame's numeric columns, and then take it out as the labels."""
    target = str(roles.target)
    table = frames.training_table(frame, np.zeros(len(frame)), replace(roles, numeric=[target]))
    labels = as_numbers(target, table.frame[target])
    return replace(table, frame=table.frame.drop(columns=target), y=labels, name="the table")


def _restore_values(names: pd.Series, given: pd.Series) -> pd.Series:
    """The series' `names` as the values of the user's own column, so that the two tables can be merged."""
    distinct = given.drop_duplicates()
    codes, labels = as_labels(distinct)
    positions = {label: position for position, label in enumerate(labels[codes])}
    return distinct.iloc[names.map(positions)].set_axis(names.index)
