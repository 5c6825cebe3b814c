"""Turning the hourly series into a model's inputs.

The columns of `Inputs.table`, their order and the time scales that are written into them are part of the model format.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Predictor, Rows
from paris_lightning.errors import SettingError, UserError, flag, whole
from paris_lightning.spaceweather import physics
from paris_lightning.spaceweather.files.loading import read_any
from paris_lightning.spaceweather.gaps import GapModel
from paris_lightning.spaceweather.lead_in import LONGEST_MEMORY, LeadIn
from paris_lightning.spaceweather.rows import StormRows
from paris_lightning.spaceweather.series import (
    DRIVERS,
    FIELD,
    PLASMA,
    dst_at,
    forward_fill,
    gap_age,
    lacks_wind,
    require_columns,
    window,
)

HORIZONS = (1, 2, 3, 4, 5, 6)
"""The hours ahead that can be forecast. They are part of the model format."""
MAX_FIELD_GAP, MAX_PLASMA_GAP, MAX_DST_GAP = 3, 72, 3  # hours


@runtime_checkable
class DeclaresNeedForDst(Protocol):
    """A predictor that says whether it reads the last hour's Dst from `StormRows.series`. Any other is taken not to."""

    needs_dst: bool


@runtime_checkable
class DeclaresNeedForWind(Protocol):
    """A predictor that says whether it reads the solar wind. Any other is taken to."""

    needs_wind: bool


@storable
@dataclass(frozen=True)
class Inputs:
    """Bx, By, Bz, |B|, density, speed, dipole tilt and hour of year, for the last `history` hours.

    The target lies `horizon` hours after the last. conf/inputs/paper.yaml explains the other fields.
    """

    history: int = 7
    horizon: int | str = 1
    physical: bool = False
    estimate_gaps: bool = False
    past_dst: bool = False
    memory: int = LONGEST_MEMORY

    def __post_init__(self) -> None:
        whole("history", self.history, 1, 48)
        is_one_horizon = self.horizon in HORIZONS and not isinstance(self.horizon, bool | float)
        if not is_one_horizon and self.horizon != "all":
            raise SettingError("horizon", "a whole number from 1 to 6, or all", self.horizon)
        whole("memory", self.memory, 1, LONGEST_MEMORY)
        for name in ("physical", "estimate_gaps", "past_dst"):
            flag(name, getattr(self, name))

    @property
    def horizons(self) -> tuple[int, ...]:
        return HORIZONS if self.horizon == "all" else (int(self.horizon),)

    def table(self, series: pd.DataFrame, issued: np.ndarray) -> np.ndarray:
        """Unscaled inputs of the forecasts whose last known hour is at the positions `issued`."""
        time = pd.DatetimeIndex(series.index)
        wind = forward_fill(series[DRIVERS])
        columns = [wind, physics.dipole_tilt(time), physics.hour_of_year(time)]
        if self.physical:
            root_pressure = np.sqrt(physics.pressure(wind))
            columns += [physics.vbs(wind), root_pressure, physics.newell(wind), np.cos(physics.clock_angle(wind))]
        if self.past_dst:
            columns.append(forward_fill(series[["dst"]]))
        windows = np.column_stack(columns)[self.window(issued)]
        forecasts, hours, quantities = windows.shape
        table = windows.reshape(forecasts, hours * quantities)
        if not self.physical:
            return table
        return np.column_stack([table, _slow_inputs(wind, self.memory)[issued]])

    def window(self, issued: np.ndarray) -> np.ndarray:
        """The positions of each forecast's input hours, latest first."""
        return window(issued, self.history)


def _slow_inputs(wind: pd.DataFrame, memory: int) -> np.ndarray:
    """What the last few hours cannot show: how charged the ring current is, and the season."""
    time = pd.DatetimeIndex(wind.index)
    average = physics.decaying_average
    coupling = physics.newell(wind)
    root_pressure = np.sqrt(physics.pressure(wind))
    tilt = physics.dipole_tilt(time) / 20
    with_typical_values = [
        (physics.vbs(wind), 0.4),
        (root_pressure, 1.4),
        (coupling, 0.4),
        (coupling * np.sqrt(root_pressure), 0.5),
    ]
    time_scales = (2, 5, 12, 30, 100, memory)
    averages = [average(values, hours, typical) for values, typical in with_typical_values for hours in time_scales]
    tilted = [average(coupling * tilt**power, hours, 0.0) for power in (1, 2) for hours in (5, 30)]
    return np.column_stack([*averages, *tilted, physics.obrien_state(wind), physics.harmonics(time)])


