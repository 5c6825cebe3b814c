"""The outer cycles: train, prune, train again, and choose the cycle to keep."""

import copy
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pytorch_lightning import LightningModule, Trainer
from torch import Tensor, nn

from paris_lightning.errors import UserError, flag, share, whole
from paris_lightning.training import signals
from paris_lightning.training.callback import PARISCallback, deletion_count, floor_share
from paris_lightning.training.controls import LinearlyMapped, check_controls, fit_controls
from paris_lightning.training.cycle_choice import CycleChoice
from paris_lightning.training.datamodule import PrunableDataModule
from paris_lightning.training.outputs import Outputs

MIN_RANKED_SHARE = 0.2
"""If the labels are suspect, the cycles go on until this share of the rows is ranked."""


@dataclass(frozen=True)
class CycleResult:
    """What `run_cycles` did, and which cycle it chose."""

    chosen: int
    """The cycle whose weights the module now has. Cycle 0 trained on every row."""
    kept: np.ndarray
    """The positions in `train_set` that it trained on."""
    cycles: pd.DataFrame
    """A line for each cycle: its rows, those of the tail among them, λ, validation errors, and seconds.

    Where `fine_tuned` is true, the errors are those of weights that have also seen the deleted rows.
    """
    deletions: pd.DataFrame
    """A line for each deleted row, in order: `position`, `score`, and the first `cycle` without it."""
    unpruned_state: dict[str, Tensor]
    """The module's `state_dict` after cycle 0."""
    last_state: dict[str, Tensor]
    """The module's `state_dict` after the last cycle."""
    suspect_labels: bool
    """See `PARISCallback`."""
    controls: pd.DataFrame | None = None
    """With `controls=True`, the errors on the `judge_set` of "paris" and of each control, which name its lines."""
    control_modules: dict[str, nn.Module] = field(default_factory=dict)
    """Those controls' trained modules, to score on your test rows."""


@dataclass(frozen=True)
class _Judge:
    """Gives the predictions and the targets on which modules are compared. `run_cycles` documents `judge_set`."""

    paris: PARISCallback
    judge_set: Any

    @property
    def is_function(self) -> bool:
        return callable(self.judge_set) and not hasattr(self.judge_set, "__getitem__")

    def predict(self, module: nn.Module, data: PrunableDataModule) -> tuple[np.ndarray, np.ndarray]:
        if self.is_function:
            return self.judge_set(module)
        return self.paris.reader(module, data).predictions(self.judge_set)


class _History:
    """Each cycle's errors on the rows that judge, and the choice among them."""

    def __init__(self, paris: PARISCallback, selection: CycleChoice, patience: int | None) -> None:
        self.paris = paris
        self.selection = selection
        self.patience = patience
        self.errors: list[np.ndarray] = []

    def add(self, predictions: np.ndarray, targets: np.ndarray) -> None:
        if not self.errors:
            train_targets = self.paris.state.targets
            reference = targets if train_targets is None else train_targets
            self.outputs = Outputs(reference, self.paris.classes, self.paris.side)
        tail = self.outputs.tail(targets)
        self.tail = tail if tail.any() else np.ones_like(tail)
        predictions, self.targets = self.outputs.to_common_scale(predictions, targets)
        errors = predictions - self.targets
        if not np.isfinite(errors**2).all():
            raise UserError(f"the predictions turned NaN in cycle {len(self.errors)}. Lower the learning rate")
        self.errors.append(errors)

    def scores(self, errors: np.ndarray) -> dict[str, float]:
        squares = errors**2
        return {"val_rmse": float(np.sqrt(squares.mean())), "val_tail_rmse": float(np.sqrt(squares[self.tail].mean()))}

    def choose(self) -> int:
        if self.paris.suspect_labels and self.selection.select == "tail":
            self.selection = replace(self.selection, select="best")
        return self.selection.choose(np.array(self.errors), self.targets, self.tail)

    def is_out_of_patience(self, chosen: int, pruned: float) -> bool:
        if self.patience is None:
            return False
        cycles_since_chosen = len(self.errors) - 1 - chosen
        still_ranking = self.paris.suspect_labels and pruned < MIN_RANKED_SHARE
        return cycles_since_chosen >= self.patience and not still_ranking

    def goes_on(self, judge: Callable, pruned: float, module: LightningModule) -> bool:
        """Judge a cycle as soon as it has trained, and say whether another will follow."""
        self.add(*judge(module))
        return not self.is_out_of_patience(self.choose(), pruned)


