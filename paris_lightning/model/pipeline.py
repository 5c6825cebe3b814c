"""The steps from a `Dataset` to a fitted `Model`. They are the same for a table, a rate and a series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Context, Dataset, Fit, HasCheaperForm, Method, Split
from paris_lightning.errors import choice, number
from paris_lightning.model import keeping, predictors, screening
from paris_lightning.model.families.continuous import ContinuousFamily
from paris_lightning.model.families.rates import RateFamily, leave_out_network
from paris_lightning.model.quick_method import QuickMethod
from paris_lightning.model.state import Family, Settings, State, Step
from paris_lightning.model.steps import (
    backtests,
    crossing,
    dependence,
    extrapolation,
    forecast_networks,
    groups,
    rows,
    scales,
    training,
    unusual_inputs,
)
from paris_lightning.uncertainty.forest import Forest
from paris_lightning.uncertainty.recalibration import RECALIBRATIONS

BACKTEST_TREES = 12


@dataclass(frozen=True)
class Pipeline(Settings):
    families: Sequence[Family] = (RateFamily(), ContinuousFamily())
    adjusting_steps: Sequence[Step] = (
        groups.learn_groups,
        backtests.run_backtests,
        dependence.add_model_error,
        crossing.add_zero_crossing,
    )
    """The last steps, which you may add to. Some fit quick models of their own, and those fits skip all of them."""

    def __post_init__(self) -> None:
        if self.keep is not None:
            keeping.check_keep(self.keep)
        choice("audit", self.audit, ("none", "labels"))
        if choice("recalibration", self.recalibration, RECALIBRATIONS) != "none":
            number("tradeoff", self.tradeoff, zero=True)

    @property
    def steps(self) -> list[Step]:
        """A step whose setting is off, or whose column the rows lack, hands the state on as it is."""
        return [
            rows.keep_chosen_rows,  # with keep=
            backtests.shuffle_time_folds,  # with data.time
            rows.pool_rows,  # for a cross-fitted ensemble
            scales.standardise_labels,  # for forecasts
            rows.audit_labels,
            training.choose_family,
            leave_out_network,  # for a rate
            forecast_networks.size_networks,  # for forecasts
            training.train_predictor,
            training.fit_head,
            extrapolation.add_extrapolation,
            unusual_inputs.add_unusual_inputs,
            scales.restore_units,  # for forecasts
            *self.adjusting_steps,
            rows.describe_choice,  # with keep=
        ]

    def fit(self, dataset: Dataset, context: Context, splits: Sequence[Split] | None = None) -> tuple[Dataset, Fit]:
        """Return the rows that were learned from, and the fit. `splits` are the user's own, of `dataset.train`."""
        dataset.domain.check(self.method, self.audit)
        state = self._run(dataset, context, splits)
        return state.dataset, state.fit

    def cross_fits(self, dataset: Dataset) -> bool:
        return predictors.can_cross_fit(self.method, dataset)

    def _run(
        self, dataset: Dataset, context: Context, splits: Sequence[Split] | None = None, family: Family | None = None
    ) -> State:
        state = State(
            settings=self,
            context=replace(context, trainer=self.trainer),
            data=screening.unaudited(dataset, splits),
            fit_quickly=partial(self._fit_quickly, context.seed),
            family=family,
        )
        for step in self.steps:
            state = step(state)
        return state

    def _fit_quickly(self, seed: int, dataset: Dataset, warp: Warp | None, family: Family | None) -> State:
        """For backtests and new groups: no audit, no pruning, a cheaper method, and of the learners only the forest."""
        method = self._cheaper_method(dataset)
        forests = [learner for learner in self.learners if isinstance(learner, Forest)]
        if isinstance(method, QuickMethod) and warp is None:  # a backtest, whose model is not kept
            forests = [Forest(trees=min(each.trees, BACKTEST_TREES), leaf=each.leaf) for each in forests]
        quick = replace(self, method=method, learners=forests, audit="none", keep=None, adjusting_steps=(), warp=warp)
        return quick._run(replace(dataset, backtests=0), Context(seed), family=family)

    def _cheaper_method(self, dataset: Dataset) -> Method:
        if getattr(self.method, "is_plain", False) and QuickMethod().suits(dataset):
            return QuickMethod()
        return self.method.cheaper() if isinstance(self.method, HasCheaperForm) else self.method
