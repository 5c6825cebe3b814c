"""The predicted distribution of each row."""

import math
import warnings
from collections.abc import Callable, Iterator
from itertools import product
from statistics import NormalDist
from typing import Any, Protocol

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.reach import Reach
from paris_lightning.basics.warp import Warp
from paris_lightning.errors import DataWarning, SettingError, UserError, share, whole

SCORES = np.linspace(-2.7, 2.7, 19)
"""The normal scores at which a row's quantiles are given: its knots."""
MIDDLE = len(SCORES) // 2
TAIL_KNOTS = 3
"""A tail's scale is read off so many of the last steps between knots."""
GRID = np.linspace(-7.5, 7.5, 151)
"""The normal scores over which a mean is summed."""
CELLS = 1 << 19
"""So many values are worked on at once, however many rows there are."""
FEW_VALUES = 20_000
"""For up to so many values, Python's own normal distribution takes less time than importing SciPy's."""
LAYER_NODES = 32
MAX_LATTICE_STEPS = 100
MAX_SAMPLE_SIZE = 200_000_000
"""`sample` returns at most so many values, which take 1.6 GB."""


def beyond(scores: Any) -> np.ndarray:
    """The chance that a standard normal value is above each score."""
    if np.size(scores) > FEW_VALUES:
        from scipy.special import ndtr

        return ndtr(-np.asarray(scores))
    return 0.5 * np.asarray(np.frompyfunc(math.erfc, 1, 1)(np.asarray(scores) / math.sqrt(2)), np.float64)


def score_beyond(chances: np.ndarray) -> np.ndarray:
    """The inverse of `beyond`, kept finite."""
    from scipy.special import ndtri

    return -ndtri(chances.clip(1e-300, 1 - 1e-16))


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


def mean_of(values: np.ndarray, scores: np.ndarray, warp: Warp) -> np.ndarray:
    """Each row's mean, from its quantiles at evenly spaced normal `scores`, before they are rounded to the lattice."""
    weights = np.exp(-(scores**2) / 2)
    total = values @ (weights / weights.sum())
    if warp.step:  # what rounding adds, averaged between each two scores by its antiderivative
        steps = (values - warp.origin) / warp.step
        areas = -((steps - steps.round()) ** 2) / 2
        lengths = np.diff(steps)
        total += warp.step * (np.diff(areas) / np.maximum(lengths, 1e-9)) @ np.diff(beyond(-scores))
    return total.clip(*warp.limits)


def _warn(notes: list[str], stacklevel: int = 3) -> None:
    for note in notes:
        warnings.warn(str(note), DataWarning, stacklevel=stacklevel)


