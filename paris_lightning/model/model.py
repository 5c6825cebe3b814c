"""The fitted model: a point predictor, and the parts that the steps of `pipeline.py` add to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from paris_lightning.basics.reach import Reach
from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp, within
from paris_lightning.contracts import Bounds, GivesDistribution, Predictor, Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model.adjustments.drift import Drift
from paris_lightning.model.adjustments.extrapolation import Extrapolation
from paris_lightning.model.rates.model import RateModel
from paris_lightning.uncertainty.calibration import DistributionModel
from paris_lightning.uncertainty.dependence import Component
from paris_lightning.uncertainty.joint import JointRows
from paris_lightning.uncertainty.linear import LinearMember
from paris_lightning.uncertainty.recalibration import Curve
from paris_lightning.uncertainty.tail import TailFit


class Answer(NamedTuple):
    """What a model says of some rows."""

    prediction: np.ndarray
    """`y_pred`."""
    spread: np.ndarray | None
    """`y_std`: how far the members of the predictor's ensemble differ, if it is one."""
    distribution: Distribution | None

    def mixed(self, rows: np.ndarray, other: "Answer", weights: np.ndarray) -> "Answer":
        """With these `rows` moved towards `other`, which answers for them alone. A weight of 1 replaces a row."""
        prediction = self.prediction.copy()
        distribution = self.distribution
        prediction[rows] += weights * (other.prediction - prediction[rows])
        if distribution is not None and other.distribution is not None:
            distribution = distribution._mixed(rows, other.distribution, weights)
        return Answer(prediction, self.spread, distribution)

    def reverted(self, rows: np.ndarray, usual: "Answer", weights: np.ndarray) -> "Answer":
        """`mixed` with the long run. The drift widens a row as a normal would, but its tails stay within that one's."""
        if self.distribution is None or usual.distribution is None:
            return self.mixed(rows, usual, weights)
        narrowed = self._replace(distribution=self.distribution._with_tails_within(rows, usual.distribution))
        return narrowed.mixed(rows, usual, weights)


