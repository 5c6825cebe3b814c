"""What changes for a row with an input past its training range, or with a category that training never saw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import within
from paris_lightning.contracts import Rows
from paris_lightning.model.answer import Answer
from paris_lightning.model.model import Adjustment, Model

PROBES = (1.0, 2.0, 3.0)
SLOPE_SD = 0.55
LOST_SHARE = 0.5
ONSET = 0.25
HALF_TRUST = 0.35
MAX_BEND = 3.0
WANDERING = 0.55
"""These are the defaults of the fields of `Extrapolation` and `EdgeTests`, which explain them."""
SHUFFLED_ROWS = 400
MAX_SHUFFLED_ROWS = 8000
MIN_SHUFFLED_ROWS = 30
"""A column's effect is measured on a sample of so many rows; or on fewer, if all columns' would be too many."""
NOTICEABLE_SHARE = 0.2
"""A column matters if the standard deviation of its effect exceeds this share of the model's error."""


def has_unseen_category(x: np.ndarray, start: int, stop: int) -> np.ndarray:
    """A mask of the rows of `x` whose category training never saw. Its inputs, from `start` to `stop`, are all 0."""
    return np.count_nonzero(x[:, start:stop], axis=1) == 0


def effect_sds(places: Sequence[slice], rows: Rows, model: Model) -> list[float]:
    """The standard deviation of the effect, on the warped scale, of the inputs at each place.

    It follows from the change in the predictions when rows swap those inputs.
    """
    count = min(SHUFFLED_ROWS, MAX_SHUFFLED_ROWS // (len(places) + 1))
    chosen = np.random.default_rng(0).permutation(len(rows))[: max(count, MIN_SHUFFLED_ROWS)]
    copies = rows[np.tile(chosen, len(places) + 1)]
    x = copies.x.reshape(len(places) + 1, len(chosen), -1).copy()
    for swapped, place in zip(x[1:], places, strict=True):
        swapped[:, place] = np.roll(swapped[:, place], 1, axis=0)
    predictions = model.unadjusted(replace(copies, x=x.reshape(copies.x.shape)))
    as_given, *changed = model.warp.plain(predictions).reshape(len(x), -1)
    return [float(np.sqrt(np.mean((each - as_given) ** 2) / 2)) for each in changed]


@storable
@dataclass(frozen=True)
class CategoryEffect:
    """How much the predictions differ between one column's categories."""

    column: str
    start: int
    stop: int
    """The column's place among the inputs."""
    sd: float
    """On the warped scale."""
    matters: bool
    """Whether that is a noticeable part of the model's error."""

    def unseen(self, x: np.ndarray) -> np.ndarray:
        """A mask of the rows whose category training never saw."""
        return has_unseen_category(x, self.start, self.stop)


class Trend(NamedTuple):
    """The change from the edge of the range to some rows past it. Each array is (rows,), and on the warped scale."""

    at_edge: np.ndarray
    """The prediction at the edge."""
    shifts: np.ndarray
    """The change if the trend inside the range goes on."""
    movements: np.ndarray
    """Its size, had no slopes cancelled. This is how much it matters that the row is past the range."""
    disagreements: np.ndarray
    """How far the model's own change differs from `shifts`."""
    rooms: np.ndarray
    """How far the labels' bound lies in the direction of `shifts`."""

    @classmethod
    def measure(
        cls, x: np.ndarray, edge: Rows, model: Model, probes: Sequence[float], clamp: Callable[[Rows], Rows]
    ) -> "Trend":
        """From the rows at the `edge` to their inputs `x`. `clamp` keeps the probes within the range."""
        warp = model.warp
        steps = x - edge.x
        distances = np.abs(steps).max(axis=1)
        predictions = model.unadjusted(edge)
        at_edge = warp.plain(predictions)
        straight_at_edge = model.head.straight_part(edge.x)

        # The head's straight part goes on exactly. The slope of the rest is measured from inside the range.
        straight_change = model.head.straight_part(x) - straight_at_edge
        straight_shifts = warp.plain(within(predictions + straight_change, warp.bounds)) - at_edge
        slopes = []
        for probe in probes:
            inside = clamp(replace(edge, x=edge.x - probe * steps / distances[:, None]))
            straight_change = model.head.straight_part(inside.x) - straight_at_edge
            at_probe = warp.plain(model.unadjusted(inside) - straight_change)
            slopes.append((at_edge - at_probe) / probe)
        shifts = straight_shifts + _damp(np.mean(slopes, axis=0) * distances, at_edge)
        typical_slopes = np.sqrt(np.mean(np.square(slopes), axis=0))
        own_shifts = warp.plain(model.unadjusted(replace(edge, x=x))) - at_edge
        movements = np.abs(straight_shifts) + typical_slopes * distances
        lowest, highest = warp.plain(np.array(warp.limits))
        rooms = np.where(shifts > 0, highest - at_edge, at_edge - lowest).clip(0)
        return cls(at_edge, shifts, movements, own_shifts - shifts, rooms)


@storable
@dataclass(frozen=True)
class EdgeTests:
    """How well each input's trend foretold the outer rows of the training range, from an edge drawn further in."""

    movements: np.ndarray
    """The root mean square of `Trend.movements`, for a step of 1. The shape is (2, inputs): downwards and upwards."""
    misses: np.ndarray
    """Likewise of `Trend.disagreements`."""
    half_trust: float = HALF_TRUST
    """At this bend, the trend and the model's own change count alike."""
    max_bend: float = MAX_BEND
    """A greater bend comes of a movement near 0, and widens no further."""
    wandering: float = WANDERING
    """The variance that even a straight trend gains, as a share of its movement times the model's error."""

    def trust_and_variances(self, trend: Trend, steps: np.ndarray, error: float) -> tuple[np.ndarray, np.ndarray]:
        """The share of each row's `steps` (rows, inputs) that the trend answers for, and the variance that it gains."""
        bends = self._bends(steps)
        trust = 1 / (1 + (bends / self.half_trust) ** 2)
        movements = np.minimum(_seen_from_far_end(trend.movements, np.abs(trend.at_edge)), trend.rooms)
        misses = bends.clip(max=self.max_bend) * movements
        return trust, misses**2 + self.wandering * movements * error

    def _bends(self, steps: np.ndarray) -> np.ndarray:
        """The miss as a share of the movement, in the direction of each row's steps. It is 1 if untested."""
        lengths = np.hstack([(-steps).clip(0), steps.clip(0)])
        return (lengths @ self.misses.ravel() + 1e-12) / (lengths @ self.movements.ravel() + 1e-12)


@storable
@dataclass(frozen=True)
class Extrapolation(Adjustment):
    """Past an input's range, the trend inside it is carried on as far as it proved straight. The model does the rest.

    A row's variance grows with how far the trend moves it, so not at all for an input that has no effect.
    """

    inputs: list[int]
    """The positions of the inputs that have a range."""
    lowest: np.ndarray
    highest: np.ndarray
    categories: list[CategoryEffect]
    error: float
    linear_error: float
    """The held-out errors of the model and of a ridge regression, as standard deviations on the warped scale."""
    probes: tuple[float, ...] = PROBES
    """The trend is measured over each of these distances back into the range, in the inputs' standard deviations."""
    slope_sd: float = SLOPE_SD
    """How far the true slope may differ, as a share of the root mean square of the measured ones."""
    lost_share: float = LOST_SHARE
    """The share of the model's gain over the ridge regression, in variance, that is lost past the range."""
    onset: float = ONSET
    """Most of that is lost once the trend has moved the prediction by so many times `error`."""
    edge_tests: EdgeTests | None = None
    """Forecasts have none. They trust the trend fully, and widen by `slope_sd`, `lost_share` and `onset`."""

    def answer(self, rows: Rows, model: Model, with_distribution: bool) -> Answer:
        asked = self.clamp(rows)
        shifts = np.zeros(len(rows))
        variances = np.zeros(len(rows))
        for category in self.categories:
            variances += category.sd**2 * category.unseen(rows.x)
        if asked is not rows:
            past = np.flatnonzero((rows.x != asked.x).any(axis=1))
            steps = rows.x[past] - asked.x[past]
            trend = Trend.measure(rows.x[past], asked[past], model, self.probes, self.clamp)
            trust, added_variances = self._trust_and_variances(trend, steps[:, self.inputs])
            asked.x[past] += (1 - trust)[:, None] * steps
            shifts[past] = trust * trend.shifts
            variances[past] += added_variances
        return model.answer(asked, with_distribution).shift_and_widen(shifts, variances, model.warp)

    def clamp(self, rows: Rows) -> Rows:
        """The rows with each number moved into its training range."""
        numbers = rows.x[:, self.inputs]
        is_inside = (numbers >= self.lowest) & (numbers <= self.highest)
        if is_inside.all():
            return rows
        x = rows.x.copy()
        x[:, self.inputs] = numbers.clip(self.lowest, self.highest)
        return replace(rows, x=x)

    def unfamiliar(self, rows: Rows) -> np.ndarray:
        """A mask of the rows with an unseen category in a column that matters."""
        mask = np.zeros(len(rows), bool)
        for category in self.categories:
            if category.matters:
                mask |= category.unseen(rows.x)
        return mask

    def _trust_and_variances(self, trend: Trend, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.edge_tests:
            return self.edge_tests.trust_and_variances(trend, steps, self.error)
        slope_variances = _damp(self.slope_sd * trend.movements, np.abs(trend.at_edge)) ** 2
        local_gain = max(self.linear_error**2 - self.error**2, 0)
        share_reached = -np.expm1(-trend.movements / (self.onset * self.error + 1e-300))
        return np.ones(len(steps)), slope_variances + self.lost_share * local_gain * share_reached


def _seen_from_far_end(movements: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Movements outwards from `start` that are straight in the labels' unit, on the warped scale where they end.

    On a logarithmic scale m becomes m / (1 + m), so that an interval does not grow exponentially.
    """
    return movements / np.hypot(1 / np.cosh(start), np.tanh(start) + movements)


def _damp(shifts: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The smaller of two ways to carry a slope on: straight on the warped scale, or straight in the target's unit."""
    straight = np.arcsinh(np.sinh(start) + np.cosh(start) * shifts) - start
    return np.where(np.abs(straight) < np.abs(shifts), straight, shifts)
