"""The adjustments that ask a second model, which was fitted without one column: for new groups, and the long run."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.model.adjustments.drift import Drift
from paris_lightning.model.adjustments.extrapolation import has_unseen_category
from paris_lightning.model.answer import Answer
from paris_lightning.model.model import Adjustment, Model, Stage


@storable
@dataclass(frozen=True)
class ReducedModel:
    """A model that was fitted without one column, and calibrated on rows whose value of it was new."""

    column: str
    start: int
    stop: int
    """The place of the inputs that it does not see."""
    model: Model

    def hide_column(self, rows: Rows) -> Rows:
        return with_zero_inputs(rows, slice(self.start, self.stop))


def with_zero_inputs(rows: Rows, place: slice) -> Rows:
    """The rows with the inputs at `place` set to 0."""
    x = rows.x.copy()
    x[:, place] = 0
    return replace(rows, x=x)


@storable
@dataclass(frozen=True)
class Widening(Adjustment):
    """Adds one variance to every row, on the warped scale."""

    variance: float

    def answer(self, rows: Rows, model: Model, with_distribution: bool) -> Answer:
        answer = model.answer(rows, with_distribution)
        return answer.shift_and_widen(np.zeros(len(rows)), np.full(len(rows), self.variance), model.warp)


@storable
@dataclass(frozen=True)
class NewGroup(Adjustment):
    """A row of a customer, shop or site that training never saw is answered by the model that lacks that column."""

    reduced: ReducedModel
    stage = Stage.REPLACE

    def answer(self, rows: Rows, model: Model, with_distribution: bool) -> Answer:
        answer = model.answer(rows, with_distribution)
        new = np.flatnonzero(self.unfamiliar(rows))
        if not len(new):
            return answer
        reduced_model = self.reduced.model
        if drift := model.find(Drift):
            reduced_model = reduced_model.with_adjustments(drift)
        new_answer = reduced_model.answer(self.reduced.hide_column(rows[new]), with_distribution)
        return model.head.mix(answer, new, new_answer, weights=np.ones(len(new)))

    def unfamiliar(self, rows: Rows) -> np.ndarray:
        return has_unseen_category(rows.x, self.reduced.start, self.reduced.stop)


@storable
@dataclass(frozen=True)
class LongRun(Adjustment):
    """For a series that returns to its usual level, later rows are mixed with the model that lacks the trend.

    That model's weight is `Drift.reversion`, which grows from 0 to 1 with the time ahead. The drift widens a row by a
    normal variable on a logarithmic scale, which would soon give floods beyond any on record. So before the two are
    mixed, the row's tails are shortened to those of the long run.
    """

    reduced: ReducedModel
    stage = Stage.REVERT

    def answer(self, rows: Rows, model: Model, with_distribution: bool) -> Answer:
        answer = model.answer(rows, with_distribution)
        drift = model.find(Drift)
        weights = drift.reversion(rows) if drift else np.zeros(len(rows))
        later = np.flatnonzero(weights)
        if not len(later):
            return answer
        usual = self.usual_answer(rows[later], with_distribution)
        if answer.distribution is not None and usual.distribution is not None:
            shortened = answer.distribution._with_tails_within(later, usual.distribution)
            answer = answer._replace(distribution=shortened)
        return model.head.mix(answer, later, usual, weights[later])

    def usual_answer(self, rows: Rows, with_distribution: bool = True) -> Answer:
        """The answer for such rows in any year."""
        return self.reduced.model.answer(self.reduced.hide_column(rows), with_distribution)
