"""Scaling one column of numbers so that neither outliers nor sentinel values such as 9999 flatten the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable

KNEE = 4.0
FARTHEST = 20_000.0
CAP = 8.0
LARGEST_LIMIT = 1e12

_POWERS_OF_TEN = 10.0 ** np.arange(5, 11)
_NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(3, 11) for decimals in range(4)]
SENTINELS = np.array(sorted([*_NINES, *(-nines for nines in _NINES), -99.0, -99.9, -99.99, -999.25]))
"""What people write for "not measured". Such a value counts as missing only where it lies apart from the rest."""


def is_nines(values: np.ndarray, *, or_round: bool = False) -> np.ndarray:
    """Mark the values that are among the `SENTINELS` in single precision, in which the file may have been stored.

    In that precision 999,999.99 is a million, which as written is a round amount. It is marked only with `or_round`.
    """
    mask = np.abs(values) >= 99
    if not or_round:
        mask &= ~np.isin(values, _POWERS_OF_TEN)
    with np.errstate(over="ignore"):
        mask[mask] = np.isin(values[mask].astype(np.float32), SENTINELS.astype(np.float32))
    return mask


def is_round_limit(value: float) -> bool:
    """Whether the value is a round positive amount, as limits are: 500, 25,000 or 1,250,000, but not 7777 or 1e30."""
    if not 100 <= value <= LARGEST_LIMIT or value % 10:
        return False
    digits = len(f"{value:.0f}".rstrip("0"))
    return digits <= 2 or (digits == 3 and value % 1000 == 0)


def markers(values: np.ndarray, *, liberal: bool = True) -> list[float]:
    """Return the lowest and the highest value, each only if it repeats far from all others, as a sentinel does.

    Far is the whole range of the others. For a negative value below others that are never negative, it is a quarter of
    that range, or a twentieth if `liberal`. 0 is never a sentinel. Nor is a round limit, or a cap, which has others
    just beside it.
    """
    if len(values) < 20:
        return []
    extremes = {float(values.min()), float(values.max())} - {0.0}
    candidates = [value for value in extremes if not is_round_limit(value)]
    return sorted(value for value in candidates if _repeats_far_away(value, values, liberal=liberal))


def _repeats_far_away(value: float, values: np.ndarray, *, liberal: bool) -> bool:
    repeats = (values == value).sum()
    if not 3 <= repeats < 0.95 * len(values):
        return False
    others = np.unique(values[values != value])
    if len(others) < 10:
        return False
    low = float(others.min())
    high = float(others.max())
    has_wrong_sign = value < 0 <= low and (low > 0 or value < -1)  # -1 just below 0 may be an ordinary value.
    share_of_range = 1.0
    if has_wrong_sign:
        share_of_range = 0.05 if liberal else 0.25
    distance = max(low - value, value - high)
    return distance > share_of_range * (high - low)


@storable
@dataclass(frozen=True)
class Scale:
    """x ↦ (compress((x - median) / spread) - mean) / deviation. Missing and sentinel values go to the median."""

    median: float
    spread: float
    mean: float
    deviation: float
    """0 where the training rows hold one value only."""
    low: float
    high: float
    """A run of nines outside [low, high] is a sentinel value."""
    markers: Sequence[float] = ()
    """And so is each of these."""
    knee: float = KNEE
    """Within this many robust standard deviations of the median, scaling is linear. Beyond, it is logarithmic."""
    farthest: float = FARTHEST
    """Values farther out count as this far."""
    cap: float = CAP
    """No scaled value is larger."""
    round_is_nines: bool = True
    """Whether a power of ten, such as a million, counts as a run of nines. It does only in older models."""

    @classmethod
    def fit(cls, values: np.ndarray) -> "Scale":
        """Fit the scale to a column with at least one finite number. Missing and sentinel values are left out."""
        values = values[np.isfinite(values)].clip(-1e300, 1e300)
        marks = markers(values)
        values = values[~np.isin(values, marks)]
        low, high = _fences(values)
        is_outside = (values < low) | (values > high)
        values = values[~(is_nines(values) & is_outside)]
        median, spread = _median_and_spread(values)
        scale = cls(median, spread, mean=0.0, deviation=1.0, low=low, high=high, markers=marks, round_is_nines=False)
        if not spread:
            return replace(scale, spread=1.0, deviation=0.0)
        z = scale._compress(values)
        return replace(scale, mean=float(z.mean()), deviation=max(float(z.std()), 0.5))

    def stand_ins(self, values: np.ndarray) -> np.ndarray:
        """Mark the sentinel values."""
        mask = (values < self.low) | (values > self.high)
        if np.count_nonzero(mask):
            mask[mask] = is_nines(values[mask], or_round=self.round_is_nines)
        for marker in self.markers:
            mask |= values == marker
        return mask

    def gaps(self, values: np.ndarray) -> np.ndarray:
        """Mark the values that count as missing: NaN, infinities and sentinels."""
        return ~np.isfinite(values) | self.stand_ins(values)

    def bends(self, values: np.ndarray) -> bool:
        """Whether any of these values lies well into the logarithmic part."""
        distances = np.abs(values[~self.gaps(values)] - self.median)
        return bool((distances > (self.knee + 1) * self.spread).any())

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.of_measured(values, self.gaps(values))

    def of_measured(self, values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """The scaled values, for a caller that has their `gaps` already."""
        z = self._compress(np.where(gaps, self.median, values))
        return np.minimum(np.maximum((z - self.mean) / self.deviation, -self.cap), self.cap)

    def _compress(self, values: np.ndarray) -> np.ndarray:
        """Return robust z-scores, which grow only logarithmically beyond the knee."""
        with np.errstate(over="ignore"):
            z = (values - self.median) / self.spread
        far = np.abs(z) > self.knee
        if np.count_nonzero(far):
            excess = np.minimum(np.abs(z[far]), self.farthest) - self.knee
            z[far] = np.sign(z[far]) * (self.knee + np.log1p(excess))
        return z


def _median_and_spread(values: np.ndarray) -> tuple[float, float]:
    """Return the median and a robust standard deviation, which is 0 if the values differ only by rounding."""
    p10, p25, median, p75, p90 = np.quantile(values, [0.1, 0.25, 0.5, 0.75, 0.9]).tolist()
    rounding = 1e-14 * abs(median)
    if np.ptp(values) <= rounding:
        return median, 0.0
    spread = max((p75 - p25) / 1.349, (p90 - p10) / 2.563)  # each is σ for a normal column
    if spread <= rounding:  # mostly one value: measure by the others
        distances = np.abs(values - median)
        spread = float(np.median(distances[distances > rounding / 2]))
    return median, spread


def _fences(values: np.ndarray) -> tuple[float, float]:
    """Return the limits outside which a run of nines is a sentinel.

    Each lies a whole range away from the other values, or a twentieth of it if nines are frequent on that side.
    """
    nines = is_nines(values)
    if nines.all():
        return float(values.min()), float(values.max())
    low = float(values[~nines].min())
    high = float(values[~nines].max())
    suspects, counts = np.unique(values[nines], return_counts=True)
    frequent = suspects[counts >= max(5, 0.02 * len(values))]
    share_below = 0.05 if (frequent < low).any() else 1
    share_above = 0.05 if (frequent > high).any() else 1
    span = high - low
    return low - span * share_below, high + span * share_above
