"""`recalibration=tail`: a monotone map from prediction to prediction, which trades overall error for the tail."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.contracts import Bounds, Predictor, Rows
from paris_lightning.distribution import Distribution
from paris_lightning.tails import tail_membership

RECALIBRATIONS = ("none", "tail")
ONE_SIDE = (0.3, 0.55, 0.72, 0.82, 0.89, 0.94, 0.975)
LEVELS = {
    "high": ONE_SIDE,
    "low": tuple(1 - level for level in ONE_SIDE),
    "both": (0.02, 0.06, 0.15, 0.5, 0.85, 0.94, 0.98),
}
"""The quantiles of the predictions at which the map may bend."""
FEWEST_ROWS = 25
"""Between two knots."""
HEAVIEST = 8.0
"""The most that a row in the tail may weigh. Past it, the tail gains next to nothing."""


@dataclass(frozen=True)
class Curve:
    """Piecewise linear through (`knots`, `heights`), and straight beyond the end knots."""

    knots: list[float]
    heights: list[float]

    def __call__(self, predictions: np.ndarray) -> np.ndarray:
        return hats(predictions, np.array(self.knots)) @ self.heights

    @classmethod
    def fit(
        cls, predictions: np.ndarray, truth: np.ndarray, side: str, room: float, weights: np.ndarray | None = None
    ) -> "Curve | None":
        """Two corrections, each by least squares. None if the rows are too few, or neither correction is made.

        The first lowers the plain error, and is shrunk by as much as noise could explain. The second weights
        the tail. It raises the mean squared error by its own mean square, which may be `room` times that error.
        """
        knots = _knots(predictions, side)
        if len(knots) < 2:
            return None
        basis, errors = hats(predictions, knots), truth - predictions
        counts = np.ones(len(truth)) if weights is None else weights / weights.mean()
        tail = counts * tail_membership(truth, truth, side)
        (gram, moment), (tail_gram, tail_moment) = (
            (basis.T * w @ basis, basis.T @ (w * errors)) for w in (counts, tail)
        )
        inverse = np.linalg.pinv(gram)
        plain = inverse @ moment
        noise = np.sum((counts * errors) ** 2 * ((basis @ inverse) * basis).sum(1))
        fair = plain * max(0.0, 1 - 2 * noise / max(plain @ gram @ plain, 1e-300))
        allowance = room * np.sum(counts * (errors - basis @ fair) ** 2)

        tilt = np.zeros(len(knots))
        for extra in np.geomspace(0.01, HEAVIEST - 1, 200):
            further = np.linalg.lstsq(gram + extra * tail_gram, moment + extra * tail_moment, rcond=None)[0] - plain
            if further @ gram @ further > allowance:
                break
            tilt = further
        if not (fair + tilt).any():
            return None
        return cls(knots.tolist(), _rising(knots, knots + fair + tilt, np.diag(gram)).tolist())


def hats(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The weight of each knot's height in the line at each value."""
    left = np.searchsorted(knots, values).clip(1, len(knots) - 1) - 1
    way, basis, rows = (
        (values - knots[left]) / np.diff(knots)[left],
        np.zeros((len(values), len(knots))),
        np.arange(len(values)),
    )
    basis[rows, left], basis[rows, left + 1] = 1 - way, way
    return basis


def _knots(predictions: np.ndarray, side: str) -> np.ndarray:
    ordered, places = np.sort(predictions), [0]
    if len(ordered) < FEWEST_ROWS:
        return ordered[:0]
    for place in sorted(round(level * len(ordered)) for level in LEVELS[side]):
        if min(place - places[-1], len(ordered) - place) >= FEWEST_ROWS:
            places.append(place)
    knots = ordered[[*places, -1]]
    return knots[np.diff(knots, prepend=-np.inf) > 1e-6 * np.ptp(knots)]


