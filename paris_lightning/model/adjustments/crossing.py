"""What changes for a row whose trend passes a bound of 0 that was only guessed."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted
from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.distribution import SCORES, Distribution
from paris_lightning.model.adjustments.extrapolation import WANDERING
from paris_lightning.model.answer import Answer
from paris_lightning.model.model import Adjustment, Model, Stage
from paris_lightning.uncertainty.linear import LinearMember
from paris_lightning.uncertainty.spliced import Spliced

CLEAR_SDS = 2.0
EXPONENTIAL_TAILS = (1e-6, 1e-6)


@storable
@dataclass(frozen=True)
class ZeroCrossing(Adjustment):
    """The labels kept their sign, but lie on a plane that runs through 0. Where it does, the plane answers."""

    plane: LinearMember
    """Of the labels' sizes."""
    sign: float
    noise: float
    """The standard deviation of the labels about the plane."""
    lowest: float
    """The plane's lowest value on the training rows."""
    limits: np.ndarray
    """The inputs are clipped to these (2, inputs), which are infinite for all but the time."""
    numbers: list[int]
    """The positions of the other numbers among the inputs."""
    centres: np.ndarray
    """Their means."""
    zeros: np.ndarray
    """The inputs that they give when they are 0."""
    clear_sds: float = CLEAR_SDS
    """A value is clearly on one side of 0 at so many standard deviations from it."""
    wandering: float = WANDERING
    """As in `EdgeTests`."""
    stage = Stage.POINT

    def answer(self, rows: Rows, model: Model, with_distribution: bool) -> Answer:
        answer = model.answer(rows, with_distribution)
        crossing = np.flatnonzero(self.unfamiliar(rows))
        if not len(crossing):
            return answer
        sizes, sds = self._sizes_and_sds(rows.x[crossing].clip(*self.limits))
        warp = replace(model.warp, atoms=(), widths=(), bounds=(None, None), guessed_bounds=False)
        knots = warp.plain(self.sign * sizes[:, None] + sds[:, None] * SCORES)
        unbounded = Distribution(knots, warp, EXPONENTIAL_TAILS)
        prediction = answer.prediction.copy()
        prediction[crossing] = unbounded.mean()
        if answer.distribution is None:
            return Answer(prediction, answer.spread, None)
        return Answer(prediction, answer.spread, Spliced.of(answer.distribution, crossing, unbounded))

    def unfamiliar(self, rows: Rows) -> np.ndarray:
        """The rows that lie nearer 0 than any training row, on a way that clearly leads through it.

        That way goes on as far again from the average row, but takes no number through 0. So a price in proportion
        to an area stays positive.
        """
        x = rows.x.clip(*self.limits)
        sizes, sds = self._sizes_and_sds(x)
        numbers = x[:, self.numbers]
        further = 2 * numbers - self.centres
        keeps_sign = (numbers >= self.zeros) == (further >= self.zeros)
        x[:, self.numbers] = np.where(keeps_sign, further, self.zeros)
        leads_through_zero = self.plane(x) < -self.clear_sds * self.noise
        return (sizes < self.lowest) & (sizes < self.clear_sds * sds) & leads_through_zero

    def warnings(self, rows: Rows) -> list[str]:
        count = int(self.unfamiliar(rows).sum())
        if not count:
            return []
        text = (
            f"The training labels never passed 0, but their trend does, so {counted(count, 'row')} may too "
            "(data.bounds can forbid that)."
        )
        return [Note("crosses_zero", text, "warning", rows=count)]

    def _sizes_and_sds(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sizes = self.plane(x)
        movements = (self.lowest - sizes).clip(0)
        return sizes, np.sqrt(self.noise**2 + self.wandering * movements * self.noise)
