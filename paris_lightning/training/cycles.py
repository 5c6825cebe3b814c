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
from paris_lightning.training.callback import PARISCallback, deletion_count
from paris_lightning.training.controls import LinearlyMapped, check_controls, fit_controls
from paris_lightning.training.cycle_choice import CycleChoice
from paris_lightning.training.datamodule import PrunableDataModule
from paris_lightning.training.outputs import Outputs

MIN_RANKED_SHARE = 0.2
"""If the labels are suspect, the cycles go on until this share of the rows is ranked."""


@dataclass(frozen=True)
class CycleResult:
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


class _History:
    """Each cycle's errors on the rows that judge, and the choice among them."""

    def __init__(self, paris: PARISCallback, selection: CycleChoice, patience: int | None) -> None:
        self.paris = paris
        self.selection = selection
        self.patience = patience
        self.errors: list[np.ndarray] = []

    def add(self, predictions: np.ndarray, targets: np.ndarray) -> None:
        if not self.errors:
            seen = self.paris.state.targets
            self.outputs = Outputs(targets if seen is None else seen, self.paris.classes, self.paris.side)
        tail = self.outputs.tail(targets)
        self.tail = tail if tail.any() else ~tail
        predictions, self.targets = self.outputs.compared(predictions, targets)
        if not np.isfinite((predictions - self.targets) ** 2).all():
            raise UserError(f"the predictions turned NaN in cycle {len(self.errors)}. Lower the learning rate")
        self.errors.append(predictions - self.targets)

    def scores(self, errors: np.ndarray) -> dict[str, float]:
        squares = errors**2
        return {"val_rmse": float(np.sqrt(squares.mean())), "val_tail_rmse": float(np.sqrt(squares[self.tail].mean()))}

    def choice(self) -> int:
        if self.paris.suspect_labels and self.selection.select == "tail":
            self.selection = replace(self.selection, select="best")
        return self.selection.choose(np.array(self.errors), self.targets, self.tail)

    def is_out_of_patience(self, chosen: int, pruned: float) -> bool:
        still_ranking = self.paris.suspect_labels and pruned < MIN_RANKED_SHARE
        return self.patience is not None and len(self.errors) - 1 - chosen >= self.patience and not still_ranking

    def goes_on(self, judge: Callable, pruned: float, module: LightningModule) -> bool:
        """Judge a cycle as soon as it has trained, and say whether another will follow."""
        self.add(*judge(module))
        return not self.is_out_of_patience(self.choice(), pruned)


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
        module: its output must be the predictions; for classes, logits or probabilities.
        trainer: makes a new Trainer for each cycle; `paris` joins its callbacks, if it is not among them.
        select: "best" has the lowest RMSE (of standardised outputs if there are several; of probabilities for classes),
            "smallest" the fewest rows within `tolerance` of
            that RMSE, and "last" is the last. "tail" has the lowest RMSE in the rarest tenth, on the
            callback's `side`, among the cycles whose overall RMSE is within `tradeoff` of the lowest.
            Or a function that gives the cycle, from the predictions (cycles, rows) and the targets.
        patience: stop once the choice has not changed for this many cycles.
            If the callback suspects the labels, "tail" acts as "best", and patience waits until a
            fifth of the rows are gone, so that `deletions` ranks enough of them.
        fresh: start each cycle from new weights (`reset_parameters`) and not from the last cycle's.
        judge_set: the rows on which cycles are compared; `data.val_set` if not given. Rows that
            steered the pruning flatter it. Or a function of the module that gives predictions and targets.
        on_cycle: called with each line of `CycleResult.cycles`.
        controls: also try what else could explain a gain: as much training with "no pruning", "random pruning" of as
            many rows, a "linear map" of the unpruned module fitted on the steering rows, and training with those
            "trusted rows added". The last two are flattered unless `judge_set` holds other rows than they do.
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
    progress = paris.progress
    paris = copy.copy(paris)
    paris.progress = progress
    paris.count = None
    paris.limit = max_pruned
    history = _History(paris, selection, patience)
    lines = []
    states = []
    deleted = []
    with data.held_open():
        for cycle in itertools.count():
            start = time.perf_counter()
            if fresh and cycle:
                reset(module)
            fitter = trainer()
            _attach(paris, fitter)
            signals.fit(fitter, module, data)
            if not cycle:  # only now is a wrapped DataModule sure to have been set up
                data.trainer = data.trainer or fitter
                first_data = data
                all_rows = data.kept
                judge_set = data.val_set if judge_set is None else judge_set
                is_rare = _mark_tail(paris, fitter.lightning_module, data)
                counts = [*schedule(len(all_rows), paris.fraction, max_pruned), 0]
            is_function = callable(judge_set) and not hasattr(judge_set, "__getitem__")
            if len(history.errors) == cycle:  # unless it was judged before its search
                reader = None if is_function else paris.reader(fitter.lightning_module, data)
                history.add(*(judge_set(module) if reader is None else reader.predictions(judge_set)))
            last_deletions = paris.deletions
            lines.append(
                {
                    "cycle": cycle,
                    "rows": len(data.kept),
                    "pruned_fraction": 1 - len(data.kept) / len(all_rows),
                    "lambda": last_deletions.ridge,
                    "lambda_floored": last_deletions.ridge_floored,
                    **history.scores(history.errors[-1]),
                    "epochs": paris.state.epochs,
                    "seconds": time.perf_counter() - start,
                    "prune_seconds": last_deletions.seconds,
                    "tail_rows": int(is_rare[data.kept].sum()),
                    "fine_tuned": cycle > 0 and not fresh,
                }
            )
            states.append({name: value.detach().cpu().clone() for name, value in module.state_dict().items()})
            deleted.append(
                pd.DataFrame(
                    {"position": last_deletions.removed, "cycle": cycle + 1, "score": last_deletions.delta_loss}
                )
            )
            if on_cycle:
                on_cycle(lines[-1])
            data = paris.pruned_datamodule
            chosen = fitter.strategy.broadcast(history.choice())
            found_nothing = len(last_deletions.removed) == 0 and np.isfinite(last_deletions.ridge)
            if found_nothing or not counts[cycle] or history.is_out_of_patience(chosen, lines[-1]["pruned_fraction"]):
                break
            paris.count = counts[cycle + 1]
            if is_function and patience is not None and fitter.world_size == 1:
                paris._is_wanted = partial(history.goes_on, judge_set, 1 - len(data.kept) / len(all_rows))

    cycles = pd.DataFrame(lines)
    deletions = pd.concat(deleted, ignore_index=True)
    deletions = deletions[deletions["cycle"] < len(lines)]  # no cycle trained without the later ones
    cycles["chosen"] = cycles["cycle"] == chosen
    module.load_state_dict(states[chosen])
    kept = np.setdiff1d(all_rows, deletions["position"][deletions["cycle"] <= chosen])
    result = CycleResult(chosen, kept, cycles, deletions, states[0], states[-1], paris.suspect_labels)
    if not controls:
        return result
    (unpruned := copy.deepcopy(module)).load_state_dict(states[0])
    gone = (-cycles["rows"].diff()[1 : chosen + 1]).astype(int).tolist()
    modules = fit_controls(unpruned, first_data, paris, trainer, gone, reset if fresh else lambda _: None)
    for control in modules.values():
        network = control.module if isinstance(control, LinearlyMapped) else control
        predictions, targets = judge_set(network) if is_function else paris.reader(network, data).predictions(judge_set)
        history.add(control.of(predictions) if isinstance(control, LinearlyMapped) else predictions, targets)
    errors = [history.errors[chosen], *history.errors[len(lines) :]]
    table = pd.DataFrame(map(history.scores, errors), pd.Index(["paris", *modules], name="model"))
    return replace(result, controls=table, control_modules=modules)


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
    floor = max(1, rows - int(max_pruned * rows + 1e-9))
    counts = []
    while rows > floor:
        counts.append(min(deletion_count(rows, fraction), rows - floor))
        rows -= counts[-1]
    return counts


def reset(module: nn.Module) -> None:
    """Draw new weights for every layer that has `reset_parameters`."""
    for layer in module.modules():
        if callable(reset_parameters := getattr(layer, "reset_parameters", None)):
            reset_parameters()
