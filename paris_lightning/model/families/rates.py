"""The family of rates: counts or amounts in proportion to an exposure, and rare claims."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Context, Dataset, Fit, RidgeHead, Rows, Split, Validation
from paris_lightning.model.families.calibration import calibrating_rows, open_above_one_notes
from paris_lightning.model.rates.fitting import HeldOutRates, fit_rates
from paris_lightning.model.rates.glm import Glm
from paris_lightning.model.rates.glm_rate import GlmRate
from paris_lightning.model.rates.head import RateHead
from paris_lightning.model.rates.labels import as_rates
from paris_lightning.model.screening import unpruned_table
from paris_lightning.model.state import State
from paris_lightning.pruning.ridge import DEFAULT_RIDGE
from paris_lightning.tables.splits import can_split, cross_splits, held_rows
from paris_lightning.uncertainty.splines import SplineDesign

MIN_ZERO_SHARE, MIN_CLAIMS = 0.85, 10
"""With so many zeros, nearly all of a row's knots would lie on 0, so the table is modelled as one of claims."""
FOLDS, MIN_REGRESSION_ROWS, MAX_REGRESSION_INPUTS = 5, 20, 1000
"""With fewer rows or more inputs than these, the GLM and its trees are left out, and the method gives the rate."""


class RateFamily:
    """A GLM and boosted trees are stacked, along with any method that has learned the labels per unit of exposure."""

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
        has_method = not isinstance(state.settings.method, FlatRate)
        rates = HeldOutRates(rows, held_out.predictions if has_method else None, held_out.held)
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
        has_exposure = dataset.train.exposure is not None
        notes: list[str] = [Note("rate_model", text, counts=head.dispersion is not None, has_exposure=has_exposure)]
        if not has_exposure and "bounds" in dataset.detected:
            notes += open_above_one_notes(dataset, rows)
        model = replace(state.model, head=head)
        if not has_method:
            model = replace(model, predictor=GlmRate(head.average, head.regressions[0].glm))
            state = _with_held_out_rates(state, head.rates(columns))
        return state.with_fit(predictor=model, unpruned=None, alternatives={}, validation=validation).with_notes(*notes)


class FlatRate:
    """The method that leaves all to the head's regressions. It predicts the average, and has no weight in the head."""

    cross_fits = True

    def members(self, rows: int) -> int:
        return FOLDS

    def fit(self, train: Rows, val: Rows, context: Context) -> Fit:
        mean = float(np.average(train.y, weights=train.weights))
        predictor = GlmRate(mean, Glm(SplineDesign([], [], []), np.zeros(train.x.shape[1] + 1)))
        validation = Validation()
        if context.splits:
            held = held_rows(context.splits)
            validation = Validation(np.full(len(held), mean), held=held)
        head = RidgeHead(np.arange(len(train)), train.row_weights, DEFAULT_RIDGE)
        return Fit(predictor, pruning=unpruned_table(train), head=head, validation=validation)


def leave_out_network(state: State) -> State:
    """Beside the regressions, the default network adds next to nothing to a rate, and would take most of the time.

    That holds where the labels are mostly luck, as with an exposure. A table that only has many zeros keeps its
    network, since its inputs may predict well, as the weather's do for rain.
    """
    is_plain = getattr(state.settings.method, "is_plain", False)
    has_exposure = state.dataset.train.exposure is not None
    if isinstance(state.family, RateFamily) and has_exposure and is_plain and _can_regress(state):
        return state.with_settings(method=FlatRate())
    return state


def _with_held_out_rates(state: State, rates: np.ndarray) -> State:
    """A training row's influence follows its held-out error, which is to be that of these `rates`."""
    last_layer = state.fit.head
    if last_layer is None or state.held_out.held is None:
        return state
    every_row = np.full(len(state.dataset.train), np.nan)
    every_row[state.held_out.held] = rates
    return state.with_fit(head=replace(last_layer, held_out=every_row))


def _describe_distribution(head: RateHead) -> str:
    if head.dispersion is None:
        return "the probability of any claim, and the size of that claim"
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


def _can_regress(state: State) -> bool:
    train = state.dataset.train
    has_usable_size = len(train) >= MIN_REGRESSION_ROWS and 0 < train.x.shape[1] <= MAX_REGRESSION_INPUTS
    return state.settings.linear_member and has_usable_size and can_split(train) and bool(train.y.any())


def _regression_folds(state: State) -> Sequence[Split]:
    """The distinct splits on which the GLM and the trees are cross-fitted. With none, they are left out."""
    if not _can_regress(state):
        return []
    splits = state.data.splits or cross_splits(state.dataset.train, FOLDS, 1 / FOLDS)
    by_held_rows = {held.tobytes(): (training, held) for training, held in splits}
    return list(by_held_rows.values())
