"""Estimating the solar wind where the instruments failed, from earlier hours and the measured field.

Plasma instruments fail in the greatest storms, when a strong field goes with a fast wind. The regressors, with the
time scales that are written into them, are part of the model format.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from paris_lightning.basics.storable import storable
from paris_lightning.spaceweather.physics import decaying_average
from paris_lightning.spaceweather.series import FIELD, PLASMA, QUIET_WIND, forward_fill, gap_age

RELAXATION_HOURS = {"speed": 24, "density": 12, "field": 6}
LIMITS: dict[str, Sequence[float]] = {"speed": (250, 2000), "density": (0.1, 100)}


@storable
@dataclass(frozen=True)
class DensityScreen:
    """Rejects densities so low that they more often come from a failing instrument than from the solar wind."""

    min_density: float = 1.0
    """Per cm³."""
    window_hours: int = 24
    failing_share: float = 1 / 3
    """The instrument counts as failing while more than this share of the window's hours is below `min_density`."""
    min_density_if_failing: float = 2.0

    def __call__(self, density: pd.Series) -> pd.Series:
        """The densities, with NaN for those that are rejected."""
        share_too_low = (density < self.min_density).rolling(self.window_hours, min_periods=1).mean()
        is_failing = share_too_low > self.failing_share
        threshold = np.where(is_failing, self.min_density_if_failing, self.min_density)
        return density.mask(density < threshold)


@storable
@dataclass(frozen=True)
class GapModel:
    """Regressions of log speed and log density on the recent field strength.

    In a gap the estimate is the regression plus the last measurement's residual, which decays. A shock that is seen in
    the field thus raises the speed at once.
    """

    coefficients: dict[str, list[float]]
    """Those of the regressions for "speed" and for "density"."""
    density_by_speed: list[float] | None = None
    """Those of a regression of the density that also reads the speed. It is used wherever the speed is measured."""
    density_screen: DensityScreen | None = None
    relaxation_hours: Mapping[str, float] = field(default_factory=lambda: dict(RELAXATION_HOURS))
    """The time constants with which, in a gap, the last residuals and the last measured field decay."""
    limits: Mapping[str, Sequence[float]] = field(default_factory=lambda: dict(LIMITS))
    """The ranges of the estimates, and of the measurements as the regressions read them."""

    @classmethod
    def fit(cls, series: pd.DataFrame, hours: np.ndarray, ordinary: np.ndarray | None = None) -> "GapModel":
        """Fit on the positions `hours`. Hours of strong field weigh more, as they are the ones that matter.

        The density alone can fail on any day, so its regression on the speed is also fitted on the `ordinary` hours.
        """
        regressors = _field_regressors(_fill_field(series, RELAXATION_HOURS["field"]))
        coefficients = {name: _regress_on_field(series[name], regressors, hours) for name in ("speed", "density")}
        all_hours = hours if ordinary is None else np.concatenate([hours, ordinary])
        return cls(coefficients, _regress_density_on_speed(series, regressors, all_hours), DensityScreen())

    @property
    def needs_density(self) -> bool:
        """Whether a long gap in the density stops the forecast, even where the speed is measured."""
        return self.density_by_speed is None

    def screen(self, series: pd.DataFrame) -> pd.DataFrame:
        """The series with NaN for each density that is too low to be plausible."""
        return series.assign(density=self.density_screen(series["density"])) if self.density_screen else series

    def fill(self, series: pd.DataFrame) -> pd.DataFrame:
        """The series with no gaps in the solar wind. Measured values stay as they are.

        The added column `usual_density` is what each hour's density would be estimated as, deep in a gap.
        """
        wind = _fill_field(series, self.relaxation_hours["field"])
        regressors = _field_regressors(wind)
        wind["speed"] = self._fill_plasma(series, "speed", regressors @ self.coefficients["speed"])
        log_density = regressors @ self.coefficients["density"]
        if self.density_by_speed is not None:
            by_speed = _with_speed_regressors(regressors, wind, self.limits["speed"]) @ self.density_by_speed
            log_density = np.where(series["speed"].isna(), log_density, by_speed)
            wind["usual_density"] = np.exp(log_density).clip(*self.limits["density"])
        wind["density"] = self._fill_plasma(series, "density", log_density)
        return wind

    def _fill_plasma(self, series: pd.DataFrame, name: str, regression: np.ndarray) -> pd.Series:
        """The column `name` with its missing values estimated. `regression` predicts its logarithm in each hour."""
        limits = self.limits[name]
        residual = np.log(series[name].clip(*limits)) - regression
        last_residual = residual.ffill().fillna(0)
        decay = np.exp(-gap_age(series, [name]) / self.relaxation_hours[name])
        estimate = np.exp(regression + last_residual * decay).clip(*limits)
        return series[name].fillna(estimate)


