"""What changes for a row whose numbers are each familiar, but were never seen together."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.model.answer import Answer
from paris_lightning.model.model import Adjustment, Model
from paris_lightning.uncertainty.input_copula import InputCopula

FAR_SCORE = 1.5


@storable
@dataclass(frozen=True)
class ResidualLimits:
    """How far each number may lie from what the row's other numbers imply, and what is at stake if it lies further."""

    copula: InputCopula
    limits: np.ndarray
    """For each of the copula's inputs, the largest residual that is familiar."""
    effects: np.ndarray
    """The standard deviation of each one's effect, on the warped scale."""
    far_score: float = FAR_SCORE
    """Where the other numbers imply a score beyond this, the limit grows in proportion: large values scatter more."""

    def added_sds(self, rows: Rows) -> np.ndarray:
        scores = self.copula.likeliest_scores(rows)
        residuals = self.copula.residuals_of(scores)
        far = np.flatnonzero((np.abs(residuals) > self.limits).any(axis=1))
        sds = np.zeros(len(rows))
        if len(far):
            implied = scores[far] - residuals[far]
            limits = self.limits * np.maximum(np.abs(implied) / self.far_score, 1)
            excesses = np.sqrt((residuals[far] ** 2 - limits**2).clip(0))
            sds[far] = (self.effects * excesses).max(axis=1)
        return sds


@storable
@dataclass(frozen=True)
class NewCombination(Adjustment):
    """Where two inputs always moved together, the training rows do not tell which of them has the effect.

    So a row in which they part is widened by that effect, times how far they part.
    """

    checks: list[ResidualLimits]
    """The one that widens a row most counts."""
    largest_sd: float
    """No row is widened by more. This and the next are on the warped scale."""
    noticeable_sd: float
    """A row that is widened by more is marked."""

    def answer(self, rows: Rows, model: Model, with_distribution: bool) -> Answer:
        answer = model.answer(rows, with_distribution)
        if answer.distribution is None:
            return answer
        return answer.shift_and_widen(np.zeros(len(rows)), self._added_sds(rows) ** 2, model.warp)

    def unfamiliar(self, rows: Rows) -> np.ndarray:
        return self._added_sds(rows) > self.noticeable_sd

    def _added_sds(self, rows: Rows) -> np.ndarray:
        return np.max([check.added_sds(rows) for check in self.checks], axis=0).clip(max=self.largest_sd)
