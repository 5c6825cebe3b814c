"""Turning the hourly series into the model's inputs."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.errors import SettingError, UserError, flag, whole
from paris_lightning.spaceweather import physics
from paris_lightning.spaceweather.files.loading import read_any
from paris_lightning.spaceweather.gaps import GapModel
from paris_lightning.spaceweather.lead_in import LONGEST_MEMORY, LeadIn
from paris_lightning.spaceweather.series import DRIVERS, FIELD, PLASMA, gap_age, held, require, window

HORIZONS = (1, 2, 3, 4, 5, 6)
FIELD_GAP, PLASMA_GAP = 3, 72
"""The longest gaps, in hours, that a forecast from a new file bridges. The field changes far faster."""


@dataclass(frozen=True)
class Inputs:
    """Bx, By, Bz, |B|, density, speed, dipole tilt and hour of year, for the last `history` hours.

    The target lies `horizon` hours after the last. conf/inputs/paper.yaml explains the rest.
    """

    history: int = 7
    horizon: int | str = 1
    physical: bool = False
    estimate_gaps: bool = False
    past_dst: bool = False
    memory: int = LONGEST_MEMORY

    def __post_init__(self) -> None:
        whole("history", self.history, 1, 48)
        if self.horizon != "all" and (isinstance(self.horizon, bool | float) or self.horizon not in HORIZONS):
            raise SettingError("horizon", "a whole number from 1 to 6, or all", self.horizon)
        whole("memory", self.memory, 1, LONGEST_MEMORY)
        for name in ("physical", "estimate_gaps", "past_dst"):
            flag(name, getattr(self, name))

    @property
    def horizons(self) -> tuple[int, ...]:
        return HORIZONS if self.horizon == "all" else (int(self.horizon),)

    def table(self, series: pd.DataFrame, issued: np.ndarray) -> np.ndarray:
        """Unscaled inputs of the forecasts whose last known hour is at the positions `issued`."""
        time, wind = pd.DatetimeIndex(series.index), held(series[DRIVERS])
        hourly = [wind, physics.dipole_tilt(time), physics.hour_of_year(time)]
        if self.physical:
            root = np.sqrt(physics.pressure(wind))
            hourly += [physics.vbs(wind), root, physics.newell(wind), np.cos(physics.clock_angle(wind))]
        if self.past_dst:
            hourly.append(held(series[["dst"]]))
        table = np.column_stack(hourly)[self.window(issued)]
        table = table.reshape(len(issued), table.shape[1] * table.shape[2])
        return np.column_stack([table, _memory(wind, self.memory)[issued]]) if self.physical else table

    def window(self, issued: np.ndarray) -> np.ndarray:
        """The positions of each forecast's input hours, latest first."""
        return window(issued, self.history)


def _memory(wind: pd.DataFrame, longest: int) -> np.ndarray:
    """What the last hours cannot tell: how charged the ring current is, and the season."""
    time, average = pd.DatetimeIndex(wind.index), physics.decaying_average
    coupling, root, tilt = physics.newell(wind), np.sqrt(physics.pressure(wind)), physics.dipole_tilt(time) / 20
    usual = [(physics.vbs(wind), 0.4), (root, 1.4), (coupling, 0.4), (coupling * np.sqrt(root), 0.5)]
    averages = [average(values, hours, start) for values, start in usual for hours in (2, 5, 12, 30, 100, longest)]
    tilted = [average(coupling * tilt**power, hours, 0.0) for power in (1, 2) for hours in (5, 30)]
    return np.column_stack([*averages, *tilted, physics.obrien_state(wind), physics.harmonics(time)])


def completed(series: pd.DataFrame, gap_model: GapModel | None, lead_in: LeadIn | None) -> tuple[pd.DataFrame, int]:
    """The series as a model reads it, and how many hours were put before it. Two columns mark the gaps."""
    wind = gap_model.filled(series) if gap_model else series
    wind = wind.assign(no_density=series["density"].isna(), no_wind=series[[*FIELD, "speed"]].isna().any(axis=1))
    wind = wind.astype(float)
    wind = lead_in.before(wind) if lead_in else wind
    return wind, len(wind) - len(series)


