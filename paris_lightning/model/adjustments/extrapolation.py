"""What changes for a row with an input past its training range, or with a category that training never saw."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp, within
from paris_lightning.contracts import Rows
from paris_lightning.uncertainty.linear import LinearMember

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


@storable
@dataclass(frozen=True)
class CategoryEffect:
    """How much the predictions differ between one column's categories."""

    column: str
    start: int
    stop: int
    """The column's place among the inputs. A category that training never saw has 0 in all of them."""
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
        return np.count_nonzero(x[:, self.start : self.stop], axis=1) == 0


@storable
@dataclass(frozen=True)
class Extrapolation:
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

    def hold(self, rows: Rows) -> Rows:
        """The rows with each number held within its training range."""
        numbers = rows.x[:, self.inputs]
        if ((numbers >= self.lowest) & (numbers <= self.highest)).all():
            return rows
        x = rows.x.copy()
        x[:, self.inputs] = numbers.clip(self.lowest, self.highest)
        return replace(rows, x=x)

    def unfamiliar(self, rows: Rows) -> np.ndarray:
        """A mask of the rows with an unseen category in a column that matters."""
        masks = [category.unseen(rows.x) for category in self.categories if category.matters]
        return np.any(masks, axis=0) if masks else np.zeros(len(rows), bool)

    def changes(
        self, rows: Rows, held: Rows, predict: Predict, linear: LinearMember | None, warp: Warp
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the distribution of `held`, which is `hold(rows)`, to that of `rows`: a shift and an added variance.

        Both are on the warped scale. `linear` is the linear member within `predict`, which goes on exactly.
        """
        shifts, variances = np.zeros((2, len(rows)))
        for category in self.categories:
            variances += category.sd**2 * category.unseen(rows.x)
        if held is rows:
            return shifts, variances
        past = np.flatnonzero((rows.x != held.x).any(axis=1))
        edge = held[past]
        steps = rows.x[past] - held.x[past]
        distances = np.abs(steps).max(axis=1)
        predictions = predict(edge)
        at_edge = warp.plain(predictions)

        def linear_change(x: np.ndarray) -> np.ndarray:
            """How much the linear member's part of the prediction changes from the edge to `x`."""
            return linear.straight_part(x) - linear.straight_part(edge.x) if linear else np.zeros(len(x))

        slopes = []  # of all but the linear member, from each probe inside the range out to the edge
        for probe in self.probes:
            inside = self.hold(replace(edge, x=edge.x - probe * steps / distances[:, None]))
            slopes.append((at_edge - warp.plain(predict(inside) - linear_change(inside.x))) / probe)
        straight = warp.plain(within(predictions + linear_change(rows.x[past]), warp.bounds)) - at_edge
        shifts[past] = straight + _damped(np.mean(slopes, axis=0) * distances, at_edge)

        movement = np.abs(straight) + np.sqrt(np.mean(np.square(slopes), axis=0)) * distances
        variances[past] += _damped(self.slope_sd * movement, np.abs(at_edge)) ** 2
        gain = max(self.linear_error**2 - self.error**2, 0)
        variances[past] += self.lost_share * gain * -np.expm1(-movement / (self.onset * self.error + 1e-300))
        return shifts, variances


def _damped(shifts: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The smaller of two ways to carry a slope on: straight on the warped scale, or straight in the target's unit."""
    straight = np.arcsinh(np.sinh(start) + np.cosh(start) * shifts) - start
    return np.where(np.abs(straight) < np.abs(shifts), straight, shifts)
