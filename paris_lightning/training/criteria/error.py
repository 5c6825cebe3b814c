"""`criterion=error`: keep the rows that are hardest to fit."""

import numpy as np

from paris_lightning.training.criteria.base import Criterion
from paris_lightning.training.criteria.candidates import Candidates


class Error(Criterion):
    """Delete the rows with the smallest errors, as EL2N does (Paul et al. 2021). It keeps wrong labels."""

    name = "error"

    def scores(self, rows: Candidates) -> np.ndarray:
        return rows.weights * rows.squared_errors