def _rising(knots: np.ndarray, heights: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The nearest heights with a slope of at least a tenth throughout, so that no two predictions become one."""
    from scipy.optimize import isotonic_regression

    return isotonic_regression(heights - knots / 10, weights=weights + 1e-9).x + knots / 10


@dataclass(frozen=True)
class Adjusted:
    """A predictor whose predictions keep to `bounds`, before and after the `curve`, and the `law` of its rows."""

    inner: Predictor
    bounds: Bounds
    curve: Curve | None = None
    law: Any = None
    future: Any = None
    """For rows that are dated after the training rows."""

    def adjust(self, predictions: np.ndarray) -> np.ndarray:
        predictions = within(predictions, self.bounds)
        return within(self.curve(predictions), self.bounds) if self.curve else predictions

    def predict(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        return self.answers(rows, distribution=False)[:2]

    def answers(
        self, rows: Rows, distribution: bool = True
    ) -> tuple[np.ndarray, np.ndarray | None, Distribution | None]:
        """What `predict` gives, and the distribution, from one pass through the model."""
        ahead = self.future.present.ahead(rows) if self.future else np.zeros(len(rows))
        if len(later := np.flatnonzero(ahead)):
            rows = replace(rows, x=np.where(ahead[:, None] > 0, self.future.present.at(rows).x, rows.x))
        mean, spread = self.inner.predict(rows)
        mean = within(np.asarray(mean, np.float64).reshape(-1), self.bounds)
        law = self.law(rows, mean) if distribution and self.law and np.isfinite(mean).all() else None
        if len(later):
            hints = np.zeros((len(rows), len(self.future.weights)))
            hints[later] = self.future.present.hints(rows[later], self.plain, self.law)[1]
            mean[later] = self.future.moved(mean[later], hints[later], self.law.warp)
            law = law and self.future.opened(law, ahead / self.future.present.length, hints)
        return self.adjust(mean), spread, law

    def plain(self, rows: Rows) -> np.ndarray:
        """The predictions with no recalibration, and no regard to the future."""
        return replace(self, curve=None, future=None).predict(rows)[0]

    def save(self, folder: Path) -> dict[str, Any]:
        """Without the inner predictor, the law and the future."""
        return {"bounds": list(self.bounds), "curve": self.curve and asdict(self.curve)}

    @classmethod
    def around(cls, inner: Predictor, saved: dict[str, Any]) -> "Adjusted":
        return cls(inner, tuple(saved["bounds"]), saved["curve"] and Curve(**saved["curve"]))


def within(values: np.ndarray, bounds: Bounds) -> np.ndarray:
    low, high = bounds
    return values.clip(-np.inf if low is None else low, np.inf if high is None else high)


def rooms(errors: np.ndarray, tradeoff: float) -> np.ndarray:
    """For each row of errors, the share by which its mean square may still rise; below 0, it is over the budget.

    The first row is the plain model's. The budget counts from it, or from another that is clearly better.
    """
    expected = np.maximum(expected_rmse(errors), 1e-300)
    return (expected.min() * (1 + tradeoff) / expected) ** 2 - 1


def expected_rmse(errors: np.ndarray) -> np.ndarray:
    """Each cycle's RMSE, with the luck of a small sample taken out of its difference from cycle 0.

    Moving predictions by d changes the squared error by d² + 2·d·e. The first term is a sure cost and
    is measured well. The second averages 0 if cycle 0 has learned all that it could, and is noisy, so it
    is shrunk: to nothing within 1.5 standard errors of 0, and hardly at all when it is clear.
    """
    first, moves = errors[0], errors - errors[0]
    cross = 2 * moves * first
    mean, variance = cross.mean(1), cross.var(1) / max(len(first) - 1, 1)
    trusted = mean * (1 - 1.5**2 * variance / np.maximum(mean**2, 1e-300)).clip(0)
    return np.sqrt(((first**2).mean() + (moves**2).mean(1) + trusted).clip(0))