def _moved(z: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return z + np.interp(z, sources, targets - sources) if len(sources) else z


class Joint(Protocol):
    """What ties the rows of a `Distribution` together. `uncertainty/joint.py` has it."""

    def take(self, rows: Any) -> "Joint": ...

    def scores(self, count: int, random: np.random.Generator) -> Iterator[np.ndarray]: ...

    def reduce(
        self, distribution: "Distribution", how: str, by: Any, draws: int | None, layer: tuple[float, float] | None
    ) -> "Distribution": ...


class Distribution:
    """A distribution for each row, as `PARISRegressor.predict_distribution` gives it.

    Every answer is read from one quantile function, so they all agree. It keeps to the bounds, the masses at single
    values and the whole numbers that the training labels show. Past its outer knots, at chances of 0.35%, a
    generalised Pareto tail carries on. Its `len` is the number of rows, and indexing it takes some of them.
    """

    _joint: Joint | None = None
    _reach: Reach | None = None
    """If set, an answer that lies past it raises a `DataWarning`."""

    def __init__(self, knots: np.ndarray, warp: Warp, shapes: Any = (0.1, 0.1), moves: Any = ()) -> None:
        """`moves` are pairs, from and to: a monotone map through them follows the knots and the tails."""
        self._knots = knots
        self._warp = warp
        self._moves = np.reshape(moves, (-1, 2))
        self._shapes = np.broadcast_to(shapes, (len(knots), 2))

    def __len__(self) -> int:
        return len(self._knots)

    def __getitem__(self, rows: Any) -> "Distribution":
        rows = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        taken = self._take(rows)
        taken._joint = self._joint and self._joint.take(rows)
        taken._reach = self._reach
        return taken

    def __repr__(self) -> str:
        shown = [
            f"{mid:.4g} ({low:.4g} to {high:.4g})"
            for low, mid, high in self._take(slice(3)).quantile([0.05, 0.5, 0.95])
        ]
        shown += ["…"] * (len(self) > 3)
        return f"<Distribution of {len(self):,} rows; medians (90% intervals): {', '.join(shown)}>"

    def mean(self) -> np.ndarray:
        """The expected values, with shape (rows,). Unlike `y_pred`, they add up to the expected total."""
        _warn(self._reach.mean_notes() if self._reach else [])
        return self._in_chunks(lambda chunk, _: chunk._mean(), len(GRID))

    def quantile(self, levels: Any) -> np.ndarray:
        """The quantiles, with shape (rows, levels); or (rows,) for one level that is not in a list."""
        wanted = [NormalDist().inv_cdf(share("a quantile's level", level)) for level in np.ravel(levels).tolist()]
        values = self._in_chunks(lambda chunk, _: chunk._quantiles(np.array([wanted])), len(wanted))
        _warn(self._reach.level_notes(float(beyond(max(map(abs, wanted), default=0)))) if self._reach else [])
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

    def sample(self, count: int = 1, random_state: Any = None, *, joint: bool = False) -> np.ndarray:
        """Draws, with shape (rows, count). `random_state` is a seed or a NumPy generator.

        The rows are independent; or with `joint`, each column keeps the dependence that the model learned.
        """
        if len(self) * whole("count", count) > MAX_SAMPLE_SIZE:
            raise UserError(
                f"{count:,} draws of {len(self):,} rows are more than the limit of {MAX_SAMPLE_SIZE:,} values. "
                "Ask for fewer at a time"
            )
        random = np.random.default_rng(random_state)
        result = np.empty((len(self), count))
        if joint:
            start = 0
            for scores in self._dependence().scores(count, random):
                result[:, start : start + scores.shape[1]] = self._quantiles(scores.astype(float))
                start += scores.shape[1]
            return result
        size = max(1, CELLS // max(count, len(SCORES)))
        for first_row, first_draw in product(range(0, len(self), size), range(0, count, CELLS)):
            rows = slice(first_row, first_row + size)
            block = result[rows, first_draw : first_draw + CELLS]
            block[:] = self._take(rows)._quantiles(random.standard_normal(block.shape))
        return result

    def layer(self, low: Any, high: Any = np.inf) -> np.ndarray:
        """The expected part of each value that lies between `low` and `high`: E min(max(Y - low, 0), high - low).

        Each end is one number, or one for each row. For an insurer, this is the cost of "high - low in excess of low".
        """
        lows = self._for_each_row("a layer's lower end", low)
        highs = self._for_each_row("a layer's upper end", high)
        if not (np.isfinite(lows) & (lows < highs)).all():
            raise SettingError("a layer", "from a finite number to a higher one", (low, high))
        return self._in_chunks(lambda chunk, rows: chunk._layer(lows[rows], highs[rows]), 4 * LAYER_NODES)

    def sum(
        self, by: Any = None, *, layer: tuple[float, float] | None = None, draws: int | None = None
    ) -> "Distribution":
        """The distribution of the rows' total, from seeded joint draws.

        Args:
            by: a label for each row. The result then has a row for each label, in order of first appearance.
            layer: (low, high). Only the part of each value that lies between them is added up.
            draws: their number, if not the usual 2,000 to 100,000. A quantile needs ten draws beyond it.
        """
        return self._dependence().reduce(self, "sum", by, draws, layer)

    def max(self, by: Any = None, *, draws: int | None = None) -> "Distribution":
        """The distribution of the largest of the rows' values. The arguments are those of `sum`."""
        return self._dependence().reduce(self, "max", by, draws, None)

    def min(self, by: Any = None, *, draws: int | None = None) -> "Distribution":
        """The distribution of the smallest of the rows' values. The arguments are those of `sum`."""
        return self._dependence().reduce(self, "min", by, draws, None)

    def _dependence(self) -> Joint:
        if self._joint is None:
            raise UserError(
                "this model does not know how its rows' errors go together: it is from an earlier release, "
                "or is already a total. Fit it again, or ask the distribution of the single rows"
            )
        if not len(self):
            raise UserError("there are no rows to combine. Give at least one")
        return self._joint

    def _asked_chances(self, threshold: Any, side: int) -> np.ndarray:
        chances = self._chances(threshold, side)
        _warn(self._bound_notes(threshold, side), stacklevel=4)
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
        knots = self._knots.copy()
        shapes = self._shapes.copy()
        other_knots = _moved(_moved(other._knots, *other._moves.T), *self._moves.T[::-1])
        knots[rows] += weights[:, None] * (other_knots - knots[rows])
        shapes[rows] += weights[:, None] * (other._shapes - shapes[rows])
        return Distribution(knots, self._warp, shapes, self._moves)

    def _with_tails_within(self, rows: np.ndarray, other: "Distribution") -> "Distribution":
        """Shorten each of the outer steps between the knots of these `rows` to that of `other`, if it is longer."""
        knots = self._knots.copy()
        limits = np.diff(_moved(_moved(other._knots, *other._moves.T), *self._moves.T[::-1]))
        limits[:, TAIL_KNOTS:-TAIL_KNOTS] = np.inf
        knots[rows] = joined(knots[rows, MIDDLE], np.minimum(np.diff(knots[rows]), limits))
        return Distribution(knots, self._warp, self._shapes, self._moves)

    def _with_shape(self, side: int, shape: float) -> "Distribution":
        """The same rows with another shape of one tail. A distribution that is not held as knots stays as it is."""
        if type(self) is not Distribution:
            return self
        other = self[:]
        other._shapes = np.where([side < 0, side > 0], shape or 1e-6, self._shapes)
        return other

    def _likely_range(self, deviations: float) -> tuple[np.ndarray, np.ndarray]:
        """So many standard deviations each side of the mean, both taken from the knots alone, which is quick.

        Where the mean lies within the 90% interval, so does this range.
        """
        values = self._warp.unrounded(_moved(self._knots, *self._moves.T))
        weights = np.exp(-(SCORES**2) / 2)
        mean = values @ weights / weights.sum()
        reach = deviations * np.sqrt((values - mean[:, None]) ** 2 @ weights / weights.sum())
        low, high = self.interval(0.9).T
        low, high = (
            np.where((low < mean) & (mean < high), end, limit)
            for end, limit in zip((low, high), self._warp.limits, strict=True)
        )
        return np.maximum(mean - reach, low), np.minimum(mean + reach, high)

    def _in_chunks(self, function: Callable[["Distribution", slice], np.ndarray], width: int) -> np.ndarray:
        """Join the results for a few rows at a time. `function` gets their distribution, and their positions."""
        size = max(1, CELLS // max(width, len(SCORES)))
        first = function(self._take(slice(size)), slice(size))
        result = np.empty((len(self), *first.shape[1:]))
        result[:size] = first
        for rows in (slice(start, start + size) for start in range(size, len(self), size)):
            result[rows] = function(self._take(rows), rows)
        return result

    def _for_each_row(self, name: str, given: Any) -> np.ndarray:
        try:
            values = np.broadcast_to(np.asarray(given, np.float64), len(self))
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if np.isnan(values).any():
            shown = given if np.size(given) < 9 else f"{np.size(given):,} values"
            raise SettingError(name, f"a number, or one for each of the {len(self):,} rows", shown)
        return values

    def _chances(self, threshold: Any, side: int) -> np.ndarray:
        """`above` for the side 1 and `below` for -1, with no warning."""
        thresholds = self._for_each_row("a threshold", threshold)
        return self._in_chunks(lambda chunk, rows: chunk._tail_chances(thresholds[rows], side), 1)

    # A distribution that is not held as knots overrides the methods below, and `__len__`, `_widened` and
    # `_bound_notes`. Each works on all its rows at once.

    def _take(self, rows: Any) -> "Distribution":
        return Distribution(self._knots[rows], self._warp, self._shapes[rows], self._moves)

    def _mean(self) -> np.ndarray:
        return mean_of(self._warp.unrounded(self._warped(GRID[None])), GRID, self._warp)

    def _quantiles(self, scores: np.ndarray) -> np.ndarray:
        """The quantiles at normal `scores`, of shape (1, levels) if all rows share them, and else (rows, levels)."""
        return self._warp.undone(self._warped(scores))

    def _tail_chances(self, thresholds: np.ndarray, side: int) -> np.ndarray:
        knots = self._knots
        z = _moved(self._warp.edge(thresholds, side), *self._moves.T[::-1])
        left = ((knots < z[:, None]).sum(1) - 1).clip(0, len(SCORES) - 2)
        start, end = (knots[np.arange(len(z)), left + step] for step in (0, 1))
        fraction = (z.clip(start, end) - start) / np.maximum(end - start, 1e-300)
        result = beyond(side * (SCORES[left] + fraction * (SCORES[1] - SCORES[0])))
        for tail, shape in zip((-1, 1), self._shapes.T, strict=True):
            last, scale = tail_of(knots, tail, shape)
            with np.errstate(over="ignore"):
                distances = (tail * np.sinh(z) - last) / scale
            remaining = LEVELS[0] * (1 + shape * distances.clip(0)) ** (-1 / shape)
            result = np.where(distances > 0, remaining if tail == side else 1 - remaining, result)
        return result

    def _layer(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Gauss-Legendre quadrature of the quantile function, over the normal scores that lie within the layer.

        Where the values keep to a lattice with few points in the layer, their chances are summed instead.
        """
        step = self._warp.step
        origin = self._warp.origin
        passes_high = self._tail_chances(high, 1)
        top = np.minimum(high, self._quantiles(GRID[None, -1:])[:, 0])
        if step and (count := np.max((top - low) / step, initial=0)) <= MAX_LATTICE_STEPS:
            starts = origin + step * (np.floor((low - origin) / step) + np.arange(int(count) + 2)[:, None])
            lengths = (starts + step).clip(low, high) - starts.clip(low, high)
            return np.sum(lengths * [self._tail_chances(start + step / 2, 1) for start in starts], axis=0)
        ends = score_beyond(np.c_[self._tail_chances(low, 1), passes_high]).clip(GRID[0], 2 * GRID[-1])
        nodes, weights = np.polynomial.legendre.leggauss(LAYER_NODES)
        edges = np.clip([-np.inf, SCORES[0], 0, SCORES[-1], np.inf], ends[:, :1], ends[:, 1:])
        half = np.repeat(np.diff(edges) / 2, LAYER_NODES, axis=1)  # the tails and each half of the knots, apart
        scores = np.repeat(edges[:, :-1], LAYER_NODES, axis=1) + half * np.tile(nodes + 1, 4)
        inside = (self._quantiles(scores) - low[:, None]).clip(0, (high - low)[:, None])
        within = (half * inside * np.exp(-(scores**2) / 2)) @ np.tile(weights, 4) / math.sqrt(2 * math.pi)
        return within + np.where(passes_high > 0, high - low, 0) * passes_high

    def _warped(self, scores: np.ndarray) -> np.ndarray:
        """`_quantiles` on the warped scale."""
        knots = self._knots
        place = (scores - SCORES[0]) / (SCORES[1] - SCORES[0])
        left = place.astype(int).clip(0, len(SCORES) - 2)
        start, length = (
            values.take(left[0], 1) if len(left) == 1 else np.take_along_axis(values, left, 1)
            for values in (knots, np.diff(knots))
        )
        z = start + length * (place - left)
        for side, shape in zip((-1, 1), self._shapes.T, strict=True):
            far = side * scores > SCORES[-1]
            if not len(columns := np.flatnonzero(far.any(0))):
                continue
            span = slice(columns[0], columns[-1] + 1)
            far = far[:, span]
            (last, scale) = tail_of(knots, side, shape)
            chances = np.full(far.shape, LEVELS[0])
            chances[far] = beyond(side * scores[:, span][far])
            distances = pareto(chances, shape[0] if len(shape) and not np.ptp(shape) else shape[:, None])
            np.copyto(z[:, span], side * np.arcsinh(last[:, None] + scale[:, None] * distances), where=far)
        return _moved(z, *self._moves.T)