class _Record:
    """Each cycle's line of `CycleResult.cycles`, its weights and its deletions. It is made after the first fit."""

    def __init__(self, paris: PARISCallback, module: LightningModule, data: PrunableDataModule, fresh: bool) -> None:
        self.paris = paris
        self.fresh = fresh
        self.all_rows = data.kept
        self.is_rare = _mark_tail(paris, module, data)
        self.lines: list[dict[str, Any]] = []
        self.states: list[dict[str, Tensor]] = []
        self.deletions: list[pd.DataFrame] = []

    def pruned_fraction(self, data: PrunableDataModule) -> float:
        return 1 - len(data.kept) / len(self.all_rows)

    def add(self, module: nn.Module, data: PrunableDataModule, scores: dict[str, float], seconds: float) -> None:
        """Record the cycle that has just trained `module` on `data`."""
        cycle = len(self.lines)
        deletions = self.paris.deletions
        line = {
            "cycle": cycle,
            "rows": len(data.kept),
            "pruned_fraction": self.pruned_fraction(data),
            "lambda": deletions.ridge,
            "lambda_floored": deletions.ridge_floored,
            **scores,
            "epochs": self.paris.state.epochs,
            "seconds": seconds,
            "prune_seconds": deletions.seconds,
            "tail_rows": int(self.is_rare[data.kept].sum()),
            "fine_tuned": cycle > 0 and not self.fresh,
        }
        self.lines.append(line)
        self.states.append({name: value.detach().cpu().clone() for name, value in module.state_dict().items()})
        deleted = {"position": deletions.removed, "cycle": cycle + 1, "score": deletions.delta_loss}
        self.deletions.append(pd.DataFrame(deleted))

    def result(self, chosen: int) -> CycleResult:
        cycles = pd.DataFrame(self.lines)
        cycles["chosen"] = cycles["cycle"] == chosen
        deletions = pd.concat(self.deletions, ignore_index=True)
        deletions = deletions[deletions["cycle"] < len(cycles)]  # no cycle trained without the later ones
        deleted_before_chosen = deletions.loc[deletions["cycle"] <= chosen, "position"]
        return CycleResult(
            chosen=chosen,
            kept=np.setdiff1d(self.all_rows, deleted_before_chosen),
            cycles=cycles,
            deletions=deletions,
            unpruned_state=self.states[0],
            last_state=self.states[-1],
            suspect_labels=self.paris.suspect_labels,
        )


def run_cycles(
    module: LightningModule,
    data: PrunableDataModule,
    paris: PARISCallback,
    trainer: Callable[[], Trainer],
    *,
    max_pruned: float = 0.75,
    select: str | Callable[[np.ndarray, np.ndarray], int] = "best",
    tolerance: float = 0.02,
    tradeoff: float = 0.025,
    patience: int | None = None,
    fresh: bool = False,
    judge_set: Any = None,
    on_cycle: Callable[[dict[str, Any]], None] | None = None,
    controls: bool = False,
) -> CycleResult:
    """Train and prune in turn until `max_pruned` of the rows are gone. `module` ends as the chosen cycle.

    Args:
        module: its output must be the predictions, or for classes the logits or probabilities.
        data: the training and validation rows.
        paris: the callback that prunes after each cycle.
        trainer: makes a new Trainer for each cycle. `paris` joins its callbacks, if it is not among them.
        max_pruned: the largest share of the rows that is deleted over all cycles.
        select: which cycle to keep. "best" has the lowest RMSE, "smallest" has the fewest rows, "tail" has the lowest
            RMSE in the rarest tenth on the callback's `side`, and "last" is the last. It may also be a function that
            gives the cycle, from the predictions (cycles, rows) and the targets. The RMSE is that of standardised
            outputs if there are several, and that of probabilities for classes.
        tolerance: "smallest" chooses among the cycles whose RMSE is within this share of the lowest.
        tradeoff: "tail" chooses among the cycles whose RMSE is within this share of the lowest.
        patience: stop once the choice has not changed for this many cycles.
            If the callback suspects the labels, "tail" acts as "best", and patience waits until a
            fifth of the rows are gone, so that `deletions` ranks enough of them.
        fresh: start each cycle from new weights (`reset_parameters`) and not from the last cycle's.
        judge_set: the rows on which cycles are compared, or a function of the module that gives predictions and
            targets. The default is `data.val_set`, but a cycle looks too good on rows that steered its pruning.
        on_cycle: called with each line of `CycleResult.cycles`.
        controls: also try four simpler things that could explain a gain. They are as much training with "no pruning",
            "random pruning" of as many rows, a "linear map" of the unpruned module fitted on the steering rows, and
            training with those "trusted rows added". The last two look too good unless `judge_set` has other rows.
    """
    selection = check_settings(
        max_pruned=max_pruned,
        fresh=fresh,
        patience=patience,
        side=paris.side,
        select=select,
        tolerance=tolerance,
        tradeoff=tradeoff,
    )
    if flag("controls", controls):
        check_controls(paris, data)
    paris = _copy_for_cycles(paris, max_pruned)
    history = _History(paris, selection, patience)
    first_data = data
    with data.held_open():
        for cycle in itertools.count():
            start = time.perf_counter()
            if fresh and cycle > 0:
                reset(module)
            fitter = trainer()
            _attach(paris, fitter)
            signals.fit(fitter, module, data)
            if cycle == 0:  # only now is a wrapped DataModule sure to have been set up
                data.trainer = data.trainer or fitter
                judge = _Judge(paris, data.val_set if judge_set is None else judge_set)
                record = _Record(paris, fitter.lightning_module, data, fresh)
                counts = [*schedule(len(data.kept), paris.fraction, max_pruned), 0]

            if len(history.errors) == cycle:  # unless `goes_on` judged it before its search
                judged = module if judge.is_function else fitter.lightning_module  # they differ under torch.compile
                history.add(*judge.predict(judged, data))
            record.add(module, data, history.scores(history.errors[-1]), seconds=time.perf_counter() - start)
            deletions = paris.deletions
            pruned = record.pruned_fraction(data)
            if on_cycle:
                on_cycle(record.lines[-1])

            data = paris.pruned_datamodule
            chosen = fitter.strategy.broadcast(history.choose())
            found_nothing = len(deletions.removed) == 0 and np.isfinite(deletions.ridge)  # only a search sets λ
            if found_nothing or counts[cycle] == 0 or history.is_out_of_patience(chosen, pruned):
                break
            paris.count = counts[cycle + 1]
            if judge.is_function and patience is not None and fitter.world_size == 1:
                paris._is_wanted = partial(history.goes_on, judge.judge_set, record.pruned_fraction(data))

    module.load_state_dict(record.states[chosen])
    result = record.result(chosen)
    if not controls:
        return result
    unpruned = copy.deepcopy(module)
    unpruned.load_state_dict(result.unpruned_state)
    rows_by_cycle = result.cycles["rows"].to_numpy()[: chosen + 1]
    deleted_by_cycle = (-np.diff(rows_by_cycle)).tolist()
    restart = reset if fresh else lambda _: None
    modules = fit_controls(unpruned, first_data, paris, trainer, deleted_by_cycle, restart)
    table = _score_controls(modules, judge, data, history, chosen)
    return replace(result, controls=table, control_modules=modules)


