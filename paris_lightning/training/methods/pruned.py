"""The method that trains the ensemble through the pruning cycles."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch

from paris_lightning.basics.notes import Note
from paris_lightning.contracts import Context, Fit, Rows, Validation
from paris_lightning.errors import flag, share
from paris_lightning.pruning.ridge import DEFAULT_RIDGE
from paris_lightning.tables.splits import stratified_share
from paris_lightning.training.callback import PARISCallback
from paris_lightning.training.cycle_choice import beats_recalibration
from paris_lightning.training.cycles import CycleResult, check_settings, run_cycles
from paris_lightning.training.methods.network import Network, NetworkPredictor, out_of_fold, ridge_head, sampling_notes
from paris_lightning.training.networks.ensemble import Ensemble
from paris_lightning.training.stacked import CrossFitDataModule, StackedDataModule
from paris_lightning.training.trainer import make_trainer, quiet_lightning

MOST_ROWS = 200_000
"""Past this many rows, pruning costs as much as the training, and it seldom beats the recalibration that follows."""
SKIPPED_NOTE = Note(
    "pruning_skipped",
    f"No pruning was tried on over {MOST_ROWS:,} rows. With recalibration=none or cycles.select=best, it is.",
    max_rows=MOST_ROWS,
)
UNBIASED_NOTE = Note("pruning_skipped", "No pruning was tried, since y_pred is the mean.", "detail")


class PrunedNetwork(Network):
    """The ensemble, trained and pruned in cycles.

    Args:
        pruning: arguments of `callback`.
        cycles: arguments of `run_cycles`, and `retrain`: also train new weights on the last cycle's rows alone;
            `held_out`: the share of the validation rows that choose the cycle and do not steer the pruning.
        callback: what deletes the rows.
    """

    def __init__(
        self,
        *,
        pruning: Mapping[str, Any],
        cycles: Mapping[str, Any],
        callback: Callable[..., PARISCallback] = PARISCallback,
        **network: Any,
    ) -> None:
        super().__init__(**network)
        self.pruning = pruning
        self.cycles = dict(cycles)
        self.callback = callback
        self.retrain = flag("retrain", self.cycles.pop("retrain"))
        self.held_out = share("held_out", self.cycles.pop("held_out"), zero=True)
        callback(**pruning)
        check_settings(**self.cycles)
        if not self.loss.estimates_mean and self.cycles["select"] != "last":
            self.cycles["select"] = self._lowest_loss

    def _lowest_loss(self, predictions: np.ndarray, targets: np.ndarray) -> int:
        """Choose the cycle by the training loss. RMSE would choose the one that pulls a quantile furthest to the
        mean.
        """
        return int(self.loss.judged(torch.tensor(predictions), torch.tensor(targets)).mean(1).argmin())

    def fit(self, train: Rows, val: Rows, context: Context) -> Fit:
        predictor, data = self._prepare(train, val, context)
        monitor = context.monitor
        paris = self.callback(seed=context.seed, side=context.side, **self.pruning)
        paris.progress = lambda done, count: monitor.status(f"deleted {done:,} of {count:,} rows")

        by_cycle: list[Validation] = []  # the out-of-fold predictions, if the members cross-fit
        judge_set, judging = _reserve_judge_set(predictor, data, train, val, self.held_out, by_cycle)
        cycles = dict(self.cycles)
        skipped = False
        if cycles["select"] == "tail":
            is_too_long = context.recalibrated and bool(context.splits) and len(train) > MOST_ROWS
            skipped = context.unbiased or is_too_long
            if context.recalibrated:
                cycles["select"] = partial(beats_recalibration, side=context.side, tradeoff=cycles["tradeoff"])
        if skipped:
            cycles["max_pruned"] = 0.5 / len(train)  # less than one row, so only cycle 0 runs

        def in_units(errors: Any) -> Any:
            return {**errors, **{name: errors[name] * predictor.scale for name in ("val_rmse", "val_tail_rmse")}}

        monitor.status(f"cycle 0: training on {len(train):,} rows")
        with quiet_lightning():
            result = run_cycles(
                predictor.module,
                data,
                paris,
                lambda: make_trainer(self.trainer, monitor, context.folder),
                judge_set=judge_set,
                on_cycle=lambda line: monitor.cycle(in_units(line)),
                **cycles,
            )
        alternatives: dict[str, Any] = {} if skipped else {"last": predictor.with_weights(result.last_state)}
        if self.retrain:
            fresh = alternatives["retrained"] = predictor.with_weights(result.last_state)
            fresh.module.reset_parameters()
            self._train(fresh, data.without(result.deletions["position"].to_numpy()), context)
        unpruned = predictor.with_weights(result.unpruned_state)
        validation = Validation(unsteered=judging)
        if context.splits:
            plain = None if skipped else by_cycle[0].predictions
            validation = replace(by_cycle[result.chosen], unpruned=plain, unsteered=judging if result.chosen else None)
        notes = _notes(result, bool(judging.any()))
        if skipped:
            notes = [UNBIASED_NOTE if context.unbiased else SKIPPED_NOTE]
        return Fit(
            predictor,
            unpruned=None if skipped else unpruned,
            cycles=pd.DataFrame(in_units(result.cycles)),
            pruning=_pruning_table(train, result, predictor.scale),
            alternatives=alternatives,
            notes=[*notes, *sampling_notes(data)],
            head=ridge_head(data, result.kept, paris.ridge or DEFAULT_RIDGE),
            validation=validation,
            suspect_labels=result.suspect_labels,
            criterion=paris.criterion.name,
        )


def _notes(result: CycleResult, judged_on_a_subset: bool) -> list[str]:
    notes: list[str] = []
    if result.suspect_labels:
        text = (
            "The training rows fit worse than the validation rows, so some labels may be wrong. "
            "pruning.csv ranks the suspects by `order`."
        )
        notes.append(Note("suspect_labels", text))
    if result.chosen == 0:
        text = "No pruning won: no pruned cycle did better on rows that it did not train on, so cycle 0 stands."
        notes.append(Note("no_pruning_won", text, "detail"))
    floored = int(result.cycles["lambda_floored"].sum())
    cycles = int(result.cycles["lambda"].count())
    if floored:
        text = f"λ fell to its floor in {floored} of {cycles} cycles."
        notes.append(Note("ridge_floored", text, floored=floored, cycles=cycles))
    if judged_on_a_subset:
        text = (
            "Cycles are judged on the held-out rows that steer no pruning, "
            "so their RMSE is not the run's, which is of all."
        )
        notes.append(Note("cycles_judged_on_subset", text, "detail"))
    return notes


def _reserve_judge_set(
    predictor: NetworkPredictor,
    data: StackedDataModule,
    train: Rows,
    val: Rows,
    share: float,
    by_cycle: list[Validation],
) -> tuple[Any, np.ndarray]:
    """Reserve `share` of the validation rows for comparing the cycles, and stop them from steering the pruning.

    Return the `judge_set` for `run_cycles`, and a mask of the reserved rows. `data` is changed in place.
    If the members cross-fit, the judge adds each cycle's out-of-fold predictions to `by_cycle`.
    """
    if isinstance(data, CrossFitDataModule):
        judging = _held_out(train[data.held], share)
        data.steers[data.held[judging]] = False
        judges = judging if judging.any() else ~judging
        targets = data.train_set.tensors[1].double().numpy()[data.held][judges]

        def judge(module: Ensemble) -> tuple[np.ndarray, np.ndarray]:
            by_cycle.append(out_of_fold(replace(predictor, module=module), data))
            return (np.asarray(by_cycle[-1].predictions)[judges] - predictor.mean) / predictor.scale, targets

        return judge, judging
    judging = _held_out(val, share)
    if not judging.any():
        return None, judging
    data.steer_set = predictor.tensors(val[~judging])
    return predictor.tensors(val[judging]), judging


def _held_out(val: Rows, share: float) -> np.ndarray:
    """A mask of that share of the rows, spread over the targets. Storms and groups stay whole."""
    if not share or len(val) < 2:
        return np.zeros(len(val), bool)
    units = np.zeros(1, int) if val.groups is None else pd.factorize(val.groups)[0]
    if not units.any():
        return stratified_share(val.y, share)
    return stratified_share(np.bincount(units, val.y) / np.bincount(units), share)[units]


def _pruning_table(train: Rows, result: CycleResult, scale: float) -> pd.DataFrame:
    """Build pruning.csv: for each training row, whether it was kept, and when and with what score it was deleted."""
    deletions = result.deletions.assign(order=np.arange(len(result.deletions)) + 1).set_index("position")
    deletions = deletions.reindex(range(len(train))).reset_index(drop=True)
    return train.info.assign(
        y=train.y,
        kept=np.isin(np.arange(len(train)), result.kept),
        cycle=deletions["cycle"].astype("Int64"),
        order=deletions["order"].astype("Int64"),
        score=deletions["score"] * scale**2,
    )
