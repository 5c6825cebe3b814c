"""The predicted distribution of each row.

A quantile is found in four steps. Its level becomes a normal score. The row's knots are interpolated at that score,
which gives a value z on the warped scale; past the outer knots, a Pareto tail in sinh(z) goes on. The calibration map,
which all rows share, corrects z. And `Warp.invert` turns z into a label.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product
from statistics import NormalDist
from typing import Any, Protocol

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.reach import Reach
from paris_lightning.basics.warp import Warp
from paris_lightning.errors import SettingError, UserError, share, warn, whole

SCORES = np.linspace(-2.7, 2.7, 19)
"""The normal scores at which a row's quantiles are given: its knots."""
SCORE_STEP = SCORES[1] - SCORES[0]
MIDDLE = len(SCORES) // 2
TAIL_KNOTS = 3
"""A tail's scale is read off so many of the last steps between knots."""
GRID = np.linspace(-7.5, 7.5, 151)
"""The normal scores over which a mean is summed."""
CELLS = 1 << 16
"""So many values are worked on at once, however many rows there are. They stay in the processor's cache."""
SAMPLED_CELLS = 1 << 19
"""So many values are drawn at once."""
FEW_VALUES = 20_000
"""For up to so many values, Python's own normal distribution takes less time than importing SciPy's."""
LAYER_NODES = 32
"""The Gauss-Legendre nodes in each piece of a layer."""
LAYER_PIECES = 4
"""The two tails and the two halves of the knots are integrated apart."""
MAX_LATTICE_STEPS = 100
"""A layer that spans at most so many steps of a lattice is summed exactly."""
MAX_SAMPLE_SIZE = 200_000_000
"""`sample` returns at most so many values, which take 1.6 GB."""
_ERFC = np.frompyfunc(math.erfc, 1, 1)


def beyond(scores: Any) -> np.ndarray:
    """The probability that a standard normal value is above each score."""
    if np.size(scores) > FEW_VALUES:
        from scipy.special import ndtr

        return ndtr(-np.asarray(scores))
    return 0.5 * np.asarray(_ERFC(np.asarray(scores) / math.sqrt(2)), np.float64)


def normal_density(scores: np.ndarray) -> np.ndarray:
    """The density of the standard normal distribution."""
    return np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)


def score_beyond(probabilities: np.ndarray) -> np.ndarray:
    """The inverse of `beyond`, kept finite."""
    from scipy.special import ndtri

    return -ndtri(probabilities.clip(1e-300, 1 - 1e-16))


LEVELS = beyond(-SCORES)


