"""Giving a fit its distribution: which rows calibrate, and which models are blended."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paris_lightning.contracts import Context, Dataset, Fit, Split
from paris_lightning.tables.splits import can_split, cross_splits
from paris_lightning.uncertainty.calibration import MOST_ROWS, Law, Learned, Learner, OwnLaw, out_of_fold
from paris_lightning.uncertainty.recalibration import Adjusted
from paris_lightning.warp import Warp

ENOUGH_UNSTEERED = 100
"""Rows that steered a pruning flatter the model a little. They calibrate too if the others are fewer,
and where the model is cross-fitted: half of a heavy tail has quite another total."""
OFF_TOTAL = 0.05
"""A run says so if its predictions miss the labels' total by more than this share."""


def with_distribution(
    fit: Fit,
    dataset: Dataset,
    learners: Sequence[Learner] = (),
    context: Context | None = None,
    splits: Sequence[Split] | None = None,
    ready: Learned | None = None,
) -> Fit:
    """`splits` are the user's own, which the learners then keep to. `ready` has learned these very rows."""
    checked, train, context = fit.validated(dataset), dataset.train, context or Context()
    predictor = fit.predictor if isinstance(fit.predictor, Adjusted) else Adjusted(fit.predictor, (None, None))
    assert checked.predictions is not None
    if checked.distribution is not None:
        return replace(fit, predictor=replace(predictor, law=OwnLaw(predictor.inner)), validation=checked)
    rows, use = checked.rows(dataset), np.flatnonzero(checked.calibrates(len(checked.predictions)))
    use = use if len(use) >= ENOUGH_UNSTEERED and checked.held is None else np.arange(len(rows))
    if len(use) > MOST_ROWS:  # evenly over the labels, so that their total is kept
        use = use[
            np.argsort(rows.y[use], kind="stable")[((np.arange(MOST_ROWS) + 0.5) * len(use) / MOST_ROWS).astype(int)]
        ]
    seen = np.r_[train.y, dataset.val.y]
    warp = Warp.smooth(seen, dataset.bounds)
    if train.series is None:
        warp = Warp.fit(seen, dataset.bounds, close_ends="bounds" in dataset.detected)

    if ready and ready.learner in learners and not splits and checked.held is not None:
        warp = replace(ready.warp, bounds=warp.bounds)
    else:
        ready = None

    experts = []
    for learner in learners if can_split(train) else ():
        if ready and learner == ready.learner and checked.held is not None:
            experts.append((ready.expert, ready.knots[checked.held[use]]))
            continue
        context.monitor.status("learning each row's distribution")
        own = splits or cross_splits(train, learner.members, learner.share)
        expert = learner.fit(train, own, warp, context)
        knots = (
            expert.knots(rows.x[use]) if checked.held is None else out_of_fold(expert, own, train.x, checked.held[use])
        )
        experts.append((expert, knots))
    before = checked.predictions if checked.unrecalibrated is None else checked.unrecalibrated
    excess = None if checked.excess is None else checked.excess[use]
    law, own_law = Law.fit(rows[use], before[use], warp, experts, excess)
    return replace(
        fit,
        predictor=replace(predictor, law=law),
        validation=replace(checked, calibrating=use, distribution=own_law),
        notes=[*fit.notes, *_total_note(checked.predictions, rows.y, rows.weights)],
    )


def _total_note(predictions: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> list[str]:
    predicted, total, size = (np.average(own, weights=weights) for own in (predictions, y, np.abs(y)))
    if abs(total) <= size / 2 or abs(predicted / total - 1) <= OFF_TOTAL:  # labels that cancel have no total to miss
        return []
    return [f"y_pred adds up to {predicted / total:.2f} times the labels' total. For sums and averages, use y_mean."]