def _copy_for_cycles(paris: PARISCallback, max_pruned: float) -> PARISCallback:
    """Copy the callback, so that the cycles leave the user's own as it is."""
    own = copy.copy(paris)
    own.progress = paris.progress  # `__getstate__` drops it
    own.count = None
    own.limit = max_pruned
    return own


def _score_controls(
    modules: dict[str, nn.Module], judge: _Judge, data: PrunableDataModule, history: _History, chosen: int
) -> pd.DataFrame:
    """Make the table `CycleResult.controls`."""
    scores = [history.scores(history.errors[chosen])]
    for control in modules.values():
        if isinstance(control, LinearlyMapped):
            predictions, targets = judge.predict(control.module, data)
            predictions = control.map_predictions(predictions)
        else:
            predictions, targets = judge.predict(control, data)
        history.add(predictions, targets)
        scores.append(history.scores(history.errors[-1]))
    return pd.DataFrame(scores, index=pd.Index(["paris", *modules], name="model"))


def _mark_tail(paris: PARISCallback, module: LightningModule, data: PrunableDataModule) -> np.ndarray:
    """A mask over `train_set` of the rarest tenth of the rows that are left."""
    targets = paris.reader(module, data).targets(data.train_set, data.kept)
    is_rare = np.zeros(len(data.train_set), bool)
    is_rare[data.kept] = Outputs(targets, paris.classes, paris.side).tail(targets)
    return is_rare


def _attach(paris: PARISCallback, trainer: Any) -> None:
    """Add `paris` to the Trainer, in place of any PARISCallback that it holds, so that a cycle prunes once."""
    callbacks = trainer.callbacks
    first = next((place for place, held in enumerate(callbacks) if isinstance(held, PARISCallback)), len(callbacks))
    later = [callback for callback in callbacks[first:] if not isinstance(callback, PARISCallback)]
    trainer.callbacks = [*callbacks[:first], paris, *later]


def check_settings(
    *, max_pruned: float, fresh: bool, patience: int | None, side: str = "both", **rest: Any
) -> CycleChoice:
    """Check the arguments of `run_cycles`, and return its rule for choosing a cycle."""
    share("max_pruned", max_pruned)
    flag("fresh", fresh)
    if patience is not None:
        whole("patience", patience)
    return CycleChoice(side=side, **rest)


def schedule(rows: int, fraction: float, max_pruned: float) -> list[int]:
    """How many rows each cycle deletes. The last stops at exactly ⌊max_pruned · rows⌋ gone."""
    fewest = max(1, rows - floor_share(rows, max_pruned))
    counts = []
    while rows > fewest:
        counts.append(min(deletion_count(rows, fraction), rows - fewest))
        rows -= counts[-1]
    return counts


def reset(module: nn.Module) -> None:
    """Draw new weights for every layer that has `reset_parameters`."""
    for layer in module.modules():
        reset_parameters = getattr(layer, "reset_parameters", None)
        if callable(reset_parameters):
            reset_parameters()
