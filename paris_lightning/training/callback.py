"""`PARISCallback`: prune when training ends, and offer the DataModule for the next cycle."""

import copy
import tempfile
import time
import uuid
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from pytorch_lightning import LightningModule, Trainer

from paris_lightning.basics import defaults
from paris_lightning.basics.tails import SIDES
from paris_lightning.errors import SettingError, UserError, choice, flag, number, share, whole
from paris_lightning.pruning.greedy import BLOCK_SIZE
from paris_lightning.pruning.influence import GRADIENT_RIDGE, influence_matrix, landmark_count
from paris_lightning.pruning.ridge import DEFAULT_RIDGE, WeightedRows
from paris_lightning.pruning.search import Strategy
from paris_lightning.training.batches import Target
from paris_lightning.training.criteria import Candidates, Deletion, find_criterion
from paris_lightning.training.datamodule import BY_TOKEN, PrunableDataModule
from paris_lightning.training.features import Head, Reader, find_head
from paris_lightning.training.gradients import choose_landmarks
from paris_lightning.training.networks.ensemble import Ensemble
from paris_lightning.training.packages import Callback
from paris_lightning.training.signals import pause_at_exit
from paris_lightning.training.stacked import StackedDataModule
from paris_lightning.training.state import Deletions, State

DEFAULT_RARITY = 0.9
"""α of the DenseWeight weights, where the search watches all validation rows."""


