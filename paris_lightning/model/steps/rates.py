"""For a table with an exposure, or with rare claims: modelling the rate, and the distribution that follows from it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Context, Dataset, Fit, Rows, Split, Validation
from paris_lightning.model.model import Model
from paris_lightning.model.rates.fitting import HeldOut, fit_rates
from paris_lightning.model.steps.distribution import calibrating_rows, open_above_one_notes
from paris_lightning.tables.splits import can_split, cross_splits

MIN_ZERO_SHARE, MIN_CLAIMS = 0.85, 10
"""With so many zeros, nearly all of a row's knots would lie on 0, so the table is modelled as one of claims."""
FOLDS = 5
MIN_REGRESSION_ROWS = 20
MAX_REGRESSION_INPUTS = 1000


def has_rare_claims(dataset: Dataset) -> bool:
    """Whether a table with no exposure is one of claims all the same. A dated one needs its drift more."""
    rows = dataset.learned_rows()
    if rows.dates is not None or dataset.bounds != (0.0, None) or not dataset.domain.independent_rows:
        return False
    claims = np.count_nonzero(rows.y)
    return bool(rows.y.min() == 0 and MIN_CLAIMS <= claims <= (1 - MIN_ZERO_SHARE) * len(rows) and _is_open(rows.y))


def as_rates(dataset: Dataset) -> Dataset:
    """What the method learns: each label over its exposure, which also weights the row."""
    if dataset.train.exposure is None:
        return dataset
    rows = dataset.learned_rows()
    mean_weight = np.mean(rows.row_weights * rows.row_exposure)

    def rates(rows: Rows) -> Rows:
        return replace(rows, y=rows.y / rows.row_exposure, weights=rows.row_weights * rows.row_exposure / mean_weight)

    return replace(dataset, train=rates(dataset.train), val=rates(dataset.val), bounds=(0.0, None))


def add_rate_model(
    fit: Fit, dataset: Dataset, splits: Sequence[Split] | None, context: Context, with_regressions: bool
) -> Fit:
    """Turn a fit of `as_rates(dataset)` into one of the labels, whose prediction is the mean of its distribution."""
    train = dataset.train
    rows = fit.validation.rows(dataset)
    positions = fit.validation.held
    assert fit.validation.predictions is not None
    fits_regressions = len(train) >= MIN_REGRESSION_ROWS and train.x.shape[1] <= MAX_REGRESSION_INPUTS
    folds: Sequence[Split] = []
    if with_regressions and fits_regressions and can_split(train):
        folds = _distinct(splits) if splits else _distinct(cross_splits(train, FOLDS, 1 / FOLDS))
    held_out = HeldOut(rows, fit.validation.predictions, positions)
    rates, columns = fit_rates(Model.of(fit.predictor).predictor, train, held_out, folds, context)

    used = calibrating_rows(fit.validation, rows)
    validation = Validation(
        rates.rates(columns) * rows.row_exposure,
        held=positions,
        calibrating=used,
        distribution=rates.distribution_of(columns[used], rows.row_exposure[used]),
    )
    shape = "negative binomial" if rates.dispersion else "the chance of any claim, and the size of that claim"
    text = f"{dataset.target} is modelled as a rate, so y_pred is the mean. Its distribution is {shape}."
    model = Model(rates, (0.0, None), predictor_gives_distribution=True)
    notes = [*fit.notes, Note("rate_model", text, counts=rates.dispersion is not None)]
    if train.exposure is None and "bounds" in dataset.detected:
        notes += open_above_one_notes(dataset, rows)
    return replace(fit, predictor=model, unpruned=None, alternatives={}, validation=validation, notes=notes)


def _is_open(y: np.ndarray) -> bool:
    """Whether the labels have no cap, to which neither of the rate's distributions would keep."""
    return Warp.fit(y).bounds[1] is None


def _distinct(splits: Sequence[Split]) -> list[Split]:
    return list({held.tobytes(): (train, held) for train, held in splits}.values())