@storable
@dataclass(frozen=True)
class StormRecipe:
    inputs: Inputs
    mean: np.ndarray
    scale: np.ndarray
    gap_model: GapModel | None = None
    needs_wind: bool = True
    needs_dst: bool = False
    """Whether the model reads the last hour's Dst from `Rows.series`."""
    lead_in: LeadIn | None = None

    @classmethod
    def fit(
        cls, inputs: Inputs, train: np.ndarray, gap_model: GapModel | None, lead_in: LeadIn | None = None
    ) -> "StormRecipe":
        scale = train.std(axis=0)
        return cls(inputs, train.mean(axis=0), np.where(scale > 1e-9, scale, 1.0), gap_model, lead_in=lead_in)

    def scaled(self, table: np.ndarray) -> np.ndarray:
        return ((table - self.mean) / self.scale).astype(np.float32)

    def refit(self, train: Rows) -> tuple["StormRecipe", Rows]:
        assert train.raw is not None
        recipe = StormRecipe.fit(self.inputs, train.raw.to_numpy(), self.gap_model, self.lead_in)
        return recipe, recipe.encode(train)

    def encode(self, rows: Rows) -> Rows:
        assert rows.raw is not None
        return replace(rows, x=self.scaled(rows.raw.to_numpy()))

    def read(self, path: Path) -> tuple[Rows, list[str]]:
        """A row for each hour that can be forecast from the data in `path`, up to `horizon` after its last."""
        series, remarks = read_any(path)
        rows, notes = self.rows(series, str(path))
        return rows, [notes[0], *remarks, *notes[1:]]

    def serving(self, model: Any) -> "StormRecipe":
        """With what that model says that it needs."""
        return replace(
            self, needs_dst=getattr(model, "needs_dst", False), needs_wind=getattr(model, "needs_wind", True)
        )

    @property
    def reads_dst(self) -> bool:
        return self.needs_dst or self.inputs.past_dst

    @property
    def _plasma(self) -> list[str]:
        """What a forecast cannot go without for long."""
        return ["speed"] if self.gap_model and self.gap_model.does_without_density else PLASMA

    def rows(self, series: pd.DataFrame, path: str) -> tuple[Rows, list[str]]:
        require(series, [*FIELD, *self._plasma] * self.needs_wind + ["dst"] * self.reads_dst, path)
        series = given = series.reindex(columns=[*DRIVERS, "dst"])
        series = self.gap_model.believed(series) if self.gap_model else series
        first = self.inputs.history - 1 if self.needs_wind else 0
        if len(series) <= first:
            raise UserError(f"{path} holds {len(series)} hours, and a forecast needs {first + 1}. Start it earlier")
        issued, lost = self._without_gaps(series, np.arange(first, len(series)))
        if not len(issued):
            raise UserError(f"{path} has too many gaps to forecast any hour: {lost}. Give hourly data with fewer gaps")

        notes = [
            f"Read {len(series):,} hours, {series.index[0]:%Y-%m-%d %H:00} to {series.index[-1]:%Y-%m-%d %H:00} UTC."
        ]
        if first:
            notes[0] += f" The first {first + 1} serve only as inputs."
        if lost:
            notes.append(f"Left out {len(series) - first - len(issued):,} hours for gaps: {lost}.")
        filled = series[DRIVERS].isna().any(axis=1).to_numpy()[self.inputs.window(issued)].any(axis=1)
        if self.needs_wind and filled.any():
            notes.append(f"{filled.sum():,} forecasts rest on gaps, filled from earlier hours.")
        if thin := given["density"].count() - series["density"].count():
            notes.append(f"The density is too low to be believed in {thin:,} hours, and is estimated there.")
        if self.needs_wind and self.inputs.physical:
            notes.append("Nothing is known before the first hour, so the first two days can miss an earlier storm.")
        wind, before = completed(series, self.gap_model, self.lead_in)
        each = self.inputs.horizons
        x = self.scaled(self.inputs.table(wind, issued + before)).repeat(len(each), 0)
        ahead, issued = np.tile(each, len(issued)), issued.repeat(len(each))
        info = pd.DataFrame({"time": series.index[issued] + pd.to_timedelta(ahead, unit="h").as_unit("s")})
        info = info.assign(horizon=ahead) if len(each) > 1 else info
        info["filled"] = series[DRIVERS].isna().any(axis=1).to_numpy()[issued].astype(int)
        truth = np.r_[series["dst"], np.full(each[-1], np.nan)][issued + ahead]
        return Rows(x, truth, info, wind, each[-1]), notes

    def _without_gaps(self, series: pd.DataFrame, issued: np.ndarray) -> tuple[np.ndarray, str]:
        """The forecasts with no input hour too deep in a gap, and how many each kind of gap cost."""
        gaps = {}
        if self.needs_wind:
            plasma = " or ".join(reversed(self._plasma)), self._plasma, PLASMA_GAP
            for what, columns, limit in (("the field", FIELD, FIELD_GAP), plasma):
                stale = gap_age(series, columns) > limit
                gaps[f"over {limit} h without {what}"] = stale[self.inputs.window(issued)].any(axis=1)
        if self.inputs.past_dst and self.needs_wind:
            stale = gap_age(series, ["dst"]) > FIELD_GAP
            gaps[f"over {FIELD_GAP} h without Dst"] = stale[self.inputs.window(issued)].any(axis=1)
        if self.reads_dst:
            gaps["an hour without Dst"] = series["dst"].isna().to_numpy()[issued]
        keep, causes = np.ones(len(issued), bool), []
        for cause, lost in gaps.items():
            if count := (lost & keep).sum():
                causes.append(f"{count:,} after {cause}")
            keep &= ~lost
        return issued[keep], ", ".join(causes)

    def save(self, folder: Path) -> dict[str, Any]:
        saved = {"inputs": asdict(self.inputs), "mean": self.mean.tolist(), "scale": self.scale.tolist()}
        return saved | {
            "gap_model": self.gap_model and self.gap_model.coefficients,
            "lead_in": self.lead_in and self.lead_in.hours,
        }

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "StormRecipe":
        gap_model = GapModel(saved["gap_model"]) if saved.get("gap_model") else None
        lead_in = LeadIn(saved["lead_in"]) if saved.get("lead_in") else None
        return cls(
            Inputs(**saved["inputs"]), np.array(saved["mean"]), np.array(saved["scale"]), gap_model, lead_in=lead_in
        )
