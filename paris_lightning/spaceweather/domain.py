"""How a run on storms differs from one on a table of independent rows."""

from types import MappingProxyType
from typing import Any, Protocol, runtime_checkable

import numpy as np

from paris_lightning.contracts import Dataset, Domain, Method, Rows
from paris_lightning.errors import UserError

GAP_FACTOR = 1.5
"""Errors are taken to be this many times larger where the inputs were filled in. Such hours are too few to fit it."""


@runtime_checkable
class ForecastsEveryHorizon(Protocol):
    every_horizon: bool


class StormDomain(Domain):
    independent_rows = False
    noisy_flags = MappingProxyType({"filled": GAP_FACTOR})

    def __init__(self, horizon: int | str) -> None:
        self.horizon = horizon

    def check(self, method: Method, audit: str) -> None:
        can_forecast_all = isinstance(method, ForecastsEveryHorizon) and method.every_horizon and audit == "none"
        if self.horizon == "all" and not can_forecast_all:
            raise UserError("horizon=all needs experiment=operational and its method. For others, sweep horizon=1,2,3")

    def description(self, dataset: Dataset) -> dict[str, Any]:
        return {"horizon": self.horizon}

    def subsets(self, rows: Rows) -> dict[str, np.ndarray]:
        if self.horizon != "all":
            return {}
        return {f"horizon_{hours}": positions for hours, positions in rows.info.groupby("horizon").indices.items()}
