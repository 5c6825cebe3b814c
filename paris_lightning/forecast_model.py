"""The fitted model of a series: a `Model` of its standardised labels, and a width that follows its latest errors."""

from dataclasses import dataclass, field

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model import Answer, Model
from paris_lightning.tables.series.baseline import Baseline, private
from paris_lightning.uncertainty.rescaled import Rescaled
from paris_lightning.warp import Warp

ERROR_WINDOW, ERROR_HALF_LIFE, PRIOR_ERRORS, MAX_ERROR = 40, 12.0, 5.0, 6.0
SHORT_HISTORY, HEADROOM = 3.0, 0.7


@storable
@dataclass(frozen=True)
class Width:
    """The factor on a forecast's spread, by its horizon, its series' latest errors and the length of its history."""

    by_horizon: list[float]
    gain: float = 0.0
    """The exponent of the latest errors' size, relative to the size that was expected."""
    window: int = ERROR_WINDOW
    half_life: float = ERROR_HALF_LIFE
    """The errors of the last `window` steps count, with weights that halve every so many steps."""
    prior_errors: float = PRIOR_ERRORS
    """So many errors of the expected size are averaged in."""
    max_error: float = MAX_ERROR
    short_history: float = SHORT_HISTORY
    """A series with n labels is wider by the factor 1 + `short_history` / n."""

    def factors(self, rows: Rows, surprise: np.ndarray) -> np.ndarray:
        horizons, counts = _column(rows, "horizon"), _column(rows, "count")
        return np.take(self.by_horizon, horizons - 1) * surprise**self.gain * (1 + self.short_history / counts)

    def surprise(self, rows: Rows, earlier: Rows, errors: np.ndarray) -> np.ndarray:
        """For each row, the weighted mean of those `errors` of the `earlier` forecasts that its origin already knew.

        An error is 1 on average if the forecasts are calibrated. Near horizons go by the one-step forecasts' errors,
        and far ones more by those of the longest horizon.
        """
        keys = _column(rows, "series") * 2.0**32 + _column(rows, "origin")
        origins, places = np.unique(keys, return_inverse=True)
        lags, longest = np.arange(self.window), len(self.by_horizon)
        means = []
        for horizon in (1, longest):
            chosen = _column(earlier, "horizon") == horizon
            times = np.r_[(_column(earlier, "series") * 2.0**32 + _column(earlier, "origin") + horizon)[chosen], np.inf]
            sizes, wanted = np.r_[errors[chosen].clip(max=self.max_error), 0], origins[:, None] - lags
            found = np.searchsorted(times, wanted)
            weights = (times[found] == wanted) * 0.5 ** (lags / self.half_life)
            means.append(((weights * sizes[found]).sum(1) + self.prior_errors) / (weights.sum(1) + self.prior_errors))
        far = (_column(rows, "horizon") - 1) / max(longest - 1, 1) / 2
        return (1 - far) * means[0][places] + far * means[1][places]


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
        surprise = self.surprise(rows) if self.width.gain else np.ones(len(rows))
        return self._tied(self.in_units(rows, standard, self.width.factors(rows, surprise)), rows)

    def in_units(self, rows: Rows, standard: Distribution, factors: np.ndarray) -> Answer:
        """From the distribution of the standardised labels, which is stretched by `factors`. `y_pred` is the mean."""
        assert rows.scaling is not None
        knee, centre, unit, record = rows.scaling.T
        median = standard.quantile(0.5)
        pivot = 0 if self.keeps_zero else median
        top = np.maximum(record, np.abs(centre + unit * median)) + self.headroom
        scaling = np.c_[knee, centre + unit * pivot * (1 - factors), unit * factors, top]
        distribution = Rescaled(standard, scaling, self.labels)
        return Answer(distribution.mean(), None, distribution)

    def surprise(self, rows: Rows) -> np.ndarray:
        """See `Width.surprise`. An error is a label's distance from its median, over the expected distance."""
        if (earlier := rows.earlier) is None or not len(earlier):
            return np.ones(len(rows))
        standard = Model.of(self.predictor).answer(earlier).distribution
        assert standard is not None and earlier.scaling is not None
        quantiles = standard.quantile((np.arange(15) + 0.5) / 15)
        expected = np.abs(quantiles - quantiles[:, [7]]).mean(axis=1)
        errors = np.abs(Baseline.standardised(earlier.y, earlier.scaling) - quantiles[:, 7])
        return self.width.surprise(rows, earlier, (errors + 0.05) / (1.05 * expected + 0.05))

    def unfamiliar(self, rows: Rows) -> np.ndarray:
        return Model.of(self.predictor).unfamiliar(rows)


def _column(rows: Rows, name: str) -> np.ndarray:
    assert rows.raw is not None
    return rows.raw[private(name)].to_numpy()