def _regress_on_field(column: pd.Series, regressors: np.ndarray, hours: np.ndarray) -> list[float]:
    """Weighted least squares for the logarithm of the speed or the density, on those `hours` that have it."""
    y = np.log(column.to_numpy()[hours].clip(*LIMITS[column.name]))
    measured = np.isfinite(y)
    x = regressors[hours][measured]
    weights = x[:, -1]  # the strongest field of the last day
    return np.linalg.lstsq(x * weights[:, None], y[measured] * weights, rcond=None)[0].tolist()


def _regress_density_on_speed(series: pd.DataFrame, regressors: np.ndarray, hours: np.ndarray) -> list[float]:
    """Least squares for the logarithm of the density, on those `hours` that have both it and the speed."""
    has_plasma = series[PLASMA].notna().all(axis=1).to_numpy()
    hours = hours[has_plasma[hours]]
    x = _with_speed_regressors(regressors, forward_fill(series[["speed"]]), LIMITS["speed"])[hours]
    y = np.log(series["density"].to_numpy()[hours].clip(*LIMITS["density"]))
    return np.linalg.lstsq(x, y, rcond=None)[0].tolist()


def _fill_field(series: pd.DataFrame, relaxation_hours: float) -> pd.DataFrame:
    """In a gap the field relaxes to a quiet one, so that a long gap cannot charge the ring current."""
    wind = series.copy()
    last = forward_fill(series[FIELD])
    for name in FIELD:
        decay = np.exp(-gap_age(series, [name]) / relaxation_hours)
        wind[name] = series[name].fillna(QUIET_WIND[name] + (last[name] - QUIET_WIND[name]) * decay)
    return wind


def _field_regressors(wind: pd.DataFrame) -> np.ndarray:
    """An intercept, the field strength with its recent peaks and averages, and the size of the radial component."""
    b = wind["b"].clip(0.5)
    log_b = np.log(b.to_numpy())
    peaks = [b.rolling(hours, min_periods=1).max().to_numpy() for hours in (6, 72, 24)]
    averages = [decaying_average(log_b, hours, np.log(QUIET_WIND["b"])) for hours in (6, 48)]
    radial = np.log1p(decaying_average(wind["bx"].abs().to_numpy(), hours=6, start=2.5))
    peak_of_day = peaks[-1]
    return np.column_stack([np.ones(len(b)), log_b, *np.log(peaks), *averages, radial, b / 20, peak_of_day / 20])


def _with_speed_regressors(regressors: np.ndarray, wind: pd.DataFrame, limits: Sequence[float]) -> np.ndarray:
    """Add the speed and its recent averages: fast wind is tenuous, and wind that is speeding up is compressed."""
    speed = np.log(wind["speed"].to_numpy().clip(*limits) / QUIET_WIND["speed"])
    averages = [decaying_average(speed, hours, start=0.0) for hours in (6, 24)]
    return np.column_stack([regressors, speed, speed**2, *averages])
