"""Reference forecasts of Dst, in which nothing is fitted. Each class is both the method and its predictor."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Context, Fit, Rows
from paris_lightning.spaceweather.physics import obrien_dst
from paris_lightning.spaceweather.rows import positions, require_storms, series_of
from paris_lightning.spaceweather.series import forward_fill


class Reference:
    def next_hour(self, series: pd.DataFrame) -> np.ndarray:
        """For each hour of `series`, return the forecast of the next hour's Dst, issued as this hour ends."""
        raise NotImplementedError

    def fit(self, train: Rows, val: Rows, context: Context) -> Fit:
        require_storms(train, method=type(self).__name__.lower())
        return Fit(self)

    def predict(self, rows: Rows) -> tuple[np.ndarray, None]:
        forward_filled = forward_fill(series_of(rows))
        return self.next_hour(forward_filled)[positions(rows)], None


@storable
@dataclass(frozen=True)
class Persistence(Reference):
    """The last known Dst."""

    needs_dst: ClassVar[bool] = True
    needs_wind: ClassVar[bool] = False

    def next_hour(self, series: pd.DataFrame) -> np.ndarray:
        return series["dst"].to_numpy()


@storable
@dataclass(frozen=True)
class OBrien(Reference):
    """The ring current model of O'Brien and McPherron (2000). It reads the solar wind, and no measured Dst."""

    def next_hour(self, series: pd.DataFrame) -> np.ndarray:
        return obrien_dst(series)
