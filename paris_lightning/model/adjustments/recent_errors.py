"""The fitted model of a series: a `Model` of its standardised labels, and corrections by its latest errors."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model.model import Answer, Model
from paris_lightning.tables.series.baseline import Baseline, private
from paris_lightning.uncertainty.rescaled import Rescaled

ERROR_WINDOW = 40
ERROR_HALF_LIFE = 12.0
PRIOR_ERRORS = 5.0
MAX_ERROR = 6.0
MAX_SIGNED_ERROR = 2.0
NARROWING = 0.5
CHANCE_SIZE = 2.0
CHANCE_BIAS = 0.3
SHORT_HISTORY, HEADROOM = 3.0, 0.7
"""These are the defaults of the fields below, where each is explained."""


class RecentErrors(NamedTuple):
    """For each forecast, how its series' latest ones erred. The unit is the absolute error that they expected."""

    size: np.ndarray
    """The mean absolute error, which is 1 on average if the forecasts are calibrated."""
    bias: np.ndarray
    """The mean error, which is positive if the labels lay above their medians."""


@storable
@dataclass(frozen=True)
class Width:
    """How a forecast's spread and level follow its horizon, its series' latest errors and the length of its history."""

    by_horizon: list[float]
    gain: float = 0.0
    """The spread is proportional to this power of `RecentErrors.size`."""
    narrowing: float = NARROWING
    """Only this share of the gain applies after small errors, since a calm spell says little of the next peak."""
    chance_size: float = CHANCE_SIZE
    """Whatever the gain, the spread follows a size past this one. Calm backtests cannot show the need for that."""
    chance_bias: float = CHANCE_BIAS
    """A `RecentErrors.bias` of this size may well be chance, and half of it is corrected. Of a larger one, more is."""
    window: int = ERROR_WINDOW
    half_life: float = ERROR_HALF_LIFE
    """The errors of the last `window` steps count, with weights that halve every so many steps."""
    prior_errors: float = PRIOR_ERRORS
    """So many unbiased errors of the expected size are averaged in."""
    max_error: float = MAX_ERROR
    max_signed_error: float = MAX_SIGNED_ERROR
    """In the size and in the bias, one error counts as at most so many typical ones."""
    short_history: float = SHORT_HISTORY
    """A series with n labels is wider by the factor 1 + `short_history` / n."""

    def factors(self, rows: Rows, recent: RecentErrors) -> np.ndarray:
        """By how much each forecast is stretched."""
        horizons = _column(rows, "horizon")
        counts = _column(rows, "count")
        exponents = self.gain * np.where(recent.size < 1, self.narrowing, 1)
        response = np.maximum(recent.size**exponents, recent.size / self.chance_size)
        return np.take(self.by_horizon, horizons - 1) * response * (1 + self.short_history / counts)

    def shifts(self, standard: Distribution, recent: RecentErrors) -> np.ndarray:
        """By how much each forecast of a standardised label is moved."""
        corrected_share = recent.bias**2 / (recent.bias**2 + self.chance_bias**2)
        return corrected_share * recent.bias * _median_and_expected_error(standard)[1]

    def recent_errors(self, rows: Rows, earlier: Rows, errors: np.ndarray, expected: np.ndarray) -> RecentErrors:
        """From the `errors` of the `earlier` forecasts' medians, and the absolute errors that they `expected`."""
        units = 1.05 * expected + 0.05  # a forecast may expect no error at all
        sizes = (np.abs(errors) + 0.05) / units
        signed = errors / units
        origins, places = np.unique(_origin_keys(rows), return_inverse=True)
        longest = len(self.by_horizon)
        near, far = (self._means(*self._window(origins, earlier, horizon), sizes, signed) for horizon in (1, longest))
        # Near horizons go by the one-step forecasts, and far ones more by those of the longest horizon.
        far_share = (_column(rows, "horizon") - 1) / max(longest - 1, 1) / 2
        return RecentErrors(*((1 - far_share) * near[:, places] + far_share * far[:, places]))

    def _window(self, origins: np.ndarray, earlier: Rows, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """Where the forecasts of this horizon whose labels each origin knew lie in `earlier`, and their weights.

        Both have the shape (origins, `window`). A step with no such forecast has the weight 0.
        """
        chosen = np.flatnonzero(_column(earlier, "horizon") == horizon)
        times = np.r_[_origin_keys(earlier)[chosen] + horizon, np.inf]
        lags = np.arange(self.window)
        found = np.searchsorted(times, wanted := origins[:, None] - lags)
        return np.r_[chosen, 0][found], (times[found] == wanted) * 0.5 ** (lags / self.half_life)

    def _means(self, positions: np.ndarray, weights: np.ndarray, sizes: np.ndarray, signed: np.ndarray) -> np.ndarray:
        """The size and the bias (2, origins), as winsorised means whose limits grow with the size, as in Huber's scale.

        One flood then counts for little, and a lasting change of any size is followed.
        """
        sizes = sizes[positions]
        total = weights.sum(1) + self.prior_errors
        size = np.ones(len(weights))
        for _ in range(3):
            scale = np.maximum(size, 1)[:, None]
            size = ((weights * np.minimum(sizes, self.max_error * scale)).sum(1) + self.prior_errors) / total
        limit = self.max_signed_error * scale
        return np.array([size, (weights * signed[positions].clip(-limit, limit)).sum(1) / total])


@storable
@dataclass(frozen=True)
class ForecastModel(Model):
    """Its `predictor` is the `Model` of the standardised labels."""

    width: Width = field(default_factory=lambda: Width([1.0]))
    labels: Warp = field(default_factory=Warp)
    """The bounds and the lattice of the labels."""
    keeps_zero: bool = False
    """Whether a stretch is about 0, so that a mass there stays, and not about the median."""
    headroom: float = HEADROOM
    """The asinh scale ends this far above the series' record or its forecast. At 0.7, that is a factor of 2."""

    @property
    def has_distribution(self) -> bool:
        return True

    def answer(self, rows: Rows, with_distribution: bool = True) -> Answer:
        predictions, _, standard = Model.of(self.predictor).answer(rows)
        if standard is None:
            return Answer(predictions, None, None)
        return self._tied(self.adapted(rows, standard, self.recent_errors(rows)), rows)

    def adapted(self, rows: Rows, standard: Distribution, recent: RecentErrors) -> Answer:
        """From the distribution of the standardised labels, stretched and moved as the `width` says."""
        return self.in_units(rows, standard, self.width.factors(rows, recent), self.width.shifts(standard, recent))

    def in_units(
        self, rows: Rows, standard: Distribution, factors: np.ndarray | float = 1.0, shifts: np.ndarray | float = 0.0
    ) -> Answer:
        """The distribution of the standardised labels in the labels' unit. `y_pred` is its mean."""
        assert rows.scaling is not None
        knee, centre, unit, record = rows.scaling.T
        median = standard.quantile(0.5)
        pivot = 0 if self.keeps_zero else median
        top = np.maximum(record, np.abs(centre + unit * median)) + self.headroom
        scaling = np.c_[knee, centre + unit * (pivot * (1 - factors) + shifts), unit * factors, top]
        distribution = Rescaled(standard, scaling, self.labels)
        return Answer(distribution.mean(), None, distribution)

    def recent_errors(self, rows: Rows) -> RecentErrors:
        """Repeat the forecasts before each row's origin. With a mass at 0, which must not move, no bias is found."""
        if (earlier := rows.earlier) is None or not len(earlier):
            return RecentErrors(np.ones(len(rows)), np.zeros(len(rows)))
        standard = Model.of(self.predictor).answer(earlier).distribution
        assert standard is not None
        assert earlier.scaling is not None
        medians, expected = _median_and_expected_error(standard)
        errors = Baseline.standardised(earlier.y, earlier.scaling) - medians
        recent = self.width.recent_errors(rows, earlier, errors, expected)
        return recent._replace(bias=np.zeros(len(rows))) if self.keeps_zero else recent

    def unfamiliar(self, rows: Rows) -> np.ndarray:
        return Model.of(self.predictor).unfamiliar(rows)


def _column(rows: Rows, name: str) -> np.ndarray:
    assert rows.raw is not None
    return rows.raw[private(name)].to_numpy()


def _origin_keys(rows: Rows) -> np.ndarray:
    """One number that sorts by the series and then by the origin's step."""
    return _column(rows, "series") * 2.0**32 + _column(rows, "origin")


def _median_and_expected_error(distribution: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """The second is the mean absolute distance from the median, over 15 evenly spaced quantiles."""
    quantiles = distribution.quantile((np.arange(15) + 0.5) / 15)
    medians = quantiles[:, 7]
    return medians, np.abs(quantiles - medians[:, None]).mean(axis=1)
