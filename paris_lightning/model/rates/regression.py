"""A log rate as a GLM plus boosted trees, and the stacking of several such estimates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Split
from paris_lightning.model.rates.boosting import THOROUGH, Schedule, TreeFitter, TreeSum
from paris_lightning.model.rates.glm import Glm, GlmFitter
from paris_lightning.model.rates.likelihoods import Likelihood, best_level

STACKING_PENALTY = 4.0
"""In units of log-likelihood, the cost of a weight's squared distance from its prior."""
MIN_WEIGHT = 0.01
"""An estimate whose stacked weight is no more than this is left out."""
LOSS_UNIT = 100
"""The optimiser is given the stacking loss in units of so much log-likelihood."""


@storable
@dataclass(frozen=True)
class BoostedGlm:
    """A GLM, and trees that were boosted from its log rates."""

    glm: Glm
    trees: TreeSum

    def __post_init__(self) -> None:
        inputs = len(self.glm.coefficients) - len(self.glm.design.sources) - 1
        last_read = max([self.trees.inputs.max(initial=-1), *self.glm.design.sources])
        if last_read >= inputs:
            raise ValueError("a tree or a spline reads an input that the GLM does not have")

    def columns(self, x: np.ndarray) -> np.ndarray:
        """Two estimates (rows, 2) of the log rate: the GLM's, and that with the trees added."""
        log_rates = self.glm(x)
        return np.c_[log_rates, log_rates + self.trees(x)]


class BoostedGlmFitter:
    """Fits a `BoostedGlm` of the inputs `x` to any likelihood. The splits' held-out parts should cover the rows."""

    def __init__(self, x: np.ndarray, splits: Sequence[Split], seed: int, schedule: Schedule = THOROUGH) -> None:
        self.x = np.asfortranarray(x)  # all that follows reads whole columns
        self.splits = splits
        self.glms = GlmFitter(self.x)
        self.trees = TreeFitter(self.x, seed, schedule)

    def fit(self, likelihood: Likelihood) -> tuple[BoostedGlm, np.ndarray]:
        """Return the model, and its `columns` out of fold."""
        glm, by_split = self.glms.fit(likelihood, self.splits)
        offsets = [part(self.x) for part in by_split]
        held_out = glm(self.x)
        for (_, held), offset in zip(self.splits, offsets, strict=True):
            held_out[held] = offset[held]
        trees, added = self.trees.fit(likelihood, self.splits, offsets)
        return BoostedGlm(glm, trees), np.c_[held_out, held_out + added]


def stack(columns: np.ndarray, likelihood: Likelihood, prior: np.ndarray) -> np.ndarray:
    """The weights, none negative and adding up to 1, with the least loss for held-out estimates of a log rate.

    Each estimate is first moved to its best level, and an intercept is fitted beside the weights. Neither is returned.
    An estimate whose `prior` is 0 gets no weight.
    """
    from scipy.optimize import minimize

    levels = np.array([best_level(likelihood, column) for column in columns.T])
    columns = np.c_[columns + levels, np.ones(len(columns))]
    prior = prior / prior.sum()
    prior_loss = likelihood.loss(columns[:, :-1] @ prior)

    def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
        """`values` holds the weights, and then the intercept."""
        log_rates = columns @ values
        change = np.append(values[:-1] - prior, 0)
        loss = likelihood.loss(log_rates) - prior_loss + STACKING_PENALTY * change @ change
        by_row, _ = likelihood.derivatives(log_rates)
        gradient = by_row @ columns + 2 * STACKING_PENALTY * change
        return loss / LOSS_UNIT, gradient / LOSS_UNIT

    adds_up = {"type": "eq", "fun": lambda values: values[:-1].sum() - 1}
    bounds = [(0.0, float(share > 0)) for share in prior] + [(-5.0, 5.0)]
    start = np.append(prior, 0)
    result = minimize(objective, start, jac=True, bounds=bounds, constraints=adds_up, method="SLSQP")
    weights = result.x[:-1]
    weights = np.where(weights > MIN_WEIGHT, weights, 0)
    return weights / weights.sum() if weights.any() else prior
