"""Estimating the solar wind where the instruments failed, from earlier hours and the measured field.

Plasma instruments fail in the greatest storms, when a strong field goes with a fast wind.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.spaceweather.physics import decaying_average
from paris_lightning.spaceweather.series import FIELD, PLASMA, QUIET_WIND, gap_age, held

RELAXATION_HOURS = {"speed": 24, "density": 12, "field": 6}
LIMITS = {"speed": (250, 2000), "density": (0.1, 100)}
THIN = 1.0
"""A density below this, per cm³, is more often a failing instrument than the wind."""


@dataclass(frozen=True)
class GapModel:
    """Regressions of log speed and log density on the recent field strength.

    In a gap the estimate follows the regression, plus the last measurement's departure from it,
    which fades. A shock seen in the field thus raises the speed at once.
    Where the speed is measured, the density's regression reads that too.
    """

    coefficients: dict[str, list[float]]

    @classmethod
    def fit(cls, series: pd.DataFrame, hours: np.ndarray, ordinary: np.ndarray | None = None) -> "GapModel":
        """Fit on the positions `hours`. Hours of strong field weigh more, as they are the ones that matter.

        The density alone fails on any day, so its regression on the speed also reads the `ordinary` hours.
        """
        every = _terms(_with_field(series))
        terms, coefficients = every[hours], {}
        for name, limits in LIMITS.items():
            values = np.log(series[name].to_numpy()[hours].clip(*limits))
            known = np.isfinite(values)
            weights = terms[known, -1]
            solution = np.linalg.lstsq(terms[known] * weights[:, None], values[known] * weights, rcond=None)[0]
            coefficients[name] = solution.tolist()
        hours = hours if ordinary is None else np.r_[hours, ordinary]
        hours = hours[series[PLASMA].notna().all(axis=1).to_numpy()[hours]]
        terms, values = _with_speed(every, held(series[["speed"]]))[hours], series["density"].to_numpy()[hours]
        solution = np.linalg.lstsq(terms, np.log(values.clip(*LIMITS["density"])), rcond=None)[0]
        return cls(coefficients | {"density_by_speed": solution.tolist()})

    @property
    def does_without_density(self) -> bool:
        """Those of format versions 1 and 2 do not."""
        return "density_by_speed" in self.coefficients

    def believed(self, series: pd.DataFrame) -> pd.DataFrame:
        """With a gap for each density under `THIN`; and under twice that, after a day with many such readings."""
        if not self.does_without_density:
            return series
        failing = (series["density"] < THIN).rolling(24, min_periods=1).mean() > 1 / 3
        return series.assign(density=series["density"].mask(series["density"] < THIN * (1 + failing)))

    def filled(self, series: pd.DataFrame) -> pd.DataFrame:
        """The series with no gaps in the solar wind. Measured values stay as they are.

        `usual_density` is what each hour's estimate would be deep in a gap.
        """
        wind = _with_field(series)
        terms = _terms(wind)
        for name, limits in LIMITS.items():
            regression = terms @ self.coefficients[name]
            if name == "density" and self.does_without_density:
                by_speed = _with_speed(terms, wind) @ self.coefficients["density_by_speed"]
                regression = np.where(series["speed"].isna(), regression, by_speed)
                wind["usual_density"] = np.exp(regression).clip(*limits)
            departure = (np.log(series[name].clip(*limits)) - regression).ffill().fillna(0)
            estimate = np.exp(regression + departure * np.exp(-gap_age(series, [name]) / RELAXATION_HOURS[name]))
            wind[name] = series[name].fillna(estimate.clip(*limits))
        return wind


def _with_field(series: pd.DataFrame) -> pd.DataFrame:
    """In a gap the field fades to a quiet one, so that a long gap cannot charge the ring current."""
    wind, last = series.copy(), held(series[FIELD])
    for name in FIELD:
        memory = np.exp(-gap_age(series, [name]) / RELAXATION_HOURS["field"])
        wind[name] = series[name].fillna(QUIET_WIND[name] + (last[name] - QUIET_WIND[name]) * memory)
    return wind


def _terms(wind: pd.DataFrame) -> np.ndarray:
    b = wind["b"].clip(0.5)
    log_b, peaks = np.log(b.to_numpy()), [b.rolling(hours, min_periods=1).max().to_numpy() for hours in (6, 72, 24)]
    averages = [decaying_average(log_b, hours, np.log(QUIET_WIND["b"])) for hours in (6, 48)]
    radial = np.log1p(decaying_average(wind["bx"].abs().to_numpy(), 6, 2.5))
    return np.column_stack([np.ones(len(b)), log_b, *np.log(peaks), *averages, radial, b / 20, peaks[-1] / 20])


def _with_speed(terms: np.ndarray, wind: pd.DataFrame) -> np.ndarray:
    """Fast wind is thin, and wind that is speeding up is compressed."""
    speed = np.log(wind["speed"].to_numpy().clip(*LIMITS["speed"]) / QUIET_WIND["speed"])
    return np.column_stack([terms, speed, speed**2, *(decaying_average(speed, hours, 0.0) for hours in (6, 24))])
