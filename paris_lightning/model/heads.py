"""A model's head, which turns what the method predicts into a prediction and a distribution of the labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, cast

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Bounds, Warp, within
from paris_lightning.contracts import GivesDistribution, Predictor, Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model.answer import Answer
from paris_lightning.uncertainty.calibration import DistributionModel
from paris_lightning.uncertainty.linear import LinearMember
from paris_lightning.uncertainty.tail import TailFit


class Head:
    """The base of all heads. A subclass is a `@storable` dataclass, and needs only `answer`."""

    bounds: Bounds = (None, None)
    """The range that predictions keep to."""
    predicts_mean: ClassVar[bool] = False
    """Whether its prediction is the mean of its distribution."""

    def answer(self, rows: Rows, predictor: Predictor, with_distribution: bool) -> Answer:
        """The answer in the labels' unit. The distribution may be left out if it is not asked for."""
        raise NotImplementedError

    @property
    def has_distribution(self) -> bool:
        return True

    @property
    def warp(self) -> Warp | None:
        """The scale on which its answers are shifted and widened. Without one, they are not."""
        return None

    @property
    def deviance_power(self) -> float | None:
        """The power of the Tweedie deviance by which its mean is judged, if it models a rate."""
        return None

    @property
    def tails(self) -> Sequence[TailFit]:
        """What is known of the lower and the upper tail, if they are Pareto's."""
        return ()

    def working_labels(self, rows: Rows, predictor: Predictor) -> Rows:
        """The rows with labels on the warped scale and for one unit of exposure, weighted by their precision.

        Effects add up on that scale, so least squares on these rows serves every family.
        """
        assert self.warp is not None
        return replace(rows, y=self.warp.plain(rows.y))

    def residuals(self, rows: Rows, distribution: Distribution) -> Rows:
        """Like `working_labels`, less the centre of each row's distribution."""
        assert self.warp is not None
        centres = self.warp.plain(distribution.quantile([0.3, 0.5, 0.7])).mean(axis=1)
        return replace(rows, y=self.warp.plain(rows.y) - centres)

    def winsorise(self, residuals: np.ndarray, share: float) -> np.ndarray:
        """Draw in this share of the residuals at each end, if that leaves their mean about as it is."""
        return residuals.clip(*np.quantile(residuals, [share, 1 - share]))

    def mix(self, answer: Answer, positions: np.ndarray, other: Answer, weights: np.ndarray) -> Answer:
        """Average some rows of an answer with the answer of another model of this family.

        Args:
            positions: the rows to change, rising.
            other: an answer for those rows alone.
            weights: the weight of `other` in each of them. A weight of 1 replaces the row.
        """
        prediction = answer.prediction.astype(float)
        prediction[positions] += weights * (other.prediction - prediction[positions])
        distribution = answer.distribution
        if distribution is not None and other.distribution is not None:
            distribution = self._mix_distributions(distribution, positions, other.distribution, weights)
        return Answer(prediction, answer.spread, distribution)

    def _mix_distributions(
        self, own: Distribution, positions: np.ndarray, other: Distribution, weights: np.ndarray
    ) -> Distribution:
        return own._mix(positions, other, weights)

    def straight_part(self, x: np.ndarray) -> np.ndarray:
        """For inputs (rows, inputs), the part of each prediction that is a straight line in them."""
        return np.zeros(len(x))


@storable
@dataclass(frozen=True)
class ContinuousHead(Head):
    """The method predicts the labels themselves, and their quantiles are learned around its predictions."""

    bounds: Bounds = (None, None)
    linear: LinearMember | None = None
    """A ridge regression that is averaged with the predictor."""
    distribution: DistributionModel | None = None

    def answer(self, rows: Rows, predictor: Predictor, with_distribution: bool) -> Answer:
        prediction, spread = predictor.predict(rows)
        prediction = within(np.asarray(prediction, np.float64).reshape(-1), self.bounds)
        if self.linear:
            linear_prediction = within(self.linear(rows.x), self.bounds)
            prediction = self.linear.average(prediction, linear_prediction)
        if not with_distribution or not np.isfinite(prediction).all():
            return Answer(prediction, spread, None)
        return Answer(prediction, spread, self._distribution_of(rows, predictor, prediction))

    def _distribution_of(self, rows: Rows, predictor: Predictor, prediction: np.ndarray) -> Distribution | None:
        return self.distribution(rows, prediction) if self.distribution else None

    @property
    def has_distribution(self) -> bool:
        return self.distribution is not None

    @property
    def warp(self) -> Warp | None:
        return self.distribution.warp if self.distribution else None

    @property
    def tails(self) -> Sequence[TailFit]:
        return self.distribution.tails if self.distribution else ()

    def straight_part(self, x: np.ndarray) -> np.ndarray:
        return self.linear.straight_part(x) if self.linear else np.zeros(len(x))


@storable
@dataclass(frozen=True)
class PassThroughHead(ContinuousHead):
    """For a predictor that gives each row's distribution itself."""

    def _distribution_of(self, rows: Rows, predictor: Predictor, prediction: np.ndarray) -> Distribution:
        return cast(GivesDistribution, predictor).distribution(rows)

    @property
    def has_distribution(self) -> bool:
        return True
