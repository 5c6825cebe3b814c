"""The hourly series that every reader returns. It has one row for each hour (UTC), and NaN for a missing value."""

import numpy as np
import pandas as pd

from paris_lightning.errors import UserError

FIELD = ["bx", "by", "bz", "b"]
PLASMA = ["density", "speed"]
DRIVERS = FIELD + PLASMA
HOUR = pd.Timedelta(hours=1)
FIRST_YEAR, LAST_YEAR = 1963, 2199
"""The years that a measurement can be from. OMNI begins in the first."""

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
"""The sentinel values that OMNI writes in place of a missing value."""
QUIET_WIND = {"bx": 0.0, "by": 0.0, "bz": 0.0, "b": 5.0, "density": 5.0, "speed": 400.0, "dst": 0.0}
"""What is assumed where nothing has been measured yet. These values are part of the model format."""


def join_hours(frames: list[pd.DataFrame], origin: str) -> pd.DataFrame:
    """Join frames indexed by time into one series. Fill values and absent hours become NaN, and empty ends are cut.

    `origin` is what an error calls the data.
    """
    series = pd.concat(frames).sort_index(kind="stable")
    is_fill_value = series.abs() >= pd.Series(FILL_VALUES)[series.columns]
    series = series.mask(is_fill_value).dropna(how="all")
    if series.empty:
        raise UserError(f"{origin} holds only fill values. Choose hours that have measurements")
    if series.index.has_duplicates:
        by_hour = series.groupby(level=0)
        conflicts = (by_hour.nunique() > 1).any(axis=1)
        if conflicts.any():
            raise UserError(
                f"{origin} has different records for {conflicts.idxmax():%Y-%m-%d %H:00}. Keep one version of each hour"
            )
        series = by_hour.first()
    return series.reindex(pd.date_range(series.index[0], series.index[-1], freq="h", unit="s", name="time"))


def require_columns(series: pd.DataFrame, columns: list[str], origin: str) -> None:
    """Raise a `UserError` unless each of the columns has a measurement."""
    absent = [NAMES[name] for name in columns if name not in series or series[name].isna().all()]
    if not absent:
        return
    pronoun = "those" if len(absent) > 1 else "that"
    hint = " (GSE components will not do)" if any("GSM" in name for name in absent) else ""
    raise UserError(
        f"{origin} lacks {', '.join(absent)}, which the model needs. "
        f"Export {pronoun} too{hint}, use the yearly OMNI2 files, or give a folder with all of NOAA's files"
    )


def is_plausible_time(time: pd.DatetimeIndex) -> np.ndarray:
    """A mask of the times from `FIRST_YEAR` to `LAST_YEAR`. NaT is not among them."""
    return (time.year >= FIRST_YEAR) & (time.year <= LAST_YEAR)


def forward_fill(series: pd.DataFrame) -> pd.DataFrame:
    """The series with the last measurement carried forward over each gap, and `QUIET_WIND` before the first."""
    return series.ffill().fillna(QUIET_WIND)


def lacks_wind(series: pd.DataFrame) -> np.ndarray:
    """A mask of the hours in which any of the `DRIVERS` is missing."""
    return series[DRIVERS].isna().any(axis=1).to_numpy()


def dst_at(series: pd.DataFrame, at: np.ndarray) -> np.ndarray:
    """The measured Dst at the positions `at`, which may have any shape. It is NaN past the end of the series."""
    padded = np.append(series["dst"].to_numpy(), np.nan)
    return padded[np.minimum(at, len(series))]


def lag_one_hour(values: np.ndarray, first: float = 0.0) -> np.ndarray:
    """For each hour, the value of the hour before. The first hour gets `first`."""
    return np.concatenate([[first], values[:-1]])


def window(at: np.ndarray, hours: int) -> np.ndarray:
    """The positions of the last `hours` hours up to each of `at`, latest first. Hour 0 stands for any before it."""
    return (at[:, None] - np.arange(hours)).clip(0)


def gap_age(series: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """Hours since the stalest of `columns` was measured: 0 if all are present, inf if one never was."""
    hours = np.arange(len(series), dtype=float)[:, None]
    last_seen = np.maximum.accumulate(np.where(series[columns].isna(), -np.inf, hours), axis=0)
    return (hours - last_seen).max(axis=1)
