"""The adjustments that change only the point prediction, `y_pred`."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Bounds, within
from paris_lightning.contracts import Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model.answer import Answer
from paris_lightning.model.model import Adjustment, Model, Stage
from paris_lightning.uncertainty.recalibration import Curve


@storable
@dataclass(frozen=True)
class WithinBounds(Adjustment):
    """Brings a prediction that was shifted back within the head's bounds."""

    stage = Stage.BOUND

    def answer(self, rows: Rows, model: Model, with_distribution: bool) -> Answer:
        answer = model.answer(rows, with_distribution)
        return answer._replace(prediction=within(answer.prediction, model.head.bounds))


@storable
@dataclass(frozen=True)
class Recalibration(Adjustment):
    """A monotone map of the predictions, which favours the tail."""

    curve: Curve
    stage = Stage.RECALIBRATE

    def answer(self, rows: Rows, model: Model, with_distribution: bool) -> Answer:
        answer = model.answer(rows, with_distribution)
        return answer._replace(prediction=self.apply(answer.prediction, model.head.bounds))

    def apply(self, predictions: np.ndarray, bounds: Bounds) -> np.ndarray:
        return within(self.curve(predictions), bounds)


class PointRule(Adjustment):
    """The base of the rules that read the prediction off the distribution."""

    stage = Stage.POINT
    keeps_distribution = True

    def answer(self, rows: Rows, model: Model, with_distribution: bool) -> Answer:
        answer = model.answer(rows, with_distribution=True)
        if answer.distribution is None:
            return answer
        return answer._replace(prediction=self.apply(answer.prediction, answer.distribution))

    def apply(self, predictions: np.ndarray, distribution: Distribution) -> np.ndarray:
        raise NotImplementedError


@storable
@dataclass(frozen=True)
class MeanPrediction(PointRule):
    """Each prediction is the mean of its distribution."""

    predicts_mean = True

    def apply(self, predictions: np.ndarray, distribution: Distribution) -> np.ndarray:
        return distribution.mean()


@storable
@dataclass(frozen=True)
class NearDistribution(PointRule):
    """Each prediction keeps to the values that its distribution finds likely.

    A network that minimises the squared error makes errors of about one size for all rows. For the smallest shop of a
    panel, that can be far more than all its sales.
    """

    max_deviations: float = 1.0
    """A prediction lies within so many standard deviations of the distribution's mean."""

    def apply(self, predictions: np.ndarray, distribution: Distribution) -> np.ndarray:
        low, high = distribution._likely_range(self.max_deviations)
        return predictions.clip(low, high)
