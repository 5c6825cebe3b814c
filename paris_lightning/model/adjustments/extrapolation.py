"""What changes for a row with an input past its training range, or with a category that training never saw."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp, within
from paris_lightning.contracts import Rows
from paris_lightning.model.answer import Answer
from paris_lightning.model.model import Adjustment, Model

Predict = Callable[[Rows], np.ndarray]

PROBES = (1.0, 2.0, 3.0)
SLOPE_SD = 0.55
LOST_SHARE = 0.5
ONSET = 0.25
"""These four are the defaults of the fields of `Extrapolation`, which explain them."""
SHUFFLED_ROWS = 400
"""A column's effect is measured on a sample of so many rows."""
NOTICEABLE_SHARE = 0.2
"""A column matters if the standard deviation of its effect exceeds this share of the model's error."""


def has_unseen_category(x: np.ndarray, start: int, stop: int) -> np.ndarray:
    """A mask of the rows of `x` whose category training never saw. Its inputs, from `start` to `stop`, are all 0."""
    return np.count_nonzero(x[:, start:stop], axis=1) == 0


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

    @classmethod
    def measure(
        cls, column: str, place: slice, rows: Rows, predict: Predict, warp: Warp, error: float
    ) -> "CategoryEffect":
        """From the change in the predictions when rows swap their categories. `error` is the model's, warped."""
        sample = rows[np.random.default_rng(0).permutation(len(rows))[:SHUFFLED_ROWS]]
        x = sample.x.copy()
        x[:, place] = np.roll(x[:, place], 1, axis=0)
        changes = warp.plain(predict(replace(sample, x=x))) - warp.plain(predict(sample))
        sd = float(np.sqrt(np.mean(changes**2) / 2))
        return cls(column, place.start, place.stop, sd, sd > NOTICEABLE_SHARE * error)

    def unseen(self, x: np.ndarray) -> np.ndarray:
        """A mask of the rows whose category training never saw."""
        return has_unseen_category(x, self.start, self.stop)


@storable
@dataclass(frozen=True)
class Extrapolation(Adjustment):
    """A row is predicted at the nearest point within the training range, and moved on along the model's trend there.

    Its variance grows for two reasons. The trend may not go on as it did. And what the model knows beyond a straight
    line is local knowledge, which is soon lost. Both are 0 for an input that has no effect.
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

    def answer(self, rows: Rows, model: Model, with_distribution: bool) -> Answer:
        clamped = self.clamp(rows)
        answer = model.answer(clamped, with_distribution)
        shifts = np.zeros(len(rows))
        variances = np.zeros(len(rows))
        for category in self.categories:
            variances += category.sd**2 * category.unseen(rows.x)
        if clamped is not rows:
            past = np.flatnonzero((rows.x != clamped.x).any(axis=1))
            shifts[past], added_variances = self._changes_past_range(rows.x[past], clamped[past], model)
            variances[past] += added_variances
        return answer.shift_and_widen(shifts, variances, model.warp)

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

    def _changes_past_range(self, x: np.ndarray, edge: Rows, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """The shift and the added variance, on the warped scale, from the rows at the `edge` to their inputs `x`."""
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
        for probe in self.probes:
            inside = self.clamp(replace(edge, x=edge.x - probe * steps / distances[:, None]))
            straight_change = model.head.straight_part(inside.x) - straight_at_edge
            at_probe = warp.plain(model.unadjusted(inside) - straight_change)
            slopes.append((at_edge - at_probe) / probe)
        shifts = straight_shifts + _damp(np.mean(slopes, axis=0) * distances, at_edge)

        typical_slopes = np.sqrt(np.mean(np.square(slopes), axis=0))
        movement = np.abs(straight_shifts) + typical_slopes * distances
        slope_variances = _damp(self.slope_sd * movement, np.abs(at_edge)) ** 2
        local_gain = max(self.linear_error**2 - self.error**2, 0)
        share_reached = -np.expm1(-movement / (self.onset * self.error + 1e-300))
        return shifts, slope_variances + self.lost_share * local_gain * share_reached


def _damp(shifts: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The smaller of two ways to carry a slope on: straight on the warped scale, or straight in the target's unit."""
    straight = np.arcsinh(np.sinh(start) + np.cosh(start) * shifts) - start
    return np.where(np.abs(straight) < np.abs(shifts), straight, shifts)
