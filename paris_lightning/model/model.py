"""The fitted model of every kind of data: a predictor, a head, some adjustments, and the dependence between rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum, auto
from typing import ClassVar, TypeVar

import numpy as np

from paris_lightning.basics.reach import Reach
from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Predictor, Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model.answer import Answer
from paris_lightning.model.heads import ContinuousHead, Head
from paris_lightning.uncertainty.dependence import Component
from paris_lightning.uncertainty.joint import JointRows


class Stage(IntEnum):
    """How adjustments nest around the head, from the innermost, whatever the order in which they were fitted.

    A plain table has `MeanPrediction(WithinBounds(Extrapolation(head)))`. Rows go inwards, and the answer outwards.
    """

    SHIFT = auto()
    """Moving and widening the answer: past an input's range, and at a later date."""
    BOUND = auto()
    """Bringing the prediction back within the labels' bounds."""
    RECALIBRATE = auto()
    """Leaning it to the tail."""
    REVERT = auto()
    """Mixing in the answer of the long run."""
    REPLACE = auto()
    """Answering for new groups by another model."""
    POINT = auto()
    """Reading the point prediction off the distribution."""
    UNITS = auto()
    """Going from standardised labels back to their unit."""


class Adjustment:
    """The base of all that changes an answer for some rows. A subclass is a `@storable` dataclass."""

    stage: ClassVar[Stage] = Stage.SHIFT
    predicts_mean: ClassVar[bool] = False
    """Whether it makes each prediction the mean of its distribution."""
    keeps_distribution: ClassVar[bool] = False
    """Whether it changes the predictions alone."""

    def answer(self, rows: Rows, model: "Model", with_distribution: bool) -> Answer:
        """Ask `model`, which has only the earlier adjustments, and change its answer."""
        raise NotImplementedError

    def clamp(self, rows: Rows) -> Rows:
        """The rows as it lets the head see them."""
        return rows

    def unfamiliar(self, rows: Rows) -> np.ndarray:
        """A mask of the rows that it knows to be unlike the training rows."""
        return np.zeros(len(rows), bool)

    def warnings(self, rows: Rows) -> list[str]:
        """Notes on the rows for which its evidence is thin."""
        return []


Kind = TypeVar("Kind", bound=Adjustment)


@storable
@dataclass(frozen=True)
class Model:
    """What a fit gives, and what a run folder stores."""

    predictor: Predictor
    """What the method fitted."""
    head: Head = field(default_factory=ContinuousHead)
    """What the family fitted."""
    adjustments: Sequence[Adjustment] = ()
    """In the order of their stages."""
    dependence: Sequence[Component] | None = None
    """What ties the errors of different rows together. Without it, there are no totals."""
    training_rows: int | None = None

    @classmethod
    def of(cls, predictor: Predictor) -> "Model":
        """A bare predictor as a model with no further parts. A model stays as it is."""
        return predictor if isinstance(predictor, Model) else cls(predictor)

    def answer(self, rows: Rows, with_distribution: bool = True) -> Answer:
        """The predictions and the distribution of the rows. The last adjustment asks the earlier ones in turn."""
        if self.adjustments:
            *earlier, last = self.adjustments
            inner_model = Model(self.predictor, self.head, earlier)
            answer = last.answer(rows, inner_model, with_distribution)
        else:
            answer = self.head.answer(rows, self.predictor, with_distribution)
        if self.dependence is not None and answer.distribution is not None:
            answer.distribution._tie_rows(JointRows(replace(rows, earlier=None), self.dependence))
        return answer

    def predict(self, rows: Rows) -> tuple[np.ndarray, np.ndarray | None]:
        """The predictions and their spread, which makes a model a `Predictor` too."""
        answer = self.answer(rows, with_distribution=False)
        return answer.prediction, answer.spread

    def distribution(self, rows: Rows) -> Distribution | None:
        """The distribution of `answer`, without the work of reading the predictions off it."""
        ends_in_point_rule = self.adjustments and self.adjustments[-1].keeps_distribution
        model = replace(self, adjustments=self.adjustments[:-1]) if ends_in_point_rule else self
        return model.answer(rows).distribution

    def means(self, rows: Rows) -> np.ndarray:
        """Each row's `y_mean`; or its `y_pred`, if the model has no distribution."""
        answer = self.answer(rows, with_distribution=not self.predicts_mean)
        if self.predicts_mean or answer.distribution is None:
            return answer.prediction
        return answer.distribution.mean()

    def unadjusted(self, rows: Rows) -> np.ndarray:
        """The head's predictions, before any adjustment."""
        return self.head.answer(rows, self.predictor, with_distribution=False).prediction

    def levels(self, rows: Rows) -> np.ndarray:
        """`unadjusted`, for one unit of exposure and on the warped scale."""
        return self.warp.plain(self.unadjusted(replace(rows, exposure=None)))

    def working_labels(self, rows: Rows) -> Rows:
        """The rows with labels that compare with `levels`, and with their precisions as weights."""
        return self.head.working_labels(rows, self.predictor)

    def clamp(self, rows: Rows) -> Rows:
        """The rows as the head sees them."""
        for adjustment in reversed(self.adjustments):
            rows = adjustment.clamp(rows)
        return rows

    def unfamiliar(self, rows: Rows) -> np.ndarray:
        """A mask of the rows that are unlike the training rows in a way that matters."""
        mask = np.zeros(len(rows), bool)
        for adjustment in self.adjustments:
            mask |= adjustment.unfamiliar(rows)
        return mask

    def warnings(self, rows: Rows) -> list[str]:
        """Notes on the rows for which the evidence is thin."""
        return [note for adjustment in self.adjustments for note in adjustment.warnings(rows)]

    @property
    def warp(self) -> Warp:
        """The head's scale, for an adjustment that was fitted on it."""
        assert self.head.warp is not None
        return self.head.warp

    @property
    def has_distribution(self) -> bool:
        return self.head.has_distribution

    @property
    def predicts_mean(self) -> bool:
        """Whether a row's prediction is the mean of its distribution."""
        return self.head.predicts_mean or any(adjustment.predicts_mean for adjustment in self.adjustments)

    @property
    def reach(self) -> Reach | None:
        """How far the evidence reaches, if the number of training rows is known."""
        if self.training_rows is None:
            return None
        tails_and_bounds = zip(self.head.tails, self.head.bounds, strict=False)
        open_tails = [tail for tail, bound in tails_and_bounds if bound is None]
        if not open_tails:
            return Reach(self.training_rows)
        heaviest = max(open_tails, key=lambda tail: (tail.shape, tail.high))
        return Reach(self.training_rows, heaviest.shape, heaviest.high)

    def find(self, kind: type[Kind]) -> Kind | None:
        """The model's first adjustment of this class, if it has one."""
        return next((adjustment for adjustment in self.adjustments if isinstance(adjustment, kind)), None)

    def with_adjustments(self, *added: Adjustment) -> "Model":
        """Each one goes after those that the model already has at its stage."""
        adjustments = sorted([*self.adjustments, *added], key=lambda adjustment: adjustment.stage)
        return replace(self, adjustments=adjustments)

    def without(self, kind: type[Adjustment]) -> "Model":
        """The model without its adjustments of this class."""
        adjustments = [adjustment for adjustment in self.adjustments if not isinstance(adjustment, kind)]
        return replace(self, adjustments=adjustments)

    def with_components(self, components: Sequence[Component]) -> "Model":
        """The model with these further components of the dependence."""
        return replace(self, dependence=[*(self.dependence or ()), *components])
