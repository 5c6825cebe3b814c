"""The hourly series that every reader returns. It has one row for each hour (UTC), and NaN where there is a gap."""

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows
from paris_lightning.errors import UserError

FIELD = ["bx", "by", "bz", "b"]
PLASMA = ["density", "speed"]
DRIVERS = FIELD + PLASMA
HOUR = pd.Timedelta(hours=1)

NAMES = {
    "bx": "Bx",
    "by": "By (GSM)",
    "bz": "Bz (GSM)",
    "b": "|B|",
    "density": "proton density",
    "speed": "flow speed",
    "dst": "Dst",
}
FILL_VALUES = {"bx": 999.9, "by": 999.9, "bz": 999.9, "b": 999.9, "density": 999.9, "speed": 9999.0, "dst": 99999.0}
"""What OMNI writes in place of a missing value."""
QUIET_WIND = {"bx": 0.0, "by": 0.0, "bz": 0.0, "b": 5.0, "density": 5.0, "speed": 400.0, "dst": 0.0}
"""What is assumed where nothing has been measured yet. These values are part of the model format."""


def hourly(frames: list[pd.DataFrame], origin: str) -> pd.DataFrame:
    """Join frames indexed by time. Fill values and absent hours become gaps; empty ends are cut."""
    series = pd.concat(frames).sort_index(kind="stable")
    series = series.mask(series.abs() >= pd.Series(FILL_VALUES)[series.columns]).dropna(how="all")
    if series.empty:
        raise UserError(f"{origin} holds only fill values. Choose hours that have measurements")
    if series.index.has_duplicates:
        by_hour = series.groupby(level=0)
        if (clash := (by_hour.nunique() > 1).any(axis=1)).any():
            raise UserError(
                f"{origin} has different records for {clash.idxmax():%Y-%m-%d %H:00}. Keep one version of each hour"
            )
        series = by_hour.first()
    return series.reindex(pd.date_range(series.index[0], series.index[-1], freq="h", unit="s", name="time"))


def require(series: pd.DataFrame, columns: list[str], origin: str) -> None:
    """Raise a `UserError` unless each of the columns has a measurement."""
    if absent := [NAMES[name] for name in columns if name not in series or series[name].isna().all()]:
        hint = " (GSE components will not do)" if any("GSM" in name for name in absent) else ""
        raise UserError(
            f"{origin} lacks {', '.join(absent)}, which the model needs. "
            f"Export {'those' if len(absent) > 1 else 'that'} too{hint}, use the yearly OMNI2 files, "
            "or give a folder with all of NOAA's files"
        )


def held(series: pd.DataFrame) -> pd.DataFrame:
    """The series with the last measurement carried forward over each gap, and `QUIET_WIND` before the first."""
    return series.ffill().fillna(QUIET_WIND)


def series_of(rows: Rows) -> pd.DataFrame:
    """The series from which these rows were cut."""
    assert rows.series is not None, "these are the rows of a table"
    return rows.series


def horizons(rows: Rows) -> np.ndarray:
    """How many hours each row's `time` lies after its last input."""
    return rows.info["horizon"].to_numpy() if "horizon" in rows.info else np.full(len(rows), rows.horizon)


def positions(rows: Rows) -> np.ndarray:
    """Where each row's last input hour lies in `rows.series`."""
    return series_of(rows).index.get_indexer(rows.info["time"] - pd.to_timedelta(horizons(rows), unit="h"))


def window(at: np.ndarray, hours: int) -> np.ndarray:
    """The positions of the last `hours` hours up to each of `at`, latest first. Hour 0 stands for any before it."""
    return (at[:, None] - np.arange(hours)).clip(0)


def gap_age(series: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """Hours since the stalest of `columns` was measured: 0 if all are present, inf if one never was."""
    hours = np.arange(len(series), dtype=float)[:, None]
    last_seen = np.maximum.accumulate(np.where(series[columns].isna(), -np.inf, hours), axis=0)
    return (hours - last_seen).max(axis=1)
