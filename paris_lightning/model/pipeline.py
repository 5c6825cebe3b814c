"""The steps from a `Dataset` to a fitted `Model`. Each has a module in `steps/`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Chooser, Context, Dataset, Fit, HasCheaperForm, Method, Split
from paris_lightning.errors import choice, number
from paris_lightning.model.steps import (
    audit,
    backtests,
    dependence,
    distribution,
    forecasts,
    keeping,
    linear,
    rates,
    recalibration,
    training,
    unfamiliar,
)
from paris_lightning.model.steps.audit import AuditedData
from paris_lightning.tables.series.recipe import ForecastRecipe
from paris_lightning.uncertainty.forest import Forest
from paris_lightning.uncertainty.members import CrossFitted, Learner
from paris_lightning.uncertainty.recalibration import RECALIBRATIONS


@dataclass(frozen=True)
class Pipeline:
    method: Method
    recalibration: str = "none"
    tradeoff: float = 0.0
    """The share of the plain model's RMSE that pruning and recalibration may cost together."""
    audit: str = "none"
    learners: Sequence[Learner] = ()
    """These learn each row's quantiles from its inputs, and are blended with those of the predictor's own errors."""
    predicts_mean: bool = False
    """Whether the point prediction is the mean of the row's distribution. Nothing then leans it to the tail."""
    trainer: Mapping[str, Any] = field(default_factory=dict)
    """The run's Trainer settings."""
    linear_member: bool = False
    """Whether a regression joins the method: a ridge regression, or for a rate a GLM with boosted trees.

    The point prediction is then also kept near its row's distribution.
    """
    unfamiliar_rows: bool = False
    """Whether the model prepares for inputs past their range and for new groups."""
    keep: float | None = None
    """The share or the number of the rows on which the method trains, if not all. The `chooser` picks them."""
    chooser: Chooser | None = None

    def __post_init__(self) -> None:
        if self.keep is not None:
            keeping.check_keep(self.keep)
        choice("audit", self.audit, ("none", "labels"))
        if choice("recalibration", self.recalibration, RECALIBRATIONS) != "none":
            number("tradeoff", self.tradeoff, zero=True)

    def fit(self, dataset: Dataset, context: Context, splits: Sequence[Split] | None = None) -> tuple[Dataset, Fit]:
        """Return the rows that were learned from, and the fit. `splits` are the user's own, of `dataset.train`."""
        dataset.domain.check(self.method, self.audit)
        if self.keep is not None:
            return self._fit_kept_rows(dataset, self.keep, context)
        if isinstance(dataset.recipe, ForecastRecipe):
            dataset, fit = self._fit_series(dataset, context)
            return dataset, dependence.add_model_error(fit, dataset)
        backtested = bool(self.learners)  # unless the user sets the number of backtests
        if self.cross_fits(dataset):
            dataset = backtests.without_time_folds(dataset, by_default=backtested)
        data, fit = self._fit_familiar_rows(dataset, context, splits)
        if self.unfamiliar_rows:
            fit = unfamiliar.add_new_groups(fit, data.bounded, self._fit_quickly, context)
        fit = backtests.learn_drift(fit, data.kept, data.bounded, self._fit_quickly, context, by_default=backtested)
        return data.kept, dependence.add_model_error(fit, data.kept)

    def _fit_kept_rows(self, dataset: Dataset, keep: float, context: Context) -> tuple[Dataset, Fit]:
        """Choose the rows, and then take all the other steps as if there had been no others."""
        assert self.chooser is not None
        context = replace(context, trainer=self.trainer)
        dataset = keeping.with_all_candidates(dataset)
        count = keeping.count_to_keep(keep, len(dataset.train))
        audited = keeping.screen(self.chooser, dataset, context, always=self.audit == "labels")
        choice = keeping.choose(self.chooser, audited, count, context)
        kept, fit = replace(self, keep=None, audit="none").fit(keeping.only(choice, dataset), context)
        return kept, keeping.add_choice(fit, choice, self.chooser.criterion_name)

    def _fit_series(self, dataset: Dataset, context: Context) -> tuple[Dataset, Fit]:
        """A series gets no audit: its surprising labels are its floods, and are what it is forecast for."""
        learners = [learner.for_lags() if isinstance(learner, Forest) else learner for learner in self.learners]
        steps = replace(self, audit="none", learners=learners)

        def fit_table(table: Dataset, context: Context) -> tuple[Dataset, Fit]:
            data, fit = steps._fit_familiar_rows(table, context, None)
            return data.kept, fit

        dataset = training.pool(dataset) if self.cross_fits(dataset) else dataset
        dataset, fit = forecasts.fit_forecaster(dataset, fit_table, context)
        return dataset, forecasts.calibrate_width(fit, dataset, partial(steps._fit_quickly, warp=None), context)

    def _fit_familiar_rows(
        self, dataset: Dataset, context: Context, splits: Sequence[Split] | None, warp: Warp | None = None
    ) -> tuple[AuditedData, Fit]:
        """The steps that need no further model: all but those for new groups and for later dates."""
        recalibrated = self.recalibration != "none"
        context = replace(context, trainer=self.trainer, recalibrated=recalibrated, unbiased=self.predicts_mean)
        cross_fitted = splits is None and self.cross_fits(dataset)
        if cross_fitted:
            dataset = training.pool(dataset)
        data = audit.audit_labels(dataset, splits, context) if self.audit == "labels" else audit.skip(dataset, splits)
        if dataset.train.exposure is not None or (self.linear_member and rates.has_rare_claims(data.kept)):
            context = replace(context, unbiased=True)
            fit = training.train(self.method, rates.as_rates(data.bounded), data.splits, context, cross_fitted)
            fit = rates.add_rate_model(data.add_findings(fit), data.kept, data.splits, context, self.linear_member)
        else:
            fit = data.add_findings(training.train(self.method, data.bounded, data.splits, context, cross_fitted))
            fit = self._calibrate(fit, data, context, data.quantile_head if cross_fitted else None, warp)
        if self.unfamiliar_rows:
            fit = unfamiliar.add_extrapolation(fit, data.kept)
        return data, fit

    def _calibrate(
        self, fit: Fit, data: AuditedData, context: Context, head: CrossFitted | None, warp: Warp | None
    ) -> Fit:
        """From the method's predictor to calibrated predictions and distributions, for labels that are no rate."""
        if self.linear_member:
            fit = linear.add_linear_member(fit, data.bounded, data.splits)
        if context.recalibrated:
            fit = recalibration.recalibrate(fit, data.bounded, self.tradeoff)
        fit = distribution.calibrate(fit, data.weighed, self.learners, context, data.splits, head, warp)
        if self.predicts_mean:
            return distribution.predict_mean(fit, data.bounded)
        return distribution.reconcile(fit) if self.linear_member and self.learners else fit

    def cross_fits(self, dataset: Dataset) -> bool:
        return training.can_cross_fit(self.method, dataset)

    def _fit_quickly(self, dataset: Dataset, context: Context, warp: Warp | None) -> tuple[Dataset, Fit]:
        """For backtests and new groups: no audit, no pruning, few networks, and of the learners only the forest."""
        method = self.method.cheaper() if isinstance(self.method, HasCheaperForm) else self.method
        forests = [learner for learner in self.learners if isinstance(learner, Forest)]
        quick = replace(self, method=method, audit="none", learners=forests)
        data, fit = quick._fit_familiar_rows(dataset, context, None, warp)
        return data.kept, fit