@storable
@dataclass(frozen=True)
class Model:
    predictor: Predictor
    """What the method fitted."""
    bounds: Bounds = (None, None)
    """The range that predictions keep to."""
    linear: LinearMember | None = None
    """A ridge regression that is averaged with the predictor."""
    recalibration: Curve | None = None
    """A monotone map of the predictions, which favours the tail."""
    distribution: DistributionModel | None = None
    """What gives each row its distribution."""
    predictor_gives_distribution: bool = False
    """Whether the predictor does so itself, in place of `distribution`."""
    max_deviations: float | None = None
    """If set, a prediction lies within so many standard deviations of the mean of its row's distribution."""
    extrapolation: Extrapolation | None = None
    """What changes for rows with an input past its range, or with an unseen category."""
    new_groups: Sequence["ReducedModel"] = ()
    """For each column by which rows repeat, the model for a value that training never saw."""
    drift: Drift | None = None
    """What changes for rows that are dated after the training rows."""
    long_run: "ReducedModel | None" = None
    """For a series that returns to its usual level, the model to which later rows revert."""
    dependence: Sequence[Component] | None = None
    """What ties the errors of different rows together. A model from before totals has none."""
    training_rows: int | None = None
    predicts_mean: bool = False
    """Whether a row's prediction is the mean of its distribution."""

    @classmethod
    def of(cls, predictor: Predictor) -> "Model":
        """A bare predictor as a model with no further parts. A model stays as it is."""
        return predictor if isinstance(predictor, Model) else cls(predictor)

    @property
    def method_predictor(self) -> Predictor:
        """What the run's method fitted, which for a rate is one part of `predictor`."""
        return self.predictor.predictor if isinstance(self.predictor, RateModel) else self.predictor

    @property
    def warp(self) -> Warp | None:
        """The scale on which predictions are moved and widened, if there is one."""
        if isinstance(self.predictor, RateModel):
            return self.predictor.warp
        return self.distribution.warp if self.distribution else None

    @property
    def has_distribution(self) -> bool:
        return self.distribution is not None or self.predictor_gives_distribution

    def predict(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        """The predictions and their spread, which makes a model a `Predictor` too."""
        return self.answer(rows, with_distribution=False)[:2]

    def answer(self, rows: Rows, with_distribution: bool = True) -> Answer:
        """The predictions and the distribution, each row's by the model that suits it."""
        with_distribution = with_distribution or self.predicts_mean or self.max_deviations is not None
        answer = self._answer_directly(rows, with_distribution)
        if self.long_run and self.drift and len(later := np.flatnonzero(reversion := self.drift.reversion(rows))):
            answer = answer.reverted(later, self.long_run.answer(rows[later], with_distribution), reversion[later])
        for group in reversed(self.new_groups):  # the first matters most, so it has the last word
            if len(new := np.flatnonzero(group.unseen(rows))):
                answer = answer.mixed(new, group.answer(rows[new], with_distribution, self.drift), np.ones(len(new)))
        return self._tied(answer._replace(prediction=self.reconcile(answer.prediction, answer.distribution)), rows)

    def means(self, rows: Rows) -> np.ndarray:
        """Each row's `y_mean`. For a model of an earlier release, which has no distribution, it is `y_pred`."""
        predictions, _, distribution = self.answer(rows, with_distribution=not isinstance(self.predictor, RateModel))
        return predictions if distribution is None else distribution.mean()

    def with_components(self, components: Sequence[Component]) -> "Model":
        return replace(self, dependence=[*(self.dependence or ()), *components])

    def _tied(self, answer: Answer, rows: Rows) -> Answer:
        """Let the answer's distribution give totals and extremes of these rows."""
        if self.dependence is not None and answer.distribution is not None:
            answer.distribution._joint = JointRows(replace(rows, earlier=None), self.dependence)
        return answer

    def unadjusted(self, rows: Rows) -> np.ndarray:
        """The predictions of the predictor and the linear member alone."""
        return self._average(rows)[0]

    def recalibrate(self, predictions: np.ndarray) -> np.ndarray:
        """The predictions through the recalibration, within the bounds both before and after it."""
        predictions = within(predictions, self.bounds)
        return within(self.recalibration(predictions), self.bounds) if self.recalibration else predictions

    def reconcile(self, predictions: np.ndarray, distribution: Distribution | None) -> np.ndarray:
        """Make each prediction its distribution's mean, or keep it to values that the distribution finds likely.

        A network that minimises the squared error makes errors of about one size for all rows. For the smallest shop
        of a panel, that can be far more than all its sales.
        """
        if distribution is not None and self.predicts_mean:
            return distribution.mean()
        if distribution is None or self.max_deviations is None:
            return predictions
        return predictions.clip(*distribution._likely_range(self.max_deviations))

    def unfamiliar(self, rows: Rows) -> np.ndarray:
        """A mask of the rows with an unseen category that matters."""
        mask = np.zeros(len(rows), bool)
        for group in self.new_groups:
            mask |= group.unseen(rows)
        return mask | self.extrapolation.unfamiliar(rows) if self.extrapolation else mask

    @property
    def tails(self) -> Sequence[TailFit]:
        """What is known of the lower and the upper tail, if they are Pareto's."""
        if isinstance(self.predictor, Model):
            return self.predictor.tails
        if isinstance(self.predictor, RateModel):
            return self.predictor.severity.model.tails if self.predictor.severity else ()
        return self.distribution.tails if self.distribution else ()

    @property
    def reach(self) -> Reach | None:
        """A model from before version 0.4 does not know it."""
        if self.training_rows is None:
            return None
        open_tails = [tail for tail, bound in zip(self.tails, self.bounds, strict=False) if bound is None]
        return Reach(self.training_rows, *max(((tail.shape, tail.high) for tail in open_tails), default=()))

    def warnings(self, rows: Rows) -> list[str]:
        """Notes on the rows for which the evidence is thin."""
        return self.drift.warnings(rows) if self.drift else []

    def _answer_directly(self, rows: Rows, with_distribution: bool) -> Answer:
        """By this model's own predictor, for every row."""
        if self.drift is not None:
            rows = self.drift.origin.hold_later_rows(rows)
        held = self.extrapolation.hold(rows) if self.extrapolation else rows
        prediction, spread = self._average(held)
        if not np.isfinite(prediction).all():
            return Answer(prediction, spread, None)
        distribution = self._distribution(held, prediction) if with_distribution else None
        if (warp := self.warp) and (self.extrapolation or self.drift):
            changes = np.zeros((2, len(rows)))
            if self.extrapolation:
                changes += self.extrapolation.changes(rows, held, self.unadjusted, self.linear, warp)
            if self.drift and self.distribution:
                changes += self.drift.changes(held, self.unadjusted, self.distribution)
            shifts, variances = changes
            prediction = np.where(shifts != 0, warp.shifted(prediction, shifts), prediction)
            distribution = distribution._widened(shifts, variances) if distribution and changes.any() else distribution
        return Answer(self.recalibrate(prediction), spread, distribution)

    def _average(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        prediction, spread = self.predictor.predict(rows)
        prediction = within(np.asarray(prediction, np.float64).reshape(-1), self.bounds)
        if self.linear:
            prediction = self.linear.average(prediction, within(self.linear(rows.x), self.bounds))
        return prediction, spread

    def _distribution(self, rows: Rows, predictions: np.ndarray) -> Distribution | None:
        if self.predictor_gives_distribution:
            return cast(GivesDistribution, self.predictor).distribution(rows)
        return self.distribution(rows, predictions) if self.distribution else None


@storable
@dataclass(frozen=True)
class ReducedModel:
    """A model that was fitted without one column, and calibrated on rows whose value of it was new."""

    column: str
    start: int
    stop: int
    """The place of the inputs that it does not see."""
    model: Model

    def unseen(self, rows: Rows) -> np.ndarray:
        """For a column of categories, a mask of the rows whose value training never saw. Their inputs are all 0."""
        return np.count_nonzero(rows.x[:, self.start : self.stop], axis=1) == 0

    def answer(self, rows: Rows, with_distribution: bool, drift: Drift | None = None) -> Answer:
        x = rows.x.copy()
        x[:, self.start : self.stop] = 0
        return replace(self.model, drift=drift).answer(replace(rows, x=x), with_distribution)
