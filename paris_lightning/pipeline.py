"""The steps from a `Dataset` to a fitted `Model`. Each has a module in `steps/`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from paris_lightning.contracts import Context, Dataset, Fit, HasCheaperForm, Method, Split
from paris_lightning.errors import choice, number
from paris_lightning.steps import audit, backtests, distribution, recalibration, training
from paris_lightning.uncertainty.forest import Forest
from paris_lightning.uncertainty.members import Learner
from paris_lightning.uncertainty.recalibration import RECALIBRATIONS


@dataclass(frozen=True)
class Pipeline:
    method: Method
    recalibration: str = "none"
    tradeoff: float = 0.0
    """The share of the plain model's RMSE that pruning and recalibration may cost together."""
    audit: str = "none"
    learners: Sequence[Learner] = ()
    """These learn each row's quantiles from its inputs, and are blended with the control."""
    trainer: Mapping[str, Any] = field(default_factory=dict)
    """The run's Trainer settings."""

    def __post_init__(self) -> None:
        choice("audit", self.audit, ("none", "labels"))
        if choice("recalibration", self.recalibration, RECALIBRATIONS) != "none":
            number("tradeoff", self.tradeoff, zero=True)

    def fit(self, dataset: Dataset, context: Context, splits: Sequence[Split] | None = None) -> tuple[Dataset, Fit]:
        """Return the rows that were learned from, and the fit. `splits` are the user's own, of `dataset.train`."""
        dataset.domain.check(self.method, self.audit)
        context = replace(context, trainer=self.trainer, recalibrated=self.recalibration != "none")
        cross_fitted = splits is None and self.cross_fits(dataset)
        if cross_fitted:
            dataset = training.pool(dataset)

        data = audit.audit_labels(dataset, splits, context) if self.audit == "labels" else audit.skip(dataset, splits)
        fit = training.train(self.method, data.bounded, data.splits, context, cross_fitted)
        fit = data.add_findings(fit)
        if context.recalibrated:
            fit = recalibration.recalibrate(fit, data.bounded, self.tradeoff)
        reusable = data.quantile_head if cross_fitted else None
        fit = distribution.calibrate(fit, data.kept, self.learners, context, data.splits, reusable)
        fit = backtests.learn_drift(fit, data.kept, data.bounded, self._fit_quickly, context, bool(self.learners))
        return data.kept, fit

    def cross_fits(self, dataset: Dataset) -> bool:
        return training.can_cross_fit(self.method, dataset)

    def _fit_quickly(self, dataset: Dataset, context: Context) -> tuple[Dataset, Fit]:
        """A backtest's fit: no audit, no pruning, few networks, and of the learners only the forest."""
        method = self.method.cheaper() if isinstance(self.method, HasCheaperForm) else self.method
        forests = [learner for learner in self.learners if isinstance(learner, Forest)]
        return replace(self, method=method, audit="none", learners=forests).fit(dataset, context)
