"""Turning the hourly series into the model's inputs."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.data.dataset import Rows
from paris_lightning.errors import UserError, whole
from paris_lightning.spaceweather import physics
from paris_lightning.spaceweather.reading import find_files, read_series
from paris_lightning.spaceweather.series import DRIVERS, FIELD, HOUR, PLASMA, gap_age, held, require

FIELD_GAP, PLASMA_GAP = 3, 72
"""The longest gaps, in hours, that a forecast from a new file bridges. The field changes far faster."""


@dataclass(frozen=True)
class Inputs:
    """Bx, By, Bz, |B|, density, speed, dipole tilt and hour of year, for `history` hours before the target."""

    history: int = 7

    def __post_init__(self) -> None:
        whole("history", self.history, 1, 48)

    def table(self, series: pd.DataFrame, issued: np.ndarray) -> np.ndarray:
        """Unscaled inputs of the forecasts whose last known hour is at the positions `issued`."""
        time = pd.DatetimeIndex(series.index)
        hours = np.column_stack([held(series[DRIVERS]), physics.dipole_tilt(time), physics.hour_of_year(time)])
        return hours[self.window(issued)].reshape(len(issued), -1)

    def window(self, issued: np.ndarray) -> np.ndarray:
        """The positions of each forecast's input hours, latest first."""
        return (issued[:, None] - np.arange(self.history)).clip(0)


@dataclass(frozen=True)
class StormRecipe:
    inputs: Inputs
    mean: np.ndarray
    scale: np.ndarray
    needs_wind: bool = True
    needs_dst: bool = False
    """Whether the model reads the last hour's Dst from `Rows.series`."""

    @classmethod
    def fit(cls, inputs: Inputs, train: np.ndarray) -> "StormRecipe":
        scale = train.std(axis=0)
        return cls(inputs, train.mean(axis=0), np.where(scale > 1e-9, scale, 1.0))

    def scaled(self, table: np.ndarray) -> np.ndarray:
        return ((table - self.mean) / self.scale).astype(np.float32)

    def read(self, path: Path) -> tuple[Rows, list[str]]:
        """A row for each hour that can be forecast from the OMNI data in `path`, up to the one after its last."""
        series = read_series(find_files(path), whole_years=False)
        require(series, DRIVERS * self.needs_wind + ["dst"] * self.needs_dst, str(path))
        series = series.reindex(columns=[*DRIVERS, "dst"])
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
            notes.append(f"{filled.sum():,} forecasts rest on short gaps, filled from earlier hours.")
        truth = np.r_[series["dst"].to_numpy()[1:], np.nan][issued]
        info = pd.DataFrame({"time": series.index[issued] + HOUR})
        return Rows(self.scaled(self.inputs.table(series, issued)), truth, info, series), notes

    def _without_gaps(self, series: pd.DataFrame, issued: np.ndarray) -> tuple[np.ndarray, str]:
        """The forecasts with no input hour too deep in a gap, and how many each kind of gap cost."""
        gaps = {}
        if self.needs_wind:
            for what, columns, limit in (("the field", FIELD, FIELD_GAP), ("speed or density", PLASMA, PLASMA_GAP)):
                stale = gap_age(series, columns) > limit
                gaps[f"over {limit} h without {what}"] = stale[self.inputs.window(issued)].any(axis=1)
        if self.needs_dst:
            gaps["an hour without Dst"] = series["dst"].isna().to_numpy()[issued]
        keep, causes = np.ones(len(issued), bool), []
        for cause, lost in gaps.items():
            if count := (lost & keep).sum():
                causes.append(f"{count:,} after {cause}")
            keep &= ~lost
        return issued[keep], ", ".join(causes)

    def save(self, folder: Path) -> dict[str, Any]:
        return {"inputs": asdict(self.inputs), "mean": self.mean.tolist(), "scale": self.scale.tolist()}

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "StormRecipe":
        return cls(Inputs(**saved["inputs"]), np.array(saved["mean"]), np.array(saved["scale"]))