class PARISCallback(Callback):
    """After each fit, delete some of the training rows: by default, those that most harm the validation error.

    For that, the module's last layer is treated as a ridge regression on its penultimate features, read in
    eval mode from the weights that the module has when training ends. Targets are standardised.
    `rule`, `focus`, `hardest`, `solver`, `only_helpful`, `block_size` and `seed` are those of `prune`.

    Args:
        fraction: the share of the rows left that each fit deletes (at least one row).
        criterion: what chooses them: "deletion", "selection", "clusters", "error" or "random". It may also be your
            own function that gives each of the `Candidates` a score, or an object with such a method `scores`. The
            lowest scores are deleted. Only deletion needs a `head`, and only it reads the arguments from `gradients`
            on, apart from `side`.
        head: the name of the module's last `nn.Linear`, as in `named_modules()`.
        features: instead of `head`, a function of x, or the name of a method, that returns the
            penultimate features. With neither, the module's method `features` is used.
        target: the target's key or position in a batch, or a function of the batch, if it is not found by itself.
        forward: `forward(module, batch)` runs the module, if its inputs are not found by themselves.
        classes: whether the targets are classes. Without it, whole numbers are treated as a quantity.
        gradients: use each row's gradient with respect to all trainable weights as its features, projected to 256
            dimensions. No `head` is needed, but the module must have one output for each row.
        ridge: λ, or "estimate" for the paper's estimate from the head's own weights.
            None is 10, or 0.5 with `gradients`.
        rarity: α of the DenseWeight weights on the validation errors. None means 0.9 with
            focus "all" and 0, no weights, with "hardest".
        tail_weight: errors in the rarest tenth of the targets count this many times as much as others.
            It is ignored if the training labels look wrong: see `suspect_labels`.
        side: where that tenth lies: "low", "high" or "both".
        watch_training: add the errors on all of `train_set` to those watched. Where validation looks like
            training, that steadies the choice. It too is ignored if the labels look wrong.
        members: how many members of one of our ensembles supply features.
        vote: each of those members searches on its own, and the rows with the lowest sum of scores go.
            Cross-fitted members always vote, each steered by the rows that it holds out.

    Attributes:
        count: set it to delete exactly this many rows in the next fits, whatever `fraction` is.
        pruned_datamodule: after a fit, a new DataModule without the deleted rows.
        deletions: after a fit, what was deleted, with the scores and λ.
        suspect_labels: whether the first fit erred clearly more on its own training rows than on
            the validation rows. Weighting the tail would then keep wrong labels that point towards it.
    """

    retrain: Callable[[np.ndarray], Ensemble] | None = None  # see `Candidates`
    multiplicities: np.ndarray | None = None  # likewise
    limit = 1.0  # the greatest share that a fit deletes, unless `count` is set
    _is_wanted: Callable[[LightningModule], bool] | None = None  # lets `run_cycles` skip the last cycle's search

    def __init__(
        self,
        fraction: float = 0.13,
        *,
        criterion: Any = "deletion",
        head: str | None = None,
        features: str | Callable | None = None,
        target: Target | None = None,
        forward: Callable[[Any, Any], Any] | None = None,
        classes: bool = False,
        ridge: float | str | None = None,
        rule: str = "exact",
        focus: str = "hardest",
        hardest: int = 1,
        rarity: float | None = None,
        tail_weight: float = 1.0,
        side: str = "both",
        watch_training: bool = False,
        members: int = 1,
        vote: bool = False,
        solver: str = "cholesky",
        only_helpful: bool = False,
        block_size: int = BLOCK_SIZE,
        seed: int = 0,
        gradients: bool = False,
    ) -> None:
        if head is not None and features is not None:
            raise UserError("pass head or features, not both")
        if isinstance(ridge, str) and ridge != "estimate":
            raise SettingError("ridge", "a number above 0, or estimate", ridge)
        if flag("gradients", gradients) and ridge == "estimate":
            raise UserError("ridge='estimate' reads the last layer, and gradient features have none. Give a number")
        self.gradients = gradients
        if ridge is None:
            ridge = GRADIENT_RIDGE if gradients else DEFAULT_RIDGE
        self.fraction = share("fraction", fraction)
        self.head = head
        self.features = features
        self.target = target
        self.forward = forward
        self.classes = flag("classes", classes)
        self.side = choice("side", side, SIDES)
        self.members = whole("members", members)
        self.seed = whole("seed", seed, 0)
        self.ridge = None if ridge == "estimate" else number("ridge", ridge)
        if rarity is None:
            rarity = DEFAULT_RARITY if focus == "all" else 0.0
        deletion = Deletion(
            strategy=Strategy(rule, focus, hardest, solver, only_helpful, block_size),
            ridge=self.ridge,
            rarity=number("rarity", rarity, zero=True),
            tail_weight=number("tail_weight", tail_weight),
            watch_training=flag("watch_training", watch_training),
            members=self.members,
            vote=flag("vote", vote),
            gradients=gradients,
        )
        self.criterion = find_criterion(criterion, deletion)
        if self.criterion.needs_gradients and classes:
            raise UserError(f"criterion={self.criterion.name!r} needs a numeric target. For classes, choose another")
        self._losses: list[np.ndarray] = []
        self.progress: Callable[[int, int], None] | None = None
        self.count: int | None = None
        self._state = State()
        self._pruned: PrunableDataModule | None = None
        self._train_set: Any = None
        self._needs_check = False
        self._outcome_file = Path(tempfile.gettempdir(), f"paris-{uuid.uuid4().hex}.pt")

    @classmethod
    def for_ordinary_data(cls, **settings: Any) -> Self:
        """The callback for validation rows that are like the training rows, with the settings of `data=table`.

        `settings` are any arguments of the class, such as `head` and `side`, and replace those.
        """
        return cls(**defaults.read("tuned/table")["pruning"] | settings)

    @property
    def state(self) -> State:
        """The state after the latest fit. A fit that Lightning ran in new processes has left it in a file."""
        if self._outcome_file.exists():
            self._receive_outcome()
        return self._state

    def _send_outcome(self, data: PrunableDataModule) -> None:
        """Leave the state and the kept rows in a file, for the process that spawned this one."""
        assert self._pruned is not None
        outcome = self._state.save() | {"token": data.token, "kept": torch.tensor(self._pruned.kept)}
        self._outcome_file.touch(mode=0o600, exist_ok=False)
        with self._outcome_file.open("wb") as file:
            torch.save(outcome, file)
        self._outcome_file = self._outcome_file.with_suffix(".sent")  # this process must not take it back

    def _receive_outcome(self) -> None:
        """Take over the state that `_send_outcome` left, and prune this process's copy of the DataModule."""
        outcome = torch.load(self._outcome_file, weights_only=True)
        self._outcome_file.unlink()
        self._state = State.load(outcome)
        self._train_set = None
        self._pruned = None
        data = BY_TOKEN.get(outcome["token"])
        if data is not None:
            self._train_set = data.train_set
            removed = np.setdiff1d(data.kept, outcome["kept"].numpy())
            self._pruned = data.without(removed)

    @property
    def deletions(self) -> Deletions:
        return self.state.deletions

    @property
    def suspect_labels(self) -> bool:
        return self.state.suspect_labels

    @property
    def pruned_datamodule(self) -> PrunableDataModule:
        if self.state.finished and self._pruned is None:
            raise UserError("the DataModule that was pruned is not at hand. Keep it in a variable while it is fitted")
        if self._pruned is None:
            raise UserError("nothing is pruned yet. Call Trainer(callbacks=[this callback]).fit first")
        return self._pruned

    def state_dict(self) -> dict[str, Any]:
        return self.state.save()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        loaded = State.load(state_dict)
        if loaded.cycle >= self.state.cycle:
            self._state = replace(loaded, resumed=loaded.finished)
            self._train_set = None

    def __getstate__(self) -> dict[str, Any]:
        self._state = self.state
        injected = ("log", "log_dict")  # Lightning sets these at every fit, and they hold the whole module
        attributes = {name: value for name, value in self.__dict__.items() if name not in injected}
        return attributes | {"progress": None, "retrain": None, "_is_wanted": None}

    def reader(self, module: Any, data: PrunableDataModule) -> Reader:
        """How this callback reads a module's features, predictions and targets."""
        head = self._head(module, self.state.cycle, self.members)
        if isinstance(data, StackedDataModule):
            return Reader(module, data, head, target=1)
        target = self.state.target if self.target is None else self.target
        return Reader(module, data, head, target, self.forward, self.classes)

    def _head(self, module: Any, cycle: int = 0, members: int = 1) -> Head:
        needs_head = isinstance(self.criterion, Deletion) and not self.gradients
        is_named = self.head is not None or self.features is not None
        if not (needs_head or is_named or isinstance(module, Ensemble)):
            return Head(module)
        return find_head(module, self.head, self.features, cycle, members)

    def influence(self, module: LightningModule, data: PrunableDataModule, queries: Any = None) -> np.ndarray:
        """Each training row's influence on each query: how much higher the prediction is with that row than without.

        It is the exact effect on a ridge regression of the targets on the trained module's gradient features.

        Args:
            module: it has one output for each row.
            data: the rows that it trained on.
            queries: a Dataset whose rows are like `data.val_set`'s, which is the default. Their targets are not used.

        Returns:
            An array (queries, rows of `data.train_set`) in the targets' unit. A row that is not kept has 0.
        """
        queries = data.val_set if queries is None else queries
        attributing = copy.copy(self)
        attributing.gradients = True
        attributing.members = getattr(module, "ensemble_size", 1)
        reader = attributing.reader(module, data)
        if self.classes:
            raise UserError("influence needs a numeric target. Use a callback without classes=True")
        if reader.target is None:
            reader = reader.dry_run()

        rows = len(data.kept)
        landmarks = data.kept[choose_landmarks(rows, landmark_count(rows))]
        read = reader.gradient_features(landmarks)
        phi, y = read(data.train_set, data.kept)
        train = WeightedRows.of(phi, y - y.mean(), data.kept_weights)
        query_phi, _ = read(queries)
        result = np.zeros((len(queries), len(data.train_set)))
        result[:, data.kept] = influence_matrix(train, query_phi, GRADIENT_RIDGE)
        return result

    def scores(self, train: WeightedRows, watched: WeightedRows) -> np.ndarray | None:
        """Override this to replace deletion's rule: give each row of `train` a score, and the lowest go.

        Both sets have `features` (rows, width), standardised `targets` and `weights`. None leaves it to PARIS.
        """
        return None

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Refuse now what would otherwise fail after the training."""
        data = getattr(trainer, "datamodule", None)
        state = self.state
        if not isinstance(data, PrunableDataModule):
            raise UserError(
                "PARISCallback needs fit(model, datamodule=PrunableDataModule(train_set, val_set)), "
                "or PrunableDataModule.wrap(your_datamodule)"
            )
        if self._head(pl_module).weight is None and self.ridge is None:
            raise UserError(
                "ridge='estimate' reads the weights of a last layer with one output. Name that layer with head="
            )
        has_epoch_limit = trainer.max_epochs is not None and trainer.max_epochs >= 0
        if has_epoch_limit and trainer.current_epoch >= max(trainer.max_epochs or 0, 1):
            raise UserError("this Trainer has reached max_epochs and would train nothing. Use a new one each cycle")
        if trainer.world_size > 1:
            pause_at_exit()
        if state.resumed:  # the checkpoint was written after a fit's deletions
            data.kept = np.setdiff1d(data.kept, state.deletions.removed)
        self._pruned = data.without([]) if state.resumed else None
        self._state = replace(state, finished=False, resumed=False)
        self._needs_check = not isinstance(data, StackedDataModule)
        self._losses = []

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        """Check once that the module can be read. Only now has it had every hook in which it may set itself up."""
        if not self._needs_check:
            return
        self._needs_check = False
        data = trainer.datamodule  # type: ignore[attr-defined]
        reader = replace(self.reader(pl_module, data), target=self.target)  # forget where an earlier fit found it
        target = reader.dry_run().target
        self._state = replace(self._state, target=None if callable(target) else target)
        has_other_rows = self._train_set is not None and data.train_set is not self._train_set
        if has_other_rows:
            self._state = replace(self._state, targets=None)
        if self.criterion.needs_gradients:
            with torch.random.fork_rng(devices=[]):
                self.reader(pl_module, data).gradient_features(data.kept[: data.batch_size])

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Record each row's loss, if the criterion asks for that."""
        if not (self.criterion.needs_losses and trainer.is_global_zero):
            return
        rows = self._candidates(pl_module, trainer.datamodule)  # type: ignore[attr-defined]
        if isinstance(pl_module, Ensemble):  # its parameters are the best so far, and not the present ones
            rows.reader = replace(rows.reader, forward=lambda module, batch: module.current_outputs(batch[0]))
        with torch.random.fork_rng(devices=[]):
            self._losses.append(rows.squared_errors.astype(np.float32))

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Choose the rows on rank 0, send them to the other ranks, and build the pruned DataModule."""
        data: PrunableDataModule = trainer.datamodule  # type: ignore[attr-defined]
        self.on_train_batch_start(trainer, pl_module)
        count = self._count_to_delete(len(data.kept))
        start = time.perf_counter()
        deletions = Deletions()
        if count and trainer.is_global_zero and (self._is_wanted is None or self._is_wanted(pl_module)):
            deletions = self._choose(pl_module, data, count)
        deletions = replace(deletions, seconds=time.perf_counter() - start)
        state = replace(
            self._state, deletions=deletions, cycle=self._state.cycle + 1, epochs=trainer.current_epoch, finished=True
        )
        self._state = trainer.strategy.broadcast(state)
        self._pruned = data.without(self._state.deletions.removed)
        self._train_set = data.train_set
        is_spawned = hasattr(trainer.strategy.launcher, "_start_method")
        if trainer.is_global_zero and is_spawned:
            self._send_outcome(data)

    def _count_to_delete(self, rows: int) -> int:
        if self.count is not None:
            return self.count
        return min(deletion_count(rows, self.fraction), floor_share(rows, self.limit))

    def _candidates(self, module: LightningModule, data: PrunableDataModule) -> Candidates:
        return Candidates(
            self.reader(module, data),
            data.train_set,
            data.kept,
            self._state,
            self.side,
            seed=self.seed + self._state.cycle,
            progress=self.progress or (lambda done, count: None),
            retrain=self.retrain,
            multiplicities=self.multiplicities,
        )

    def _choose(self, module: LightningModule, data: PrunableDataModule, count: int) -> Deletions:
        """Let the criterion choose the `count` rows that go."""
        rows = self._candidates(module, data)
        rows.losses = np.array(self._losses) if self._losses else None
        criterion = self.criterion
        if isinstance(criterion, Deletion):
            criterion = replace(criterion, own_scores=self.scores)
        deletions = criterion.choose(rows, count)
        self._state = rows.state
        return deletions


def floor_share(rows: int, fraction: float) -> int:
    """⌊fraction · rows⌋, safe from rounding: 0.29 · 100 is 29, though the product of the floats is just below."""
    return int(fraction * rows + 1e-9)


def deletion_count(rows: int, fraction: float) -> int:
    """⌊fraction · rows⌋, at least one, but never the last row."""
    return min(max(1, floor_share(rows, fraction)), rows - 1)