def knots_from_steps(medians: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Each row's knots, from its median and the steps between them."""
    knots = np.zeros((len(steps), len(SCORES)))
    np.cumsum(steps, axis=1, out=knots[:, 1:])
    return knots + (medians - knots[:, MIDDLE])[:, None]


def pareto(probabilities: Any, shape: Any) -> np.ndarray:
    """How far past the last knot a generalised Pareto tail of scale 1 has only these probabilities left."""
    return np.expm1(-shape * np.log(probabilities / LEVELS[0])) / shape


def tail_of(knots: np.ndarray, side: int, shape: Any) -> tuple[np.ndarray, np.ndarray]:
    """Where each row's tail starts and its scale, in sinh(z), counted outwards. It passes through an inner knot too."""
    outwards = knots if side > 0 else knots[:, ::-1]
    inner = side * np.sinh(outwards[:, -1 - TAIL_KNOTS])
    last = side * np.sinh(outwards[:, -1])
    distance_at_unit_scale = -pareto(LEVELS[TAIL_KNOTS], shape)  # from the inner knot out to the last
    scale = (last - inner) / distance_at_unit_scale
    return last, np.maximum(scale, 1e-300)


def mean_of(values: np.ndarray, scores: np.ndarray, warp: Warp) -> np.ndarray:
    """Each row's mean, from its quantiles at evenly spaced normal `scores`, before they are rounded to the lattice."""
    weights = np.exp(-(scores**2) / 2)
    total = values @ (weights / weights.sum())
    if warp.step:  # what rounding adds, averaged between each two scores by its antiderivative
        steps = (values - warp.origin) / warp.step
        squares = np.square(steps - steps.round())
        slopes = np.diff(squares) / np.diff(steps).clip(1e-9, np.inf)
        total -= warp.step / 2 * (slopes @ np.diff(beyond(-scores)))
    return total.clip(*warp.limits)


def _apply_moves(z: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Map `z` piecewise linearly, so that each source lands on its target. Past the outer ones it is only shifted."""
    if not len(sources):
        return z
    moved = np.interp(z, sources, targets - sources)
    moved += z
    return moved


def _take_columns(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`columns` has shape (1, levels) if all rows share them, and else (rows, levels)."""
    if len(columns) == 1:
        return values.take(columns[0], axis=1)
    return values.take(columns + values.shape[1] * np.arange(len(values))[:, None])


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
    values and the whole numbers that the training labels show. Past its outer knots, at probabilities of 0.35%, a
    generalised Pareto tail carries on. Its `len` is the number of rows, and indexing it takes some of them.

    `above` and `below` issue a `DataWarning` if a probability is 0 only because of a bound that was guessed from the
    labels. Set the estimator's `bounds` to avoid that. `quantile` and `mean` issue one if their answer lies far past
    the evidence.
    """

    _joint: Joint | None = None
    _reach: Reach | None = None
    """If set, an answer that lies past it raises a `DataWarning`."""

    def __init__(self, knots: np.ndarray, warp: Warp, shapes: Any = (0.1, 0.1), calibration_map: Any = ()) -> None:
        """`calibration_map` are pairs, from and to: a monotone map through them follows the knots and the tails."""
        self._knots = knots
        self._warp = warp
        self._calibration_map = np.asarray(calibration_map, float).reshape(-1, 2)
        is_by_row = isinstance(shapes, np.ndarray) and shapes.shape == (len(knots), 2)
        self._shapes = shapes if is_by_row else np.broadcast_to(shapes, (len(knots), 2))

    def __len__(self) -> int:
        return len(self._knots)

    def __getitem__(self, rows: Any) -> "Distribution":
        rows = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        taken = self._take(rows)
        taken._joint = None if self._joint is None else self._joint.take(rows)
        taken._reach = self._reach
        return taken

    def __repr__(self) -> str:
        first_rows = self._take(slice(3)).quantile([0.05, 0.5, 0.95])
        shown = [f"{median:.4g} ({low:.4g} to {high:.4g})" for low, median, high in first_rows]
        if len(self) > len(shown):
            shown.append("…")
        return f"<Distribution of {len(self):,} rows; medians (90% intervals): {', '.join(shown)}>"

    def mean(self) -> np.ndarray:
        """The expected values, with shape (rows,). They add up to the expected total."""
        if self._reach:
            warn(self._reach.mean_notes())
        return self._in_chunks(lambda chunk, _: chunk._mean(), len(GRID))

    def quantile(self, levels: Any) -> np.ndarray:
        """The quantiles, with shape (rows, levels); or (rows,) for one level that is not in a list."""
        checked = [share("a quantile's level", level) for level in np.ravel(levels).tolist()]
        scores = [NormalDist().inv_cdf(level) for level in checked]
        values = self._in_chunks(lambda chunk, _: chunk._quantiles(np.array([scores])), len(scores))
        if self._reach:
            farthest = max(map(abs, scores), default=0)
            warn(self._reach.level_notes(float(beyond(farthest))))
        return values if np.ndim(levels) else values[:, 0]

    def interval(self, level: float = 0.9) -> np.ndarray:
        """The ends of the central interval that holds at least this share, with shape (rows, 2)."""
        level = share("an interval's level", level)
        return self.quantile([(1 - level) / 2, (1 + level) / 2])

    def above(self, threshold: Any) -> np.ndarray:
        """The probability of a value strictly above the threshold, which is one number or one for each row."""
        return self._asked_probabilities(threshold, side=1)

    def below(self, threshold: Any) -> np.ndarray:
        """The probability of a value strictly below the threshold, which is one number or one for each row."""
        return self._asked_probabilities(threshold, side=-1)

    def sample(self, count: int = 1, random_state: Any = None, *, joint: bool = False) -> np.ndarray:
        """Draws, with shape (rows, count). `random_state` is a seed or a NumPy generator.

        The rows are independent. With `joint`, each column keeps the dependence that the model learned.
        One call returns at most 200 million values.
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
        size = max(1, SAMPLED_CELLS // max(count, len(SCORES)))
        for first_row, first_draw in product(range(0, len(self), size), range(0, count, SAMPLED_CELLS)):
            rows = slice(first_row, first_row + size)
            block = result[rows, first_draw : first_draw + SAMPLED_CELLS]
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

    def _tie_rows(self, joint: Joint) -> None:
        """Let it give totals and extremes, by this dependence between its rows."""
        self._joint = joint

    def _dependence(self) -> Joint:
        if self._joint is None:
            raise UserError(
                "this model does not know how its rows' errors go together: it is from an earlier release, "
                "or is already a total. Fit it again, or ask the distribution of the single rows"
            )
        if not len(self):
            raise UserError("there are no rows to combine. Give at least one")
        return self._joint

    def _asked_probabilities(self, threshold: Any, side: int) -> np.ndarray:
        probabilities = self._probabilities(threshold, side)
        warn(self._bound_notes(threshold, side), stacklevel=4)
        return probabilities

    def _bound_notes(self, thresholds: Any, side: int) -> list[str]:
        """A note if the probability beyond some threshold is 0 only because of a bound that was read off the labels."""
        if not self._warp.guessed_bounds or not len(self):
            return []
        low, high = self._warp.limits
        bound = high if side > 0 else low
        reaches_bound = side * np.asarray(thresholds, float) >= side * bound
        if not reaches_bound.any():
            return []
        text = (
            f"The probability of a value {'above' if side > 0 else 'below'} {bound:g} is 0 only because the "
            "training labels stop there, which was taken for a bound. If it is none, fit again with data.bounds=none."
        )
        return [Note("guessed_bound", text, "warning", bound=bound)]

    def _widen(self, shifts: np.ndarray, variances: np.ndarray) -> "Distribution":
        """Move each row along the warped scale, and add a normal variable in quadrature to its spread."""
        rows = np.flatnonzero((shifts != 0) | (variances != 0))
        knots = self._knots.copy()
        median = knots[rows, MIDDLE, None]
        distances = np.sqrt((knots[rows] - median) ** 2 + variances[rows, None] * SCORES**2)
        knots[rows] = median + shifts[rows, None] + np.sign(SCORES.round(6)) * distances
        return Distribution(knots, self._warp, self._shapes, self._calibration_map)

    def _mix(self, rows: np.ndarray, other: "Distribution", weights: np.ndarray) -> "Distribution":
        """Average the quantiles of these `rows` with those of `other`, which must be on the same warped scale."""
        knots = self._knots.copy()
        shapes = self._shapes.copy()
        other_knots = self._undo_calibration(other._apply_calibration(other._knots))
        knots[rows] += weights[:, None] * (other_knots - knots[rows])
        shapes[rows] += weights[:, None] * (other._shapes - shapes[rows])
        return Distribution(knots, self._warp, shapes, self._calibration_map)

    def _with_mixtures(self, rows: np.ndarray, parts: "Distribution") -> "Distribution":
        """Replace each of these `rows` by the even mixture of as many consecutive rows of `parts`.

        A distribution that is not held as knots keeps its form, and takes the mean and the variance of their means.
        """
        if type(self) is Distribution:
            knots = self._knots.copy()
            knots[rows] = _knots_of_mixtures(Distribution(parts._knots, parts._warp, parts._shapes), len(rows))
            return Distribution(knots, self._warp, self._shapes, self._calibration_map)
        means = parts._mean().reshape(len(rows), -1).clip(1e-100)
        shifts = np.zeros(len(self))
        variances = np.zeros(len(self))
        shifts[rows] = np.log(means.mean(axis=1) / self._take(rows)._mean().clip(1e-100))
        variances[rows] = np.log1p(means.var(axis=1) / means.mean(axis=1) ** 2)
        return self._widen(shifts, variances)

    def _with_tails_within(self, rows: np.ndarray, other: "Distribution") -> "Distribution":
        """Shorten each of the outer steps between the knots of these `rows` to that of `other`, if it is longer."""
        if type(self) is not Distribution:  # it is not held as knots
            return self
        knots = self._knots.copy()
        other_knots = self._undo_calibration(other._apply_calibration(other._knots))
        limits = np.diff(other_knots)
        limits[:, TAIL_KNOTS:-TAIL_KNOTS] = np.inf
        steps = np.minimum(np.diff(knots[rows]), limits)
        knots[rows] = knots_from_steps(knots[rows, MIDDLE], steps)
        return Distribution(knots, self._warp, self._shapes, self._calibration_map)

    def _with_shape(self, side: int, shape: float) -> "Distribution":
        """The same rows with another shape of one tail. A distribution that is not held as knots stays as it is."""
        if type(self) is not Distribution:
            return self
        other = self[:]
        is_changed_tail = [side < 0, side > 0]
        other._shapes = np.where(is_changed_tail, shape or 1e-6, self._shapes)  # `pareto` divides by the shape
        return other

    def _likely_range(self, deviations: float) -> tuple[np.ndarray, np.ndarray]:
        """So many standard deviations each side of the mean, both taken from the knots alone, which is quick.

        Where the mean lies within the 90% interval, so does this range.
        """
        values = self._warp.unrounded(self._apply_calibration(self._knots))
        weights = np.exp(-(SCORES**2) / 2)
        mean = values @ weights / weights.sum()
        variance = (values - mean[:, None]) ** 2 @ weights / weights.sum()
        reach = deviations * np.sqrt(variance)
        low, high = self.interval(0.9).T
        holds_mean = (low < mean) & (mean < high)
        lowest, highest = self._warp.limits
        low = np.where(holds_mean, low, lowest)
        high = np.where(holds_mean, high, highest)
        return np.maximum(mean - reach, low), np.minimum(mean + reach, high)

    def _apply_calibration(self, z: np.ndarray) -> np.ndarray:
        """From the scale of the knots to the warped scale."""
        sources, targets = self._calibration_map.T
        return _apply_moves(z, sources, targets)

    def _undo_calibration(self, z: np.ndarray) -> np.ndarray:
        """From the warped scale to that of the knots."""
        sources, targets = self._calibration_map.T
        return _apply_moves(z, targets, sources)

    def _in_chunks(self, function: Callable[["Distribution", slice], np.ndarray], width: int) -> np.ndarray:
        """Join the results for a few rows at a time. `function` gets their distribution, and their positions."""
        size = max(1, CELLS // max(width, len(SCORES)))
        if len(self) <= size:
            return np.array(function(self, slice(size)), float)
        first = function(self._take(slice(size)), slice(size))
        result = np.empty((len(self), *first.shape[1:]))
        result[:size] = first
        for start in range(size, len(self), size):
            rows = slice(start, start + size)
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

    def _probabilities(self, threshold: Any, side: int) -> np.ndarray:
        """`above` for the side 1 and `below` for -1, with no warning."""
        thresholds = self._for_each_row("a threshold", threshold)
        return self._in_chunks(lambda chunk, rows: chunk._tail_probabilities(thresholds[rows], side), 1)

    # A distribution that is not held as knots overrides the methods below, and `__len__`, `_widen` and
    # `_bound_notes`. Each works on all its rows at once.

    def _take(self, rows: Any) -> "Distribution":
        return Distribution(self._knots[rows], self._warp, self._shapes[rows], self._calibration_map)

    def _mean(self) -> np.ndarray:
        return mean_of(self._warp.unrounded(self._warped(GRID[None])), GRID, self._warp)

    def _quantiles(self, scores: np.ndarray) -> np.ndarray:
        """The quantiles at normal `scores`, of shape (1, levels) if all rows share them, and else (rows, levels)."""
        return self._warp.invert(self._warped(scores))

    def _tail_probabilities(self, thresholds: np.ndarray, side: int) -> np.ndarray:
        knots = self._knots
        z = self._undo_calibration(self._warp.edge(thresholds, side))
        knots_below = (knots < z[:, None]).sum(1)
        left = (knots_below - 1).clip(0, len(SCORES) - 2)
        rows = np.arange(len(z))
        start = knots[rows, left]
        end = knots[rows, left + 1]
        fraction = (z.clip(start, end) - start) / np.maximum(end - start, 1e-300)
        scores = SCORES[left] + fraction * SCORE_STEP
        result = beyond(side * scores)
        for tail, shape in zip((-1, 1), self._shapes.T, strict=True):
            last, scale = tail_of(knots, tail, shape)
            with np.errstate(over="ignore"):
                distances = (tail * np.sinh(z) - last) / scale
            remaining = LEVELS[0] * (1 + shape * distances.clip(0)) ** (-1 / shape)
            result = np.where(distances > 0, remaining if tail == side else 1 - remaining, result)
        return result

    def _layer(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Gauss-Legendre quadrature of the quantile function, over the normal scores that lie within the layer.

        Where the values keep to a lattice with few points in the layer, their probabilities are summed instead.
        """
        step = self._warp.step
        if step:
            top = np.minimum(high, self._quantiles(GRID[None, -1:])[:, 0])
            lattice_steps = np.max((top - low) / step, initial=0)
            if lattice_steps <= MAX_LATTICE_STEPS:
                return self._layer_on_lattice(low, high, int(lattice_steps))

        passes_low = self._tail_probabilities(low, 1)
        passes_high = self._tail_probabilities(high, 1)
        end_scores = score_beyond(np.column_stack([passes_low, passes_high])).clip(GRID[0], 2 * GRID[-1])
        edges = np.clip([-np.inf, SCORES[0], 0, SCORES[-1], np.inf], end_scores[:, :1], end_scores[:, 1:])
        nodes, weights = np.polynomial.legendre.leggauss(LAYER_NODES)
        piece_starts = np.repeat(edges[:, :-1], LAYER_NODES, axis=1)
        half_widths = np.repeat(np.diff(edges) / 2, LAYER_NODES, axis=1)
        scores = piece_starts + half_widths * np.tile(nodes + 1, LAYER_PIECES)

        in_layer = (self._quantiles(scores) - low[:, None]).clip(0, (high - low)[:, None])
        integrand = half_widths * in_layer * np.exp(-(scores**2) / 2)
        within = integrand @ np.tile(weights, LAYER_PIECES) / math.sqrt(2 * math.pi)
        full_width = np.where(passes_high > 0, high - low, 0)  # an infinite layer is never filled
        return within + full_width * passes_high

    def _layer_on_lattice(self, low: np.ndarray, high: np.ndarray, count: int) -> np.ndarray:
        """Sum, over about `count` steps of the lattice, the length within the layer times the probability to pass."""
        step = self._warp.step
        origin = self._warp.origin
        first = np.floor((low - origin) / step)
        starts = origin + step * (first + np.arange(count + 2)[:, None])
        lengths = (starts + step).clip(low, high) - starts.clip(low, high)
        passes = [self._tail_probabilities(start + step / 2, 1) for start in starts]
        return np.sum(lengths * passes, axis=0)

    def _warped(self, scores: np.ndarray) -> np.ndarray:
        """`_quantiles` on the warped scale."""
        knots = self._knots
        place = (scores - SCORES[0]) / SCORE_STEP
        left = place.astype(int).clip(0, len(SCORES) - 2)
        z = _take_columns(np.diff(knots), left)
        z *= place - left
        z += _take_columns(knots, left)
        for side, shape in zip((-1, 1), self._shapes.T, strict=True):
            in_tail = side * scores > SCORES[-1]
            if not len(knots) or not in_tail.any():
                continue
            cells: Any = np.nonzero(in_tail)
            rows = cells[0]
            if len(scores) == 1:  # all rows share them
                cells = np.s_[:, cells[1]]
                rows = np.s_[:, None]
            last, scale = tail_of(knots, side, shape)
            is_shared = (shape == shape[0]).all()  # one shape for all rows is quicker
            distances = pareto(beyond(side * scores[in_tail]), shape[0] if is_shared else shape[rows])
            z[cells] = np.arcsinh(side * last[rows] + side * scale[rows] * distances)
        return self._apply_calibration(z)


def _knots_of_mixtures(parts: Distribution, count: int) -> np.ndarray:
    """The knots of `count` even mixtures of consecutive `parts`, from their quantiles at the middle of `GRID`."""
    scores = GRID[np.abs(GRID) < 4]
    values = parts._warped(scores[None]).reshape(count, -1)
    weights = np.resize(np.exp(-(scores**2) / 2), values.shape[1])
    order = values.argsort(axis=1)
    cumulative = np.cumsum(weights[order], axis=1) / weights.sum()
    ranks = np.array([np.searchsorted(row, LEVELS) for row in cumulative])
    return np.take_along_axis(values, np.take_along_axis(order, ranks, 1), 1)
