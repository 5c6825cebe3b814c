"""What happens around any method: the audit and cross-fitting before it, and the calibrations after it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from paris_lightning.auditing.datasets import audited, auditor_of, bounded, cleaned
from paris_lightning.contracts import Context, Dataset, Fit, Method, Split
from paris_lightning.errors import UserError, choice, number
from paris_lightning.steps.backtests import USUAL_COUNT, with_future
from paris_lightning.steps.distribution import with_distribution
from paris_lightning.tables.splits import cross_splits
from paris_lightning.uncertainty.calibration import Learner
from paris_lightning.uncertainty.forest import Forest
from paris_lightning.uncertainty.recalibration import RECALIBRATIONS, Adjusted, Curve, rooms, within


@dataclass(frozen=True)
class Pipeline:
    """`tradeoff` is the share of the plain model's RMSE that pruning and recalibration may cost together.

    `experts` learn each row's distribution from its inputs, and are blended with the control.
    """

    method: Method
    recalibration: str = "none"
    tradeoff: float = 0.0
    audit: str = "none"
    experts: Sequence[Learner] = ()

    def __post_init__(self) -> None:
        choice("audit", self.audit, ("none", "labels"))
        if choice("recalibration", self.recalibration, RECALIBRATIONS) != "none":
            number("tradeoff", self.tradeoff, zero=True)

    def fit(self, dataset: Dataset, context: Context, splits: Sequence[Split] | None = None) -> tuple[Dataset, Fit]:
        """The rows as the method saw them, and its fit. `splits` are the user's own, of `dataset.train`."""
        if "horizon" in dataset.train.info and dataset.train.series is not None:
            self._check_every_horizon()
        if pooled := splits is None and self.cross_fits(dataset):
            dataset = _pooled(dataset)
        auditor, ready = auditor_of(dataset, context) if self.audit == "labels" else None, None
        if auditor:
            tested, splits = auditor.judged(dataset.test), splits and _without(splits, auditor.audit.wrong)
            dataset, ready = cleaned(dataset, auditor.audit), auditor.reusable if pooled else None
        own = self._splits(dataset) if pooled else splits
        context = replace(context, side=dataset.side, trusted_val=dataset.trusted_val, splits=own)
        learned = bounded(dataset, auditor.audit) if auditor else dataset
        fit = self.method.fit(learned.train, learned.val, replace(context, recalibrated=self.recalibration != "none"))
        if auditor:
            fit = audited(fit, dataset.train, auditor, tested)
        fit = with_distribution(self._adjusted(fit, learned), dataset, self.experts, context, splits, ready)
        count = USUAL_COUNT * bool(self.experts) if dataset.backtests is None else dataset.backtests
        return dataset, with_future(fit, dataset, learned, count, partial(self._quickly, context=context), context)

    def _check_every_horizon(self) -> None:
        if not getattr(self.method, "every_horizon", False) or self.audit != "none":
            raise UserError("horizon=all needs experiment=operational and its method. For others, sweep horizon=1,2,3")

    def _quickly(self, dataset: Dataset, context: Context) -> tuple[Dataset, Fit]:
        """A backtest's fit: no audit, no pruning, few members, and of the experts only a forest. It logs nothing."""
        method = self.method.cheaper() if hasattr(self.method, "cheaper") else self.method
        forests = [expert for expert in self.experts if isinstance(expert, Forest)]
        return replace(self, method=method, audit="none", experts=forests).fit(dataset, Context(context.seed))

    def cross_fits(self, dataset: Dataset) -> bool:
        """Whether the validation rows join the training rows. The user's own never do."""
        return not dataset.trusted_val and getattr(self.method, "cross_fits", False) and self._members(dataset) > 1

    def _members(self, dataset: Dataset) -> int:
        return self.method.members(len(dataset.train) + len(dataset.val))  # type: ignore[attr-defined]

    def _splits(self, dataset: Dataset) -> list[Split]:
        members = self._members(dataset)
        return cross_splits(dataset.train, members, dataset.val_share or 1 / max(members, 5))

    def _adjusted(self, fit: Fit, dataset: Dataset) -> Fit:
        def kept_in(part: Any) -> Any:
            kind = within if isinstance(part, np.ndarray) else Adjusted
            return None if part is None else kind(part, dataset.bounds)

        checked = fit.validated(dataset)
        before, plain = kept_in(checked.predictions), kept_in(checked.unpruned)
        fit = replace(
            fit,
            predictor=(predictor := kept_in(fit.predictor)),
            unpruned=kept_in(fit.unpruned),
            alternatives={name: kept_in(other) for name, other in fit.alternatives.items()},
            validation=replace(checked, predictions=before, unpruned=plain),
        )
        if self.recalibration == "none":
            return fit
        rows = checked.rows(dataset)
        errors = np.array([before if plain is None else plain, before]) - rows.y
        errors *= 1 if rows.weights is None else np.sqrt(rows.weights)
        room = max(0, rooms(errors, self.tradeoff)[1])
        if checked.excess is not None and errors[1].any():  # the budget is a share of the whole ensemble's error
            room *= max(1 - checked.excess.mean() / np.mean(errors[1] ** 2), 0.1)
        final = replace(predictor, curve=Curve.fit(before, rows.y, dataset.side, room, rows.weights))
        return replace(
            fit,
            predictor=final,
            unrecalibrated=predictor,
            validation=replace(fit.validation, predictions=final.adjust(before), unrecalibrated=before),
            notes=fit.notes
            + ["The recalibration changed nothing: the rows or the budget allow no map."] * (not final.curve),
        )


def _pooled(dataset: Dataset) -> Dataset:
    rows = dataset.pooled()
    return dataset.with_rows(rows, rows[np.arange(0)])


def _without(splits: Sequence[Split], wrong: np.ndarray) -> list[Split]:
    """The splits as positions among the rows that are left. A part with none left keeps one of the other's."""
    places, result = np.cumsum(~wrong) - 1, []
    for split in splits:
        train, held = (places[part[~wrong[part]]] for part in split)
        result.append((train, held) if len(train) and len(held) else (np.r_[train, held][1:], np.r_[train, held][:1]))
    return result
