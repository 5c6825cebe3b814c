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
from paris_lightning.training.cycle_choice import choose_recalibrated_cycle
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

    @property
    def is_plain(self) -> bool:
        """Nor may it prune for any other end than the tail's."""
        return super().is_plain and self.cycles["select"] == "tail" and not self.retrain

    def _lowest_loss(self, predictions: np.ndarray, targets: np.ndarray) -> int:
        """Choose the cycle by the loss that trained it.

        RMSE would choose the cycle that pulls a quantile furthest towards the mean.
        """
        losses = self.loss.judged(torch.tensor(predictions), torch.tensor(targets))
        return int(losses.mean(1).argmin())

    def fit(self, train: Rows, val: Rows, context: Context) -> Fit:
        predictor, data = self._prepare(train, val, context)
        monitor = context.monitor
        paris = self.callback(seed=context.seed, side=context.side, **self.pruning)
        paris.progress = lambda done, count: monitor.status(f"deleted {done:,} of {count:,} rows")

        by_cycle: list[Validation] = []  # the out-of-fold predictions, if the members cross-fit
        judge_set, is_reserved = _reserve_judge_set(predictor, data, train, val, self.held_out, by_cycle)
        skip_note = self._reason_to_skip(train, context)
        skipped = skip_note is not None
        cycles = dict(self.cycles)
        if cycles["select"] == "tail" and context.recalibrated:
            cycles["select"] = partial(choose_recalibrated_cycle, side=context.side, tradeoff=cycles["tradeoff"])
        if skipped:
            cycles["max_pruned"] = 0.5 / len(train)  # less than one row, so only cycle 0 runs

        monitor.status(f"cycle 0: training on {len(train):,} rows")
        with quiet_lightning():
            result = run_cycles(
                predictor.module,
                data,
                paris,
                lambda: make_trainer(self.trainer, monitor, context.folder),
                judge_set=judge_set,
                on_cycle=lambda line: monitor.cycle(_to_target_units(line, predictor.scale)),
                **cycles,
            )

        alternatives: dict[str, Any] = {}
        if not skipped:
            alternatives["last"] = predictor.with_weights(result.last_state)
        if self.retrain:
            alternatives["retrained"] = self._train_afresh(predictor, data, result, context)
        validation = Validation(unsteered=is_reserved)
        if context.splits:
            validation = replace(
                by_cycle[result.chosen],
                unpruned=None if skipped else by_cycle[0].predictions,
                unsteered=is_reserved if result.chosen else None,
            )
        notes = [skip_note] if skip_note else _notes(result, judged_on_a_subset=bool(is_reserved.any()))
        return Fit(
            predictor,
            unpruned=None if skipped else predictor.with_weights(result.unpruned_state),
            cycles=pd.DataFrame(_to_target_units(result.cycles, predictor.scale)),
            pruning=_pruning_table(train, result, predictor.scale),
            alternatives=alternatives,
            notes=[*notes, *sampling_notes(data)],
            head=ridge_head(data, result.kept, paris.ridge or DEFAULT_RIDGE),
            validation=validation,
            suspect_labels=result.suspect_labels,
            criterion=paris.criterion.name,
        )

    def _reason_to_skip(self, train: Rows, context: Context) -> Note | None:
        """Return the note that says why no pruning is tried, or None if it is."""
        if self.cycles["select"] != "tail":
            return None
        if context.unbiased:
            return UNBIASED_NOTE
        if context.recalibrated and context.splits and len(train) > MOST_ROWS:
            return SKIPPED_NOTE
        return None

    def _train_afresh(
        self, predictor: NetworkPredictor, data: StackedDataModule, result: CycleResult, context: Context
    ) -> NetworkPredictor:
        """Train a copy of the predictor from new weights, on the last cycle's rows alone."""
        fresh = predictor.with_weights(result.last_state)
        fresh.module.reset_parameters()
        deleted = result.deletions["position"].to_numpy()
        self._train(fresh, data.without(deleted), context)
        return fresh


def _to_target_units(cycles: Any, scale: float) -> dict[str, Any]:
    """Rescale the standardised errors in the table of cycles, or in one line of it."""
    return {**cycles, "val_rmse": cycles["val_rmse"] * scale, "val_tail_rmse": cycles["val_tail_rmse"] * scale}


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
        is_reserved = _choose_reserved(train[data.held], share)
        data.steers[data.held[is_reserved]] = False
        is_judged = is_reserved if is_reserved.any() else np.ones_like(is_reserved)
        all_targets = data.train_set.tensors[1].double().numpy()
        targets = all_targets[data.held][is_judged]

        def judge(module: Ensemble) -> tuple[np.ndarray, np.ndarray]:
            validation = out_of_fold(replace(predictor, module=module), data)
            by_cycle.append(validation)
            predictions = np.asarray(validation.predictions)[is_judged]
            return (predictions - predictor.mean) / predictor.scale, targets

        return judge, is_reserved

    is_reserved = _choose_reserved(val, share)
    if not is_reserved.any():
        return None, is_reserved
    data.steer_set = predictor.tensors(val[~is_reserved])
    return predictor.tensors(val[is_reserved]), is_reserved


def _choose_reserved(val: Rows, share: float) -> np.ndarray:
    """Return a mask of that share of the rows, spread over the targets. Storms and groups stay whole."""
    if not share or len(val) < 2:
        return np.zeros(len(val), bool)
    if val.groups is not None:
        groups, _ = pd.factorize(val.groups)
        if groups.any():  # there are several
            group_means = np.bincount(groups, val.y) / np.bincount(groups)
            return stratified_share(group_means, share)[groups]
    return stratified_share(val.y, share)


def _pruning_table(train: Rows, result: CycleResult, scale: float) -> pd.DataFrame:
    """Build pruning.csv: for each training row, whether it was kept, and when and with what score it was deleted."""
    deletions = result.deletions.assign(order=np.arange(len(result.deletions)) + 1)
    by_row = deletions.set_index("position").reindex(range(len(train))).reset_index(drop=True)
    return train.info.assign(
        y=train.y,
        kept=np.isin(np.arange(len(train)), result.kept),
        cycle=by_row["cycle"].astype("Int64"),
        order=by_row["order"].astype("Int64"),
        score=by_row["score"] * scale**2,
    )
