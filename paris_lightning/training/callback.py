"""`PARISCallback`: prune when training ends, and offer the DataModule for the next cycle."""

import copy
import tempfile
import time
import uuid
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningModule, Trainer

from paris_lightning.errors import SettingError, UserError, choice, flag, number, share, whole
from paris_lightning.models.ensemble import Ensemble
from paris_lightning.pruning.greedy import BLOCK_SIZE, prune
from paris_lightning.pruning.influence import GRADIENT_RIDGE, landmark_count, many_pushes
from paris_lightning.pruning.ridge import DEFAULT_RIDGE, RIDGE_FLOOR, RidgeFit, WeightedRows, estimate_ridge
from paris_lightning.pruning.search import Strategy
from paris_lightning.tails import SIDES
from paris_lightning.training.batches import Target
from paris_lightning.training.datamodule import BY_TOKEN, PrunableDataModule
from paris_lightning.training.features import Head, Reader, find_head
from paris_lightning.training.gradients import spread_over
from paris_lightning.training.outputs import Outputs
from paris_lightning.training.packages import Callback
from paris_lightning.training.signals import pause_at_exit
from paris_lightning.training.stacked import CrossFitDataModule, StackedDataModule
from paris_lightning.training.state import Deletions, State

PRUNING_LANDMARKS = 256
"""The width of the gradient features in a search, each step of which takes a product with all of them."""


