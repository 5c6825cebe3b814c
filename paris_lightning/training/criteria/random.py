"""`criterion=random`: the control that every other criterion has to beat."""

import numpy as np

from paris_lightning.training.criteria.base import Criterion
from paris_lightning.training.criteria.candidates import Candidates
from paris_lightning.training.state import Deletions


class Random(Criterion):
    """Delete rows at random."""

    name = "random"

    def choose(self, rows: Candidates, count: int) -> Deletions:
        generator = np.random.default_rng([rows.seed, 2])
        order = generator.permutation(rows.positions)
        return Deletions(order[:count], np.full(count, np.nan), ranking=order[count:])
