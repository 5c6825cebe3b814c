"""The method that stands in for a table's default network in its quick fits: a GLM with boosted trees."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Context, Dataset, Fit, Rows, Validation
from paris_lightning.model.rates.boosting import Schedule
from paris_lightning.model.rates.likelihoods import AMOUNT_POWER, Likelihood, Normal, Tweedie
from paris_lightning.model.rates.regression import BoostedGlm, BoostedGlmFitter
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.tables.splits import can_split, held_rows

FOLDS = 3
SCHEDULE = Schedule(learning_rate=0.2, max_rounds=25, patience=2)
MIN_VARIATION = 0.5
"""Labels with no negative one get a log link if their standard deviation is more than this share of their mean."""
MIN_ROWS = 20
MAX_INPUTS = 500
"""With fewer rows or more inputs than these, a quick fit uses a cheaper form of the network instead."""


@storable
@dataclass(frozen=True)
class QuickPredictor:
    regression: BoostedGlm
    mean: float
    scale: float | None
    """The regression is of the labels standardised by this. With None, it has a log link, relative to the `mean`."""
    highest: float
    """With a log link, no prediction exceeds this."""

    def predict(self, rows: Rows) -> tuple[np.ndarray, None]:
        return self.in_target_units(self.regression.columns(rows.x)[:, 1]), None

    def in_target_units(self, values: np.ndarray) -> np.ndarray:
        if self.scale is None:
            return self.mean * np.exp(values.clip(max=np.log(self.highest / self.mean)))
        return self.mean + self.scale * values


class QuickMethod:
    """It is always cross-fitted. A fit with an exposure leaves it out, as it does the network."""

    cross_fits = True
    is_plain = True

    def suits(self, dataset: Dataset) -> bool:
        rows = dataset.train
        has_usable_size = len(rows) >= MIN_ROWS and 0 < rows.x.shape[1] <= MAX_INPUTS
        is_table = isinstance(dataset.recipe, TableRecipe)
        return is_table and has_usable_size and can_split(rows) and not dataset.trusted_val

    def members(self, rows: int) -> int:
        return FOLDS

    def fit(self, train: Rows, val: Rows, context: Context) -> Fit:
        assert context.splits is not None
        mean = float(np.average(train.y, weights=train.weights))
        ones = np.ones(len(train))
        scale = None
        likelihood: Likelihood
        if train.y.min() >= 0 and train.y.std() > MIN_VARIATION * mean > 0:
            likelihood = Tweedie(train.y / mean, ones, train.row_weights, AMOUNT_POWER)
        else:
            scale = float(train.y.std()) or 1.0
            likelihood = Normal((train.y - mean) / scale, ones, train.row_weights)
        regression, out_of_fold = BoostedGlmFitter(train.x, context.splits, context.seed, SCHEDULE).fit(likelihood)
        held = held_rows(context.splits)
        predictor = QuickPredictor(regression, mean, scale, highest=float(train.y.max()))
        return Fit(predictor, validation=Validation(predictor.in_target_units(out_of_fold[held, 1]), held=held))