def complete_series(
    series: pd.DataFrame, gap_model: GapModel | None, lead_in: LeadIn | None
) -> tuple[pd.DataFrame, int]:
    """Estimate the missing solar wind and put the lead-in first. Return that series, and the lead-in's length in hours.

    Two added columns mark what was missing: `no_density`, and `no_wind` for the field or the speed.
    """
    no_density = series["density"].isna()
    no_wind = series[[*FIELD, "speed"]].isna().any(axis=1)
    wind = gap_model.fill(series) if gap_model else series
    wind = wind.assign(no_density=no_density, no_wind=no_wind).astype(float)
    if lead_in:
        wind = lead_in.before(wind)
    return wind, len(wind) - len(series)


@storable
@dataclass(frozen=True)
class StormRecipe:
    """How a file of solar wind becomes the rows of a model that was trained on storms."""

    inputs: Inputs
    mean: np.ndarray
    scale: np.ndarray
    """With `mean`, this standardises the inputs."""
    gap_model: GapModel | None = None
    """With None, the last measurement is carried forward over a gap."""
    needs_wind: bool = True
    needs_dst: bool = False
    """Whether the model reads the last hour's Dst from `StormRows.series`."""
    lead_in: LeadIn | None = None
    max_field_gap: int = MAX_FIELD_GAP
    """The longest gap, in hours, that a forecast from a new file bridges. The plasma changes far more slowly."""
    max_plasma_gap: int = MAX_PLASMA_GAP
    max_dst_gap: int = MAX_DST_GAP

    @classmethod
    def fit(
        cls, inputs: Inputs, train: np.ndarray, gap_model: GapModel | None, lead_in: LeadIn | None = None
    ) -> "StormRecipe":
        """`train` holds the unscaled inputs of the training rows."""
        deviations = train.std(axis=0)
        scale = np.where(deviations > 1e-9, deviations, 1.0)  # a constant input is only centred
        return cls(inputs, train.mean(axis=0), scale, gap_model, lead_in=lead_in)

    def standardise(self, table: np.ndarray) -> np.ndarray:
        return ((table - self.mean) / self.scale).astype(np.float32)

    def refit(self, train: Rows) -> tuple["StormRecipe", Rows]:
        assert train.raw is not None
        recipe = StormRecipe.fit(self.inputs, train.raw.to_numpy(), self.gap_model, self.lead_in)
        return recipe, recipe.encode(train)

    def encode(self, rows: Rows) -> Rows:
        assert rows.raw is not None
        return replace(rows, x=self.standardise(rows.raw.to_numpy()))

    def read(self, path: Path) -> tuple[Rows, list[str]]:
        """A row for each hour that can be forecast from the data in `path`, up to `horizon` after its last."""
        series, file_notes = read_any(path)
        return self.build_rows(series, str(path), file_notes)

    def serving(self, predictor: Predictor) -> "StormRecipe":
        """A recipe that asks of a file only the measurements that this predictor reads."""
        needs_dst = predictor.needs_dst if isinstance(predictor, DeclaresNeedForDst) else False
        needs_wind = predictor.needs_wind if isinstance(predictor, DeclaresNeedForWind) else True
        return replace(self, needs_dst=needs_dst, needs_wind=needs_wind)

    @property
    def reads_dst(self) -> bool:
        return self.needs_dst or self.inputs.past_dst

    @property
    def _required_plasma(self) -> list[str]:
        """The plasma measurements that a forecast cannot go without for long."""
        return ["speed"] if self.gap_model and not self.gap_model.needs_density else PLASMA

    def origins(self, rows: Rows) -> pd.Series | None:
        """The last input hour of each forecast, if the model gives several horizons."""
        if "horizon" not in rows.info:
            return None
        return rows.info["time"] - pd.to_timedelta(rows.info["horizon"], unit="h")

    def build_rows(
        self, series: pd.DataFrame, origin: str, file_notes: Sequence[str] = ()
    ) -> tuple[StormRows, list[str]]:
        """As `read`, from a series.

        Args:
            origin: what an error calls the series.
            file_notes: the notes from reading it. They are put after the one that says which hours it holds.
        """
        required = [*FIELD, *self._required_plasma] if self.needs_wind else []
        if self.reads_dst:
            required.append("dst")
        require_columns(series, required, origin)
        measured = series.reindex(columns=[*DRIVERS, "dst"])
        series = self.gap_model.screen(measured) if self.gap_model else measured
        first = self.inputs.history - 1 if self.needs_wind else 0
        if len(series) <= first:
            raise UserError(f"{origin} holds {len(series)} hours, and a forecast needs {first + 1}. Start it earlier")
        issued, causes = self._without_long_gaps(series, np.arange(first, len(series)))
        if not len(issued):
            raise UserError(
                f"{origin} has too many gaps to forecast any hour: {causes}. Give hourly data with fewer gaps"
            )

        notes = [_summary(series, first), *file_notes]
        if left_out := len(series) - first - len(issued):
            notes.append(Note("long_gaps", f"Left out {left_out:,} hours for gaps: {causes}.", hours=left_out))
        notes += self._input_notes(measured, series, issued)
        return self._forecast_rows(series, issued), notes

    def _input_notes(self, measured: pd.DataFrame, screened: pd.DataFrame, issued: np.ndarray) -> list[str]:
        """Notes on those inputs of the forecasts that are estimates and not measurements."""
        notes: list[str] = []
        reads_gap = lacks_wind(screened)[self.inputs.window(issued)].any(axis=1)
        filled = int(reads_gap.sum())
        if self.needs_wind and filled:
            text = f"{filled:,} forecasts rest on gaps, filled from earlier hours."
            notes.append(Note("filled_forecasts", text, forecasts=filled))
        rejected = int(measured["density"].count() - screened["density"].count())
        if rejected:
            text = f"The density is too low to be believed in {rejected:,} hours, and is estimated there."
            notes.append(Note("low_density", text, hours=rejected))
        if self.needs_wind and self.inputs.physical:
            text = "Nothing is known before the first hour, so the first two days can miss an earlier storm."
            notes.append(Note("cold_start", text))
        return notes

    def _forecast_rows(self, series: pd.DataFrame, issued: np.ndarray) -> StormRows:
        """One row for each issue hour and each horizon."""
        wind, lead_in_hours = complete_series(series, self.gap_model, self.lead_in)
        horizons = self.inputs.horizons
        table = self.inputs.table(wind, issued + lead_in_hours)
        x = self.standardise(table).repeat(len(horizons), axis=0)
        ahead = np.tile(horizons, len(issued))
        last_input = issued.repeat(len(horizons))
        info = pd.DataFrame({"time": series.index[last_input] + pd.to_timedelta(ahead, unit="h").as_unit("s")})
        if len(horizons) > 1:
            info["horizon"] = ahead
        info["filled"] = lacks_wind(series)[last_input].astype(int)
        return StormRows(x, dst_at(series, last_input + ahead), info, series=wind, horizon=horizons[-1])

    def _without_long_gaps(self, series: pd.DataFrame, issued: np.ndarray) -> tuple[np.ndarray, str]:
        """The issue hours with no input too deep in a gap, and a phrase on how many each kind of gap cost."""
        keep = np.ones(len(issued), bool)
        causes = []
        for cause, lost in self._lost_by_cause(series, issued).items():
            if count := (lost & keep).sum():
                causes.append(f"{count:,} after {cause}")
            keep &= ~lost
        return issued[keep], ", ".join(causes)

    def _lost_by_cause(self, series: pd.DataFrame, issued: np.ndarray) -> dict[str, np.ndarray]:
        """For each kind of gap, in words, a mask of the issue hours that it rules out."""
        limits = []
        if self.needs_wind:
            plasma = self._required_plasma
            limits.append(("the field", FIELD, self.max_field_gap))
            limits.append((" or ".join(reversed(plasma)), plasma, self.max_plasma_gap))
            if self.inputs.past_dst:
                limits.append(("Dst", ["dst"], self.max_dst_gap))
        windows = self.inputs.window(issued)
        lost = {}
        for quantity, columns, limit in limits:
            is_stale = gap_age(series, columns) > limit
            lost[f"over {limit} h without {quantity}"] = is_stale[windows].any(axis=1)
        if self.reads_dst:
            lost["an hour without Dst"] = series["dst"].isna().to_numpy()[issued]
        return lost


def _summary(series: pd.DataFrame, first_issued: int) -> Note:
    text = f"Read {len(series):,} hours, {series.index[0]:%Y-%m-%d %H:00} to {series.index[-1]:%Y-%m-%d %H:00} UTC."
    if first_issued:
        text += f" The first {first_issued + 1} serve only as inputs."
    return Note("hours_read", text, hours=len(series))