class PARISCallback(Callback):
    """After each fit, delete the training rows that most harm the validation error.

    The module's last layer is treated as a ridge regression on its penultimate features, read in
    eval mode from the weights that the module has when training ends. Targets are standardised.
    `rule`, `focus`, `hardest`, `solver`, `only_helpful`, `block_size` and `seed` are those of `prune`.

    Args:
        fraction: the share of the rows left that each fit deletes (at least one row).
        head: the name of the module's last `nn.Linear`, as in `named_modules()`.
        features: instead of `head`, a function of x, or the name of a method, that returns the
            penultimate features. With neither, the module's method `features` is used.
        target: the target's key or position in a batch, or a function of the batch, where it is not plain.
        forward: `forward(module, batch)` runs the module, where its inputs are not plain.
        classes: the targets are classes. Without it, whole numbers too are a quantity.
        gradients: the features are each row's gradient by all weights that train, so no `head` is needed.
            They are projected to 256 dimensions.
        ridge: λ, or "estimate" for the paper's estimate from the head's own weights.
            None is 10, or 0.5 with `gradients`.
        rarity: α of the DenseWeight weights on the validation errors. None means 0.9 with
            focus "all" and 0, no weights, with "hardest".
        tail_weight: errors in the rarest tenth of the targets count this many times as much as others.
            It is set aside if the training labels look wrong: see `suspect_labels`.
        side: where that tenth lies: "low", "high" or "both".
        watch_training: add the errors on all of `train_set` to those watched. Where validation looks like
            training, that steadies the choice. It too is set aside if the labels look wrong.
        members: how many members of one of our ensembles supply features.
        vote: each of those members searches on its own, and the rows with the lowest sum of scores go.
            Cross-fitted members always vote, each steered by the rows that it holds out.

    Attributes:
        count: set it to delete exactly so many rows in the next fits, whatever `fraction` is.
        pruned_datamodule: after a fit, a new DataModule without the deleted rows.
        deletions: after a fit, what was deleted, with the scores and λ.
        suspect_labels: whether the first fit erred clearly more on its own training rows than on
            the validation rows. Weighting the tail would then keep wrong labels that point towards it.
    """

    gradients = False
    limit = 1.0  # the greatest share that a fit deletes, unless `count` is set
    _is_wanted: Callable[[LightningModule], bool] | None = None  # by this, `run_cycles` spares a search at its end

    def __init__(
        self,
        fraction: float = 0.13,
        *,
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
        self.fraction, self.head, self.features = share("fraction", fraction), head, features
        self.ridge = None if ridge == "estimate" else number("ridge", ridge)
        self.strategy = Strategy(rule, focus, hardest, solver, only_helpful, block_size)
        self.rarity = (0.9 if focus == "all" else 0.0) if rarity is None else number("rarity", rarity, zero=True)
        self.tail_weight, self.side = number("tail_weight", tail_weight), choice("side", side, SIDES)
        self.watch_training, self.vote = flag("watch_training", watch_training), flag("vote", vote)
        self.members, self.seed = whole("members", members), whole("seed", seed, 0)
        self.target, self.forward, self.classes = target, forward, flag("classes", classes)
        self.progress: Callable[[int, int], None] | None = None
        self.count: int | None = None
        self._state = State()
        self._pruned: PrunableDataModule | None = None
        self._train_set: Any = None
        self._needs_check = False
        self._outcome_file = Path(tempfile.gettempdir(), f"paris-{uuid.uuid4().hex}.pt")

    @property
    def state(self) -> State:
        """The state after the latest fit. A fit that Lightning ran in new processes has left it in a file."""
        if self._outcome_file.exists():
            sent = torch.load(self._outcome_file, weights_only=True)
            self._outcome_file.unlink()
            self._state, data = State.load(sent), BY_TOKEN.get(sent["token"])
            self._train_set = data and data.train_set
            self._pruned = data and data.without(np.setdiff1d(data.kept, sent["kept"].numpy()))
        return self._state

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
            self._state, self._train_set = replace(loaded, resumed=loaded.finished), None

    def __getstate__(self) -> dict[str, Any]:
        self._state = self.state
        injected = ("log", "log_dict")  # Lightning sets these at every fit, and they hold the whole module
        return {name: value for name, value in self.__dict__.items() if name not in injected} | dict.fromkeys(
            ("progress", "_is_wanted")
        )

    def reader(self, module: Any, data: PrunableDataModule) -> Reader:
        """How this callback reads a module's features, predictions and targets."""
        head = self._head(module, self.state.cycle, self.members)
        if isinstance(data, StackedDataModule):
            return Reader(module, data, head, 1)
        return Reader(
            module, data, head, self.state.target if self.target is None else self.target, self.forward, self.classes
        )

    def _head(self, module: Any, cycle: int = 0, members: int = 1) -> Head:
        if self.gradients and self.head is None and self.features is None and not isinstance(module, Ensemble):
            return Head(module)
        return find_head(module, self.head, self.features, cycle, members)

    def influence(self, module: LightningModule, data: PrunableDataModule, queries: Any = None) -> np.ndarray:
        """Each training row's push on each query: how much higher its prediction is with that row than without it.

        It is the exact effect on a ridge regression of the targets on the trained module's gradient features.

        Args:
            module: it has one output for each row.
            data: the rows that it trained on.
            queries: a Dataset whose rows are like `data.val_set`'s, which is the default. Their targets are not used.

        Returns:
            An array (queries, rows of `data.train_set`) in the targets' unit. A row that is not kept has 0.
        """
        attributing, queries = copy.copy(self), data.val_set if queries is None else queries
        attributing.gradients, attributing.members = True, getattr(module, "ensemble_size", 1)
        reader = attributing.reader(module, data)
        if self.classes:
            raise UserError("influence needs a numeric target. Use a callback without classes=True")
        reader = reader if reader.target is not None else reader.checked()
        features = reader.gradient_features(data.kept[spread_over(len(data.kept), landmark_count(len(data.kept)))])
        (phi, y), result = features(data.train_set, data.kept), np.zeros((len(queries), len(data.train_set)))
        train = WeightedRows.of(phi, y - y.mean(), None if data.weights is None else data.weights[data.kept])
        result[:, data.kept] = many_pushes(train, features(queries)[0], GRADIENT_RIDGE)
        return result

    def scores(self, train: WeightedRows, watched: WeightedRows) -> np.ndarray | None:
        """Override this for a pruning rule of your own: give each row of `train` a score, and the lowest go.

        Both sets have `features` (rows, width), standardised `targets` and `weights`. None leaves it to PARIS.
        """
        return None

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Refuse now what would otherwise fail after the training."""
        data, state = getattr(trainer, "datamodule", None), self.state
        if not isinstance(data, PrunableDataModule):
            raise UserError(
                "PARISCallback needs fit(model, datamodule=PrunableDataModule(train_set, val_set)), "
                "or PrunableDataModule.wrap(your_datamodule)"
            )
        if self._head(pl_module).weight is None and self.ridge is None:
            raise UserError(
                "ridge='estimate' reads the weights of a last layer with one output. Name that layer with head="
            )
        if trainer.max_epochs is not None and 0 <= trainer.max_epochs <= trainer.current_epoch > 0:
            raise UserError("this Trainer has reached max_epochs and would train nothing. Use a new one each cycle")
        if trainer.world_size > 1:
            pause_at_exit()
        if state.resumed:  # the checkpoint was written after a fit's deletions
            data.kept = np.setdiff1d(data.kept, state.deletions.removed)
        self._pruned = data.without([]) if state.resumed else None
        self._state = replace(state, finished=False, resumed=False)
        self._needs_check = not isinstance(data, StackedDataModule)

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        """Check once that the module can be read. Only now has it had every hook in which it may set itself up."""
        if self._needs_check:
            self._needs_check, data = False, trainer.datamodule  # type: ignore[attr-defined]
            found = replace(self.reader(pl_module, data), target=self.target).checked().target
            self._state = replace(self._state, target=None if callable(found) else found)
            if data.train_set is not self._train_set and self._train_set is not None:
                self._state = replace(self._state, targets=None)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Choose the rows on rank 0, send them to the other ranks, and build the pruned DataModule."""
        data: PrunableDataModule = trainer.datamodule  # type: ignore[attr-defined]
        self.on_train_batch_start(trainer, pl_module)
        count = min(deletion_count(len(data.kept), self.fraction), int(self.limit * len(data.kept) + 1e-9))
        count = count if self.count is None else self.count
        start, deletions = time.perf_counter(), Deletions()
        if count and trainer.is_global_zero and (self._is_wanted is None or self._is_wanted(pl_module)):
            deletions = self._choose(pl_module, data, count)
        deletions = replace(deletions, seconds=time.perf_counter() - start)
        state = replace(
            self._state, deletions=deletions, cycle=self._state.cycle + 1, epochs=trainer.current_epoch, finished=True
        )
        self._state = trainer.strategy.broadcast(state)
        self._pruned, self._train_set = data.without(self._state.deletions.removed), data.train_set
        if trainer.is_global_zero and hasattr(trainer.strategy.launcher, "_start_method"):
            self._outcome_file.touch(0o600, exist_ok=False)
            with self._outcome_file.open("wb") as out:
                torch.save(self._state.save() | {"token": data.token, "kept": torch.tensor(self._pruned.kept)}, out)
            self._outcome_file = self._outcome_file.with_suffix(".sent")  # this process must not take it back

    def _choose(self, module: LightningModule, data: PrunableDataModule, count: int) -> Deletions:
        """Choose `count` rows, by one search or by a vote among the members whose turn it is."""
        if not (isinstance(module, Ensemble) and (self.vote or isinstance(data, CrossFitDataModule))):
            return self._search(self.reader(module, data), count)
        size, ballots = min(self.members, module.ensemble_size), []
        for member in (self._state.cycle * size + np.arange(size)) % module.ensemble_size:
            member_data = data.for_member(member) if isinstance(data, CrossFitDataModule) else data
            reader = replace(self.reader(module, member_data), head=find_head(module, None, None, member))
            ballots.append(self._search(reader, min(count, len(member_data.kept) - 1)))
        return _tally(ballots, count)

    def _search(self, reader: Reader, count: int) -> Deletions:
        """Read the features of the training and the steering rows, and run `prune` on them."""
        data, head = reader.data, reader.head
        watch_all = self.watch_training and not self.suspect_labels  # then deleted rows are watched too
        rows = data.unpruned if watch_all else data.kept
        features: Callable[..., tuple[np.ndarray, np.ndarray]] = reader.features
        if self.gradients:
            features = reader.gradient_features(data.kept[spread_over(len(data.kept), PRUNING_LANDMARKS)])
        seen = phi, y = features(data.train_set, rows)
        if watch_all:
            phi, y = (values[np.searchsorted(rows, data.kept)] for values in seen)
        val_phi, val_y = features(data.steer_set)
        weights = None if data.weights is None else data.weights[data.kept]
        if self._state.targets is None:  # rarity and scale stay as they were before any pruning
            suspect = y.ndim == 1 and not self.classes and _fits_training_rows_worse(phi, y, val_phi, val_y)
            self._state = replace(self._state, targets=y, suspect_labels=suspect)
        assert self._state.targets is not None
        outputs = Outputs(self._state.targets, self.classes, self.side)
        if watch_all and not self.suspect_labels:
            val_phi, val_y = np.concatenate([seen[0], val_phi]), np.concatenate([seen[1], val_y])
        ridge = self.ridge
        if ridge is None:
            assert head.weight is not None
            head_weights = head.weight.cpu().double().numpy()
            ridge = estimate_ridge(WeightedRows.of(phi[:, :-1], y, weights), head_weights, head.bias)
        val_weights = outputs.weights(val_y, 1 if self.suspect_labels else self.tail_weight, self.rarity)
        if isinstance(data, StackedDataModule) and len(data.train_set.tensors) > 2:  # the user weights the rows
            val_weights *= np.r_[data.train_set.tensors[2][rows], data.steer_set.tensors[2]][-len(val_y) :]
        y, val_y = outputs.standardised(y), outputs.standardised(val_y)
        scores = self.scores(WeightedRows.of(phi, y, weights), WeightedRows.of(val_phi, val_y, val_weights))
        if scores is not None:
            return _lowest(data.kept, scores, count)
        result = prune(
            phi,
            y,
            val_phi,
            val_y,
            count=count,
            ridge=ridge,
            weights=weights,
            val_weights=val_weights,
            seed=self.seed + self._state.cycle,
            progress=lambda done: self.progress(done, count) if self.progress else None,
            **asdict(self.strategy),
        )
        floored = self.ridge is None and ridge == RIDGE_FLOOR
        unit = 1 if outputs.scale.ndim else outputs.scale**2
        return Deletions(data.kept[result.removed], result.delta_loss * unit, ridge, floored)


def _lowest(positions: np.ndarray, scores: Any, count: int) -> Deletions:
    """The deletions by a user's rule."""
    if (scores := np.asarray(scores, float)).shape != positions.shape or not np.isfinite(scores).all():
        raise UserError(f"scores() must give one finite number for each of the {len(positions):,} training rows")
    order = np.argsort(scores, kind="stable")[:count]
    return Deletions(positions[order], scores[order])


def _tally(ballots: list[Deletions], count: int) -> Deletions:
    """Of the rows that any member would delete, take the `count` with the lowest mean score over all members."""
    rows, places = np.unique(np.concatenate([ballot.removed for ballot in ballots]), return_inverse=True)
    votes = np.concatenate([ballot.delta_loss for ballot in ballots])
    if np.isnan(ballots[0].ridge):  # a user's scores have no natural 0, so a row that a member spares gets the highest
        votes = votes - votes.max()
    scores = np.bincount(places, votes) / len(ballots)
    order = np.argsort(scores, kind="stable")[:count]
    return replace(ballots[0], removed=rows[order], delta_loss=scores[order])


def _fits_training_rows_worse(phi: np.ndarray, y: np.ndarray, val_phi: np.ndarray, val_y: np.ndarray) -> bool:
    """Whether the head's training MSE is half as large again as its validation MSE could plausibly be."""
    train, val = WeightedRows.of(phi, y - y.mean(), None), WeightedRows.of(val_phi, val_y - y.mean(), None)
    weights = RidgeFit(train.moments(), DEFAULT_RIDGE).weights
    train_squares, val_squares = train.residuals(weights) ** 2, val.residuals(weights) ** 2
    standard_error = (
        max(val_squares.std(), 2**0.5 * val_squares.mean()) / len(val_squares) ** 0.5
    )  # at least a Gaussian's
    return len(val_squares) >= 30 and bool(train_squares.mean() > 1.5 * (val_squares.mean() + 2 * standard_error))


def deletion_count(rows: int, fraction: float) -> int:
    """⌊fraction · rows⌋, at least one, but never the last row."""
    return min(max(1, int(fraction * rows + 1e-9)), rows - 1)
