"""Estimating the solar wind where the instruments failed, from earlier hours and the measured field.

Plasma instruments fail in the greatest storms, when a strong field goes with a fast wind.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paris_lightning.spaceweather.physics import decaying_average
from paris_lightning.spaceweather.series import FIELD, QUIET_WIND, gap_age, held

RELAXATION_HOURS = {"speed": 24, "density": 12, "field": 6}
LIMITS = {"speed": (250, 2000), "density": (0.1, 100)}


@dataclass(frozen=True)
class GapModel:
    """Regressions of log speed and log density on the recent field strength.

    In a gap the estimate follows the regression, plus the last measurement's departure from it,
    which fades. A shock seen in the field thus raises the speed at once.
    """

    coefficients: dict[str, list[float]]

    @classmethod
    def fit(cls, series: pd.DataFrame, hours: np.ndarray) -> "GapModel":
        """Fit on the positions `hours`. Hours of strong field weigh more, as they are the ones that matter."""
        terms, coefficients = _terms(_with_field(series))[hours], {}
        for name, limits in LIMITS.items():
            values = np.log(series[name].to_numpy()[hours].clip(*limits))
            known = np.isfinite(values)
            weights = terms[known, -1]
            solution = np.linalg.lstsq(terms[known] * weights[:, None], values[known] * weights, rcond=None)[0]
            coefficients[name] = solution.tolist()
        return cls(coefficients)

    def filled(self, series: pd.DataFrame) -> pd.DataFrame:
        """The series with no gaps in the solar wind. Measured values stay as they are."""
        wind = _with_field(series)
        terms = _terms(wind)
        for name, limits in LIMITS.items():
            regression = terms @ self.coefficients[name]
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
