"""The family of rates: counts or amounts in proportion to an exposure, and rare claims."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Dataset, Split, Validation
from paris_lightning.model.families.calibration import calibrating_rows, open_above_one_notes
from paris_lightning.model.rates.fitting import HeldOutRates, fit_rates
from paris_lightning.model.rates.head import RateHead
from paris_lightning.model.rates.labels import as_rates
from paris_lightning.model.state import State
from paris_lightning.tables.splits import can_split, cross_splits

MIN_ZERO_SHARE, MIN_CLAIMS = 0.85, 10
"""With so many zeros, nearly all of a row's knots would lie on 0, so the table is modelled as one of claims."""
FOLDS, MIN_REGRESSION_ROWS, MAX_REGRESSION_INPUTS = 5, 20, 1000


class RateFamily:
    """The method learns the labels per unit of exposure, and is stacked with a GLM and boosted trees."""

    learns_means = True

    def suits(self, state: State) -> bool:
        if state.dataset.train.exposure is not None:
            return True
        return state.settings.linear_member and _has_rare_claims(state.dataset)

    def learning_rows(self, dataset: Dataset) -> Dataset:
        return as_rates(dataset)

    def fit(self, state: State) -> State:
        dataset = state.dataset
        held_out = state.held_out
        assert held_out.predictions is not None
        rows = held_out.rows(dataset)
        rates = HeldOutRates(rows, held_out.predictions, held_out.held)
        head, columns = fit_rates(state.model.predictor, dataset.train, rates, _regression_folds(state), state.context)

        used = calibrating_rows(held_out, rows)
        validation = Validation(
            head.rates(columns) * rows.row_exposure,
            held=held_out.held,
            calibrating=used,
            distribution=head.distribution_of(columns[used], rows.row_exposure[used]),
        )
        shape = _describe_distribution(head)
        text = f"{dataset.target} is modelled as a rate, so y_pred is the mean. Its distribution is {shape}."
        notes: list[str] = [Note("rate_model", text, counts=head.dispersion is not None)]
        if dataset.train.exposure is None and "bounds" in dataset.detected:
            notes += open_above_one_notes(dataset, rows)
        model = replace(state.model, head=head)
        return state.with_fit(predictor=model, unpruned=None, alternatives={}, validation=validation).with_notes(*notes)


def _describe_distribution(head: RateHead) -> str:
    if head.dispersion is None:
        return "the chance of any claim, and the size of that claim"
    return "negative binomial" if head.dispersion.zero_weights is None else "negative binomial, with extra zeros"


def _has_rare_claims(dataset: Dataset) -> bool:
    """Whether a table with no exposure is one of claims all the same."""
    rows = dataset.learned_rows()
    if dataset.bounds != (0.0, None) or not dataset.domain.independent_rows:
        return False
    claims = np.count_nonzero(rows.y)
    if rows.y.min() != 0 or not MIN_CLAIMS <= claims <= (1 - MIN_ZERO_SHARE) * len(rows):
        return False
    _, cap = Warp.fit(rows.y).bounds
    return cap is None  # neither of the rate's distributions would keep to one


def _regression_folds(state: State) -> Sequence[Split]:
    """The distinct splits on which the GLM and the trees are cross-fitted. With none, they are left out."""
    train = state.dataset.train
    has_usable_size = len(train) >= MIN_REGRESSION_ROWS and train.x.shape[1] <= MAX_REGRESSION_INPUTS
    if not (state.settings.linear_member and has_usable_size and can_split(train)):
        return []
    splits = state.data.splits or cross_splits(train, FOLDS, 1 / FOLDS)
    by_held_rows = {held.tobytes(): (training, held) for training, held in splits}
    return list(by_held_rows.values())
