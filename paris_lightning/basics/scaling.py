"""Scaling one column of numbers so that neither outliers nor stand-ins such as 9999 flatten the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable

KNEE = 4.0
FARTHEST = 20_000.0
CAP = 8.0

_NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(3, 11) for decimals in range(4)]
STAND_INS = np.array(sorted([*_NINES, *(-nines for nines in _NINES), -99.0, -99.9, -99.99, -999.25]))
"""What people write for "not measured". Such a value counts as a gap only where it lies apart from the rest."""


def is_nines(values: np.ndarray) -> np.ndarray:
    """Compared in single precision, in which the file may have been stored."""
    mask = np.abs(values) >= 99
    with np.errstate(over="ignore"):
        mask[mask] = np.isin(values[mask].astype(np.float32), STAND_INS.astype(np.float32))
    return mask


def markers(values: np.ndarray, *, liberal: bool = True) -> list[float]:
    """The lowest or highest value, if it repeats far from all the others, as one that marks gaps does.

    Far is their whole range; or, for a negative value below others that never are, a quarter of it, or a
    twentieth if we may be `liberal`. 0 is never one, and a cap has others just beside it.
    """
    if len(values) < 20:
        return []
    found = []
    for value in {float(values.min()), float(values.max())} - {0.0}:
        if (repeats := (values == value).sum()) >= 3 and len(np.unique(others := values[values != value])) >= 10:
            low = float(others.min())
            high = float(others.max())
            against_sign = value < 0 <= low and (low > 0 or value < -1)
            reach = 1.0 if not against_sign else 0.05 if liberal else 0.25
            if repeats < 0.95 * len(values) and max(low - value, value - high) > reach * (high - low):
                found.append(value)
    return sorted(found)


@storable
@dataclass(frozen=True)
class Scale:
    """x ↦ (bent((x - median) / spread) - mean) / deviation, with gaps and stand-ins at the median."""

    median: float
    spread: float
    mean: float
    deviation: float
    """0 where the training rows hold one value only."""
    low: float
    high: float
    """A run of nines outside [low, high] is a stand-in."""
    markers: Sequence[float] = ()
    """And so is each of these."""
    knee: float = KNEE
    """Within this many robust standard deviations of the median, scaling is linear. Beyond, it is logarithmic."""
    farthest: float = FARTHEST
    """Values farther out count as this far."""
    cap: float = CAP
    """No scaled value is larger."""

    @classmethod
    def fit(cls, values: np.ndarray) -> "Scale":
        """`values` holds at least one finite number."""
        values = values[np.isfinite(values)].clip(-1e300, 1e300)
        values = values[~np.isin(values, marks := markers(values))]
        low, high = cls._fences(values)
        values = values[~(is_nines(values) & ((values < low) | (values > high)))]
        d1, q1, median, q3, d9 = (float(value) for value in np.quantile(values, [0.1, 0.25, 0.5, 0.75, 0.9]))
        if np.ptp(values) <= 1e-14 * abs(median):
            return cls(median, 1.0, 0.0, 0.0, low, high, marks)
        spread = max((q3 - q1) / 1.349, (d9 - d1) / 2.563)  # each is σ for a normal column
        if spread <= 1e-14 * abs(median):  # mostly one value: measure by the others
            distances = np.abs(values - median)
            spread = float(np.median(distances[distances > 0.5e-14 * abs(median)]))
        scale = cls(median, spread, 0.0, 1.0, low, high, marks)
        z = scale._bent(values)
        return replace(scale, mean=float(z.mean()), deviation=max(float(z.std()), 0.5))

    @staticmethod
    def _fences(values: np.ndarray) -> tuple[float, float]:
        """Nines must lie a whole range away from the other values, or a twentieth of it if they are frequent."""
        nines = is_nines(values)
        if nines.all():
            return float(values.min()), float(values.max())
        low = float(values[~nines].min())
        high = float(values[~nines].max())
        suspects, counts = np.unique(values[nines], return_counts=True)
        frequent = suspects[counts >= max(5, 0.02 * len(values))]
        span = high - low
        below, above = (span * (0.05 if beyond.any() else 1) for beyond in (frequent < low, frequent > high))
        return low - below, high + above

    def stand_ins(self, values: np.ndarray) -> np.ndarray:
        mask = (values < self.low) | (values > self.high)
        mask[mask] = is_nines(values[mask])
        return mask | np.isin(values, self.markers)

    def gaps(self, values: np.ndarray) -> np.ndarray:
        return ~np.isfinite(values) | self.stand_ins(values)

    def bends(self, values: np.ndarray) -> bool:
        """Whether any of these values lies well into the logarithmic part."""
        return bool((np.abs(values[~self.gaps(values)] - self.median) > (self.knee + 1) * self.spread).any())

    def __call__(self, values: np.ndarray) -> np.ndarray:
        z = self._bent(np.where(self.gaps(values), self.median, values))
        return ((z - self.mean) / self.deviation).clip(-self.cap, self.cap)

    def _bent(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            z = (values - self.median) / self.spread
        far = np.abs(z) > self.knee
        z[far] = np.sign(z[far]) * (self.knee + np.log1p(np.minimum(np.abs(z[far]), self.farthest) - self.knee))
        return z
