"""The rows of storms, which carry the hourly series that they were cut from."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from paris_lightning.contracts import SHARED, Rows
from paris_lightning.errors import UserError


@dataclass(frozen=True, kw_only=True)
class StormRows(Rows):
    """Forecasts of Dst. `info["time"]` is the hour that each row forecasts."""

    series: pd.DataFrame = field(metadata=SHARED)
    """The hourly measurements that the rows were cut from."""
    horizon: int = field(default=1, metadata=SHARED)
    """How many hours each row's `time` lies after its last input, unless `info` has a column `horizon`."""

    @property
    def time_axis(self) -> np.ndarray:
        """The hour that each row forecasts."""
        return hours_since_1970(self)


def require_storms(rows: Rows, method: str) -> None:
    """Raise a `UserError` if `method`, which can only forecast Dst, was given the rows of a table."""
    if not isinstance(rows, StormRows):
        raise UserError(f"method={method} forecasts Dst. For a table, choose another method")


def series_of(rows: Rows) -> pd.DataFrame:
    """The series from which these rows were cut."""
    return _as_storm_rows(rows).series


def horizons(rows: Rows) -> np.ndarray:
    """How many hours each row's `time` lies after its last input."""
    if "horizon" in rows.info:
        return rows.info["horizon"].to_numpy()
    return np.full(len(rows), _as_storm_rows(rows).horizon)


def positions(rows: Rows) -> np.ndarray:
    """Where each row's last input hour lies in its series."""
    last_inputs = rows.info["time"] - pd.to_timedelta(horizons(rows), unit="h")
    return series_of(rows).index.get_indexer(last_inputs)


def hours_since_1970(rows: Rows) -> np.ndarray:
    """Each row's `time` as a number."""
    return rows.info["time"].to_numpy("datetime64[h]").astype(float)


def _as_storm_rows(rows: Rows) -> StormRows:
    """Methods and predictors are typed for any `Rows`, so the parts that need a series narrow the type here."""
    assert isinstance(rows, StormRows), "these are the rows of a table"
    return rows
