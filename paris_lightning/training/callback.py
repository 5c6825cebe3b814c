"""`PARISCallback`: prune when training ends, and offer the DataModule for the next cycle."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from pytorch_lightning import Callback, LightningModule, Trainer

from paris_lightning.errors import SettingError, UserError, choice, flag, number, share, whole
from paris_lightning.models.ensemble import Ensemble
from paris_lightning.pruning.greedy import BLOCK_SIZE, prune
from paris_lightning.pruning.ridge import DEFAULT_RIDGE, RIDGE_FLOOR, RidgeFit, WeightedRows, estimate_ridge
from paris_lightning.pruning.search import Strategy
from paris_lightning.tails import SIDES, dense_weights, tail_membership
from paris_lightning.training.datamodule import PrunableDataModule
from paris_lightning.training.features import Head, collect, find_head
from paris_lightning.training.stacked import CrossFitDataModule, StackedDataModule


@dataclass(frozen=True)
class Deletions:
    """What one call of the callback deleted."""

    removed: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    """Positions in `train_set`, in order of deletion."""
    delta_loss: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """For each, the change in the watched squared error, in the unit of the datasets' targets."""
    ridge: float = np.nan
    ridge_floored: bool = False
    seconds: float = 0.0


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
        ridge: λ, or "estimate" for the paper's estimate from the head's own weights.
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

    def __init__(
        self,
        fraction: float = 0.13,
        *,
        head: str | None = None,
        features: str | Callable | None = None,
        ridge: float | str = DEFAULT_RIDGE,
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
    ) -> None:
        if head is not None and features is not None:
            raise UserError("pass head or features, not both")
        if isinstance(ridge, str) and ridge != "estimate":
            raise SettingError("ridge", "a number above 0, or estimate", ridge)
        self.fraction, self.head, self.features = share("fraction", fraction), head, features
        self.ridge = None if ridge == "estimate" else number("ridge", ridge)
        self.strategy = Strategy(rule, focus, hardest, solver, only_helpful, block_size)
        self.rarity = (0.9 if focus == "all" else 0.0) if rarity is None else number("rarity", rarity, zero=True)
        self.tail_weight, self.side = number("tail_weight", tail_weight), choice("side", side, SIDES)
        self.watch_training, self.vote = flag("watch_training", watch_training), flag("vote", vote)
        self.members, self.seed = whole("members", members), whole("seed", seed, 0)
        self.deletions, self.suspect_labels = Deletions(), False
        self.progress: Callable[[int, int], None] = lambda done, count: None
        self.count: int | None = None
        self._cycle = 0
        self._pruned: PrunableDataModule | None = None
        self._all_targets: tuple[Any, np.ndarray] | None = None

    @property
    def pruned_datamodule(self) -> PrunableDataModule:
        if self._pruned is None:
            raise UserError("nothing is pruned yet. Call Trainer(callbacks=[this callback]).fit first")
        return self._pruned

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Refuse now what would otherwise fail after the training."""
        self._pruned = None
        if not isinstance(getattr(trainer, "datamodule", None), PrunableDataModule):
            raise UserError("PARISCallback needs fit(model, datamodule=PrunableDataModule(train_set, val_set))")
        if find_head(pl_module, self.head, self.features).weight is None and self.ridge is None:
            raise UserError("ridge='estimate' reads the last layer's weights. Name that layer with head=")
        if trainer.max_epochs is not None and 0 <= trainer.max_epochs <= trainer.current_epoch > 0:
            raise UserError("this Trainer has reached max_epochs and would train nothing. Use a new one each cycle")

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        data: PrunableDataModule = trainer.datamodule  # type: ignore[attr-defined]
        count = deletion_count(len(data.kept), self.fraction) if self.count is None else self.count
        start, deletions = time.perf_counter(), Deletions()
        if count and trainer.is_global_zero:
            deletions = self._choose(pl_module, data, count)
        deletions = replace(deletions, seconds=time.perf_counter() - start)
        self.deletions, self.suspect_labels = trainer.strategy.broadcast((deletions, self.suspect_labels))
        self._pruned = data.without(self.deletions.removed)
        self._cycle += 1

    def _choose(self, module: LightningModule, data: PrunableDataModule, count: int) -> Deletions:
        if not (isinstance(module, Ensemble) and (self.vote or isinstance(data, CrossFitDataModule))):
            return self._search(
                module, find_head(module, self.head, self.features, self._cycle, self.members), data, count
            )
        size, ballots = min(self.members, module.ensemble_size), []
        for member in np.arange(self._cycle * size, (self._cycle + 1) * size) % module.ensemble_size:
            own = data.for_member(member) if isinstance(data, CrossFitDataModule) else data
            ballots.append(
                self._search(module, find_head(module, None, None, member), own, min(count, len(own.kept) - 1))
            )
        return _tally(ballots, count)

    def _search(self, module: LightningModule, head: Head, data: PrunableDataModule, count: int) -> Deletions:
        every = self.watch_training and not self.suspect_labels  # then deleted rows are watched too
        rows = data.unpruned if every else data.kept
        seen = phi, y = collect(module, head.features, data.in_order(data.train_set, rows), len(rows), ones=True)
        if every:
            phi, y = (values[np.searchsorted(rows, data.kept)] for values in seen)
        v, t = collect(module, head.features, data.in_order(data.steer_set), len(data.steer_set), ones=True)
        weights = None if data.weights is None else data.weights[data.kept]
        if self._all_targets is None or self._all_targets[0] is not data.train_set:
            self._all_targets = data.train_set, y  # rarity and scale stay as they were before any pruning
            self.suspect_labels = _fits_training_rows_worse(phi, y, v, t)
        everyone = self._all_targets[1]
        if every and not self.suspect_labels:
            v, t = np.concatenate([seen[0], v]), np.concatenate([seen[1], t])
        ridge = self.ridge
        if ridge is None:
            assert head.weight is not None
            own = head.weight.cpu().double().numpy()
            ridge = estimate_ridge(WeightedRows.of(phi[:, :-1], y, weights), own, head.bias)
        val_weights = 1 + (0 if self.suspect_labels else self.tail_weight - 1) * tail_membership(everyone, t, self.side)
        if isinstance(data, StackedDataModule) and len(data.train_set.tensors) > 2:  # the user weights the rows
            val_weights *= np.r_[data.train_set.tensors[2][rows], data.steer_set.tensors[2]][-len(t) :]
        if self.rarity:
            val_weights *= dense_weights(everyone, t, self.rarity)
        mean, scale = everyone.mean(), everyone.std() or 1.0
        result = prune(
            *(phi, (y - mean) / scale, v, (t - mean) / scale),
            count=count,
            ridge=ridge,
            weights=weights,
            val_weights=val_weights,
            seed=self.seed + self._cycle,
            progress=lambda done: self.progress(done, count),
            **asdict(self.strategy),
        )
        floored = self.ridge is None and ridge == RIDGE_FLOOR
        return Deletions(data.kept[result.removed], result.delta_loss * scale**2, ridge, floored)


def _tally(ballots: list[Deletions], count: int) -> Deletions:
    """Of the rows that any voter would delete, those with the lowest sum of scores, as its mean over the voters."""
    rows, places = np.unique(np.concatenate([ballot.removed for ballot in ballots]), return_inverse=True)
    scores = np.bincount(places, np.concatenate([ballot.delta_loss for ballot in ballots])) / len(ballots)
    order = np.argsort(scores, kind="stable")[:count]
    return replace(ballots[0], removed=rows[order], delta_loss=scores[order])


def _fits_training_rows_worse(phi: np.ndarray, y: np.ndarray, v: np.ndarray, t: np.ndarray) -> bool:
    """Whether the head's training MSE is half as large again as its validation MSE could plausibly be."""
    train, val = WeightedRows.of(phi, y - y.mean(), None), WeightedRows.of(v, t - y.mean(), None)
    weights = RidgeFit(train.moments(), DEFAULT_RIDGE).weights
    own, other = train.residuals(weights) ** 2, val.residuals(weights) ** 2
    standard_error = max(other.std(), 2**0.5 * other.mean()) / len(other) ** 0.5  # at least a Gaussian's
    return len(other) >= 30 and bool(own.mean() > 1.5 * (other.mean() + 2 * standard_error))


def deletion_count(rows: int, fraction: float) -> int:
    """⌊fraction · rows⌋, at least one, but never the last row."""
    return min(max(1, int(fraction * rows + 1e-9)), rows - 1)
