"""The predicted distribution of each row. NumPy alone."""

import math
import warnings
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.errors import DataWarning, SettingError, share, whole
from paris_lightning.warp import Warp

SCORES = np.linspace(-2.7, 2.7, 19)
"""The normal scores at which a row's quantiles are given: its knots."""
MIDDLE = len(SCORES) // 2
TAIL_KNOTS = 3
"""A tail's scale is read off so many of the last steps between knots."""
GRID = np.linspace(-7.5, 7.5, 151)
"""The normal scores over which a mean is summed."""
CELLS = 1 << 19
"""So many values are worked on at once, however many rows there are."""


def beyond(scores: Any) -> np.ndarray:
    """The chance that a standard normal value is above each score."""
    return 0.5 * np.asarray(np.frompyfunc(math.erfc, 1, 1)(np.asarray(scores) / math.sqrt(2)), np.float64)


LEVELS = beyond(-SCORES)


def joined(medians: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Each row's knots, from its median and the steps between them."""
    knots = np.zeros((len(steps), len(SCORES)))
    np.cumsum(steps, axis=1, out=knots[:, 1:])
    return knots + (medians - knots[:, MIDDLE])[:, None]


def pareto(chances: Any, shape: Any) -> np.ndarray:
    """How far past the last knot a generalised Pareto tail of scale 1 has only these chances left."""
    return np.expm1(-shape * np.log(chances / LEVELS[0])) / shape


def tail_of(knots: np.ndarray, side: int, shape: Any) -> tuple[np.ndarray, np.ndarray]:
    """Where each row's tail starts and its scale, in sinh(z), counted outwards. It passes through an inner knot too."""
    inner, last = (side * np.sinh(knots[:, ::side][:, place]) for place in (-1 - TAIL_KNOTS, -1))
    return last, np.maximum((inner - last) / pareto(LEVELS[TAIL_KNOTS], shape), 1e-300)


def _moved(z: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return z + np.interp(z, sources, targets - sources) if len(sources) else z


class Distribution:
    """A distribution for each row, as `PARISRegressor.predict_distribution` gives it.

    Every answer is read from one quantile function, so they all agree. It keeps to the bounds, the masses at single
    values and the whole numbers that the training labels show. Past its outer knots, at chances of 0.35%, a
    generalised Pareto tail carries on. `len(law)` is the number of rows, and `law[rows]` takes some of them.
    """

    def __init__(self, knots: np.ndarray, warp: Warp, shapes: Any = (0.1, 0.1), moves: Any = ()) -> None:
        """`moves` are pairs, from and to: a monotone map through them follows the knots and the tails."""
        self._knots, self._warp, self._moves = knots, warp, np.reshape(moves, (-1, 2))
        self._shapes = np.broadcast_to(shapes, (len(knots), 2))

    def __len__(self) -> int:
        return len(self._knots)

    def __getitem__(self, rows: Any) -> "Distribution":
        return Distribution(np.atleast_2d(self._knots[rows]), self._warp, self._shapes[rows], self._moves)

    def __repr__(self) -> str:
        shown = [f"{mid:.4g} ({low:.4g} to {high:.4g})" for low, mid, high in self[:3].quantile([0.05, 0.5, 0.95])]
        shown += ["…"] * (len(self) > 3)
        return f"<Distribution of {len(self):,} rows; medians (90% intervals): {', '.join(shown)}>"

    def mean(self) -> np.ndarray:
        """The expected values, with shape (rows,). Unlike `y_pred`, they add up to the expected total."""
        weights, cells, warp = np.exp(-(GRID**2) / 2), np.diff(beyond(-GRID)), self._warp

        def means(rows: slice) -> np.ndarray:
            values = warp.unrounded(self._warped(rows, GRID))
            total = values @ (weights / weights.sum())
            if warp.step:  # what rounding adds, averaged between each two scores by its antiderivative
                steps = (values - warp.origin) / warp.step
                areas, lengths = -((steps - steps.round()) ** 2) / 2, np.diff(steps)
                total += warp.step * (np.diff(areas) / np.maximum(lengths, 1e-9)) @ cells
            return total.clip(*warp.limits)

        return self._in_parts(means, len(GRID))

    def quantile(self, levels: Any) -> np.ndarray:
        """The quantiles, with shape (rows, levels); or (rows,) for one level that is not in a list."""
        wanted = [NormalDist().inv_cdf(share("a quantile's level", level)) for level in np.ravel(levels).tolist()]
        values = self._in_parts(lambda rows: self._warp.undone(self._warped(rows, np.array(wanted))), len(wanted))
        return values if np.ndim(levels) else values[:, 0]

    def interval(self, level: float = 0.9) -> np.ndarray:
        """The ends of the central interval that holds at least this share, with shape (rows, 2)."""
        level = share("an interval's level", level)
        return self.quantile([(1 - level) / 2, (1 + level) / 2])

    def above(self, threshold: Any) -> np.ndarray:
        """The chance of a value strictly above the threshold, which is one number or one for each row."""
        return self._asked_chances(threshold, 1)

    def below(self, threshold: Any) -> np.ndarray:
        """The chance of a value strictly below the threshold, which is one number or one for each row."""
        return self._asked_chances(threshold, -1)

    def sample(self, count: int = 1, random_state: Any = None) -> np.ndarray:
        """Independent draws, with shape (rows, count). `random_state` is a seed or a NumPy generator."""
        count, random = whole("count", count), np.random.default_rng(random_state)

        def drawn(rows: slice) -> np.ndarray:
            return self._warp.undone(self._warped(rows, random.standard_normal((len(self._knots[rows]), count))))

        return self._in_parts(drawn, count)

    def _asked_chances(self, threshold: Any, side: int) -> np.ndarray:
        chances = self._chances(threshold, side)
        for note in self._bound_notes(threshold, side):
            warnings.warn(str(note), DataWarning, stacklevel=3)
        return chances

    def _bound_notes(self, thresholds: Any, side: int) -> list[str]:
        """A note if the chance beyond some threshold is 0 only because of a bound that was read off the labels."""
        bound = self._warp.limits[side > 0]
        if not self._warp.guessed_bounds or not (side * np.asarray(thresholds, float) >= side * bound).any():
            return []
        text = (
            f"The chance of a value {'above' if side > 0 else 'below'} {bound:g} is 0 only because the training labels "
            "stop there, which was taken for a bound. If it is none, fit again with data.bounds=none."
        )
        return [Note("guessed_bound", text, "warning", bound=bound)]

    def _widened(self, shifts: np.ndarray, variances: np.ndarray) -> "Distribution":
        """Move each row along the warped scale, and add a normal variable in quadrature to its spread."""
        median = self._knots[:, [MIDDLE]]
        distances = np.sqrt((self._knots - median) ** 2 + variances[:, None] * SCORES**2)
        knots = median + shifts[:, None] + np.sign(SCORES.round(6)) * distances
        unchanged = (shifts == 0) & (variances == 0)
        return Distribution(np.where(unchanged[:, None], self._knots, knots), self._warp, self._shapes, self._moves)

    def _mixed(self, rows: np.ndarray, other: "Distribution", weights: np.ndarray) -> "Distribution":
        """Average the quantiles of these `rows` with those of `other`, which must be on the same warped scale."""
        knots, shapes = self._knots.copy(), self._shapes.copy()
        other_knots = _moved(_moved(other._knots, *other._moves.T), *self._moves.T[::-1])
        knots[rows] += weights[:, None] * (other_knots - knots[rows])
        shapes[rows] += weights[:, None] * (other._shapes - shapes[rows])
        return Distribution(knots, self._warp, shapes, self._moves)

    def _likely_range(self, deviations: float) -> tuple[np.ndarray, np.ndarray]:
        """So many standard deviations each side of the mean, both taken from the knots alone, which is quick.

        Where the mean lies within the 90% interval, so does this range.
        """
        values, weights = self._warp.unrounded(_moved(self._knots, *self._moves.T)), np.exp(-(SCORES**2) / 2)
        mean = values @ weights / weights.sum()
        reach = deviations * np.sqrt((values - mean[:, None]) ** 2 @ weights / weights.sum())
        low, high = self.interval(0.9).T
        low, high = (
            np.where((low < mean) & (mean < high), end, limit)
            for end, limit in zip((low, high), self._warp.limits, strict=True)
        )
        return np.maximum(mean - reach, low), np.minimum(mean + reach, high)

    def _in_parts(self, function: Callable[[slice], np.ndarray], width: int) -> np.ndarray:
        size = max(1, CELLS // max(width, len(SCORES)))
        first = function(slice(size))
        result = np.empty((len(self), *first.shape[1:]))
        result[:size] = first
        for start in range(size, len(self), size):
            result[start : start + size] = function(slice(start, start + size))
        return result

    def _warped(self, rows: slice, scores: np.ndarray) -> np.ndarray:
        """The quantile function on the warped scale, at normal scores that are shared or each row's own."""
        knots, scores = self._knots[rows], np.atleast_2d(scores)
        place = (scores - SCORES[0]) / (SCORES[1] - SCORES[0])
        left = place.astype(int).clip(0, len(SCORES) - 2)
        start, end = (np.take_along_axis(knots, left + step, 1) for step in (0, 1))
        z = start + (end - start) * (place - left)
        for side, shape in zip((-1, 1), self._shapes[rows].T, strict=True):
            if (far := side * scores > SCORES[-1]).any():
                chances, (last, scale) = np.full(scores.shape, LEVELS[0]), tail_of(knots, side, shape)
                chances[far] = beyond(side * scores[far])
                distances = pareto(chances, shape[:, None] if len(np.unique(shape)) != 1 else shape[0])
                z = np.where(far, side * np.arcsinh(last[:, None] + scale[:, None] * distances), z)
        return _moved(z, *self._moves.T)

    def _chances(self, threshold: Any, side: int) -> np.ndarray:
        try:
            thresholds = np.broadcast_to(np.asarray(threshold, np.float64), len(self))
        except (TypeError, ValueError):
            thresholds = np.array([np.nan])
        if np.isnan(thresholds).any():
            shown = threshold if np.size(threshold) < 9 else f"{np.size(threshold):,} values"
            raise SettingError("a threshold", f"a number, or one for each of the {len(self):,} rows", shown)

        def chances(rows: slice) -> np.ndarray:
            knots, z = self._knots[rows], _moved(self._warp.edge(thresholds[rows], side), *self._moves.T[::-1])
            left = ((knots < z[:, None]).sum(1) - 1).clip(0, len(SCORES) - 2)
            start, end = (knots[np.arange(len(z)), left + step] for step in (0, 1))
            way = (z.clip(start, end) - start) / np.maximum(end - start, 1e-300)
            result = beyond(side * (SCORES[left] + way * (SCORES[1] - SCORES[0])))
            for tail, shape in zip((-1, 1), self._shapes[rows].T, strict=True):
                last, scale = tail_of(knots, tail, shape)
                with np.errstate(over="ignore"):
                    distances = (tail * np.sinh(z) - last) / scale
                left_over = LEVELS[0] * (1 + shape * distances.clip(0)) ** (-1 / shape)
                result = np.where(distances > 0, left_over if tail == side else 1 - left_over, result)
            return result

        return self._in_parts(chances, 1)
