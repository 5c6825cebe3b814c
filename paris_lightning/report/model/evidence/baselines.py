"""The simple models that a fit is compared with: a GLM or a ridge regression, and one flat rate."""

from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.contracts import Context, Rows, Split
from paris_lightning.model.rates.fitting import average_rate, tweedie
from paris_lightning.model.rates.glm import fit_glm
from paris_lightning.model.rates.head import MIN_RELATIVE_RATE
from paris_lightning.model.rates.likelihoods import MAX_LOG_RATE
from paris_lightning.tables.splits import cross_splits
from paris_lightning.training.methods.linear import Ridge

FOLDS = 5
RIDGE_PENALTY = 3.0
MAX_GLM_INPUTS = 300
"""A GLM of more inputs would take about as long as the model, so a ridge regression stands in for it."""
MAX_CELLS = 40_000_000
"""A baseline trains on at most this many rows times inputs."""


@dataclass(frozen=True)
class ReferenceModel:
    name: str
    """As it stands in a sentence, such as "a GLM"."""
    means: np.ndarray
    """For each held-out row."""


def flat(train: Rows, held_out: Rows) -> ReferenceModel:
    """The training rows' average rate, times each held-out row's exposure."""
    name = "the average" if train.exposure is None else "one flat rate"
    return ReferenceModel(name, average_rate(train) * held_out.row_exposure)


def regression(train: Rows, held_out: Rows, positions: np.ndarray | None, power: float | None) -> ReferenceModel:
    """A GLM of this Tweedie `power`, or with None a ridge regression.

    If the held-out rows are training rows, at `positions`, each is predicted by a fit that left it out.
    """
    train = replace(train, raw=None)
    if positions is None:
        splits = [(np.arange(len(train)), np.arange(0))]
        inputs = [held_out.x]
    else:
        splits = cross_splits(train, FOLDS, 1 / FOLDS)
        inputs = [train.x[held] for _, held in splits]
    used = np.random.default_rng(0).random(len(train)) < MAX_CELLS / train.x.size
    is_glm = power is not None and train.x.shape[1] <= MAX_GLM_INPUTS and train.y[used].any()
    # Each fold trains on the rows of its split that are `used`, and so needs their positions among those.
    place_among_used = np.cumsum(used) - 1
    folds = [(place_among_used[rows[used[rows]]], held) for rows, held in splits]
    if is_glm:
        parts = _glm_rates(train[used], folds, inputs, counts=power == 1)
    else:
        parts = _ridge_rates(train[used], folds, inputs)
    if positions is None:
        rates = parts[0]
    else:
        rates = np.full(len(train), average_rate(train))
        for (_, held), part in zip(splits, parts, strict=True):
            rates[held] = part
        rates = rates[positions]
    if power is not None and not is_glm:
        rates = np.maximum(rates, MIN_RELATIVE_RATE * average_rate(train))
    return ReferenceModel("a GLM" if is_glm else "a ridge regression", rates * held_out.row_exposure)


def _glm_rates(train: Rows, folds: list[Split], inputs: list[np.ndarray], *, counts: bool) -> list[np.ndarray]:
    """Each fold's rates for its `inputs`, at the level that balances the total of its training rows."""
    _, glms = fit_glm(train.x, tweedie(train, counts), folds)
    parts = []
    for glm, (rows, _), x in zip(glms, folds, inputs, strict=True):
        fitted = glm(train.x[rows]).clip(-MAX_LOG_RATE, MAX_LOG_RATE)
        weights = train.row_weights[rows]
        actual_total = weights @ train.y[rows]
        fitted_total = weights @ (np.exp(fitted) * train.row_exposure[rows])
        level = actual_total / fitted_total
        if level == 0:  # this fold has no claim
            level = average_rate(train)
        # One outlying input would otherwise be exponentiated, and make the baseline look far worse than it is.
        log_rates = glm(x).clip(fitted.min(), fitted.max())
        parts.append(level * np.exp(log_rates))
    return parts


def _ridge_rates(train: Rows, folds: list[Split], inputs: list[np.ndarray]) -> list[np.ndarray]:
    """Each fold's rates for its `inputs`, by a ridge regression that weights each row by its exposure too."""
    weights = train.row_weights * train.row_exposure
    rates = replace(train, y=train.y / train.row_exposure, weights=weights / weights.mean())
    parts = []
    for (rows, _), x in zip(folds, inputs, strict=True):
        validation = rates[rows[:1]]  # with one penalty there is nothing to choose, so any row will do
        ridge = Ridge(penalties=[RIDGE_PENALTY]).fit(rates[rows], validation, Context()).predictor
        parts.append(ridge.predict(replace(rates, x=x))[0])
    return parts
