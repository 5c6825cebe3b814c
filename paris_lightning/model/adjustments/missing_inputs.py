"""What changes for a row that lacks a number which the training rows had."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.model.answer import Answer
from paris_lightning.model.model import Adjustment, Model
from paris_lightning.uncertainty.input_copula import InputCopula

CHUNK_ROWS = 1024


@storable
@dataclass(frozen=True)
class MissingInputs(Adjustment):
    """A row's answer is the mixture of its answers over the likely values of what it lacks."""

    copula: InputCopula
    inputs: list[int]
    """The positions of the numbers that were missing too seldom in training for the model to learn what that means."""
    indicators: list[int]
    """The positions of the indicators of missing values that some of those have."""
    normals: np.ndarray
    """The standard normal values (draws, the copula's inputs) from which every row's likely values are made."""

    def answer(self, rows: Rows, model: Model, with_distribution: bool) -> Answer:
        answer = model.answer(self.clamp(rows), with_distribution)
        incomplete = np.flatnonzero(self.unfamiliar(rows))
        for start in range(0, len(incomplete), CHUNK_ROWS):
            chunk = incomplete[start : start + CHUNK_ROWS]
            draws = self._completed(rows[chunk], self.normals)
            answer = answer.with_mixtures(chunk, model.answer(draws, with_distribution))
        return answer

    def clamp(self, rows: Rows) -> Rows:
        """The rows with the conditional median of each such number."""
        incomplete = np.flatnonzero(self.unfamiliar(rows))
        if not len(incomplete):
            return rows
        x = rows.x.copy()
        x[incomplete] = self._completed(rows[incomplete], np.zeros_like(self.normals[:1])).x
        return replace(rows, x=x)

    def unfamiliar(self, rows: Rows) -> np.ndarray:
        return np.count_nonzero(rows.gaps_in(self.inputs), axis=1) > 0

    def _completed(self, rows: Rows, normals: np.ndarray) -> Rows:
        """Each row once for each line of `normals`, with the values that those give."""
        copies = rows[np.repeat(np.arange(len(rows)), len(normals))]
        drawn = self.copula.draw(rows, normals).reshape(len(copies), -1)
        drawn = drawn[:, np.isin(self.copula.inputs, self.inputs)]
        copies.x[:, self.inputs] = np.where(copies.gaps_in(self.inputs), drawn, copies.x[:, self.inputs])
        copies.x[:, self.indicators] = 0
        return copies
