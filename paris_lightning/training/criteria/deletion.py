"""`criterion=deletion`, the paper's: delete the rows that most harm the validation error."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

import numpy as np

from paris_lightning.pruning.greedy import prune
from paris_lightning.pruning.ridge import DEFAULT_RIDGE, RIDGE_FLOOR, RidgeFit, WeightedRows, estimate_ridge
from paris_lightning.pruning.search import Strategy
from paris_lightning.training.criteria.base import Criterion, delete_lowest
from paris_lightning.training.criteria.candidates import Candidates
from paris_lightning.training.features import Reader, find_head
from paris_lightning.training.gradients import spread_over
from paris_lightning.training.networks.ensemble import Ensemble
from paris_lightning.training.outputs import Outputs
from paris_lightning.training.stacked import CrossFitDataModule, StackedDataModule
from paris_lightning.training.state import Deletions

PRUNING_LANDMARKS = 256
"""The width of the gradient features in a search, each step of which takes a product with all of them."""


@dataclass(frozen=True)
class Deletion(Criterion):
    """`PARISCallback` builds it from its own arguments, and documents them. A `ridge` of None is estimated."""

    name = "deletion"
    is_gradual = True

    strategy: Strategy
    ridge: float | None
    rarity: float
    tail_weight: float
    watch_training: bool
    members: int
    vote: bool
    gradients: bool
    own_scores: Callable[[WeightedRows, WeightedRows], np.ndarray | None] | None = None

    def choose(self, rows: Candidates, count: int) -> Deletions:
        """Choose by one search, or by a vote among the members whose turn it is."""
        module = rows.reader.module
        data = rows.reader.data
        cross_fitted = isinstance(data, CrossFitDataModule)
        if not (isinstance(module, Ensemble) and (self.vote or cross_fitted)):
            return self._search(rows, rows.reader, count)
        voters = min(self.members, module.ensemble_size)
        ballots = []
        for member in (rows.state.cycle * voters + np.arange(voters)) % module.ensemble_size:
            member_data = data.for_member(member) if cross_fitted else data
            reader = replace(rows.reader, data=member_data, head=find_head(module, None, None, member))
            ballots.append(self._search(rows, reader, min(count, len(member_data.kept) - 1)))
        return _tally(ballots, count)

    def _search(self, rows: Candidates, reader: Reader, count: int) -> Deletions:
        """Read the features of the training and the steering rows, and run `prune` on them."""
        data = reader.data
        watches_training = self.watch_training and not rows.state.suspect_labels  # then deleted rows are watched too
        positions = data.unpruned if watches_training else data.kept
        read: Callable[..., tuple[np.ndarray, np.ndarray]] = reader.features
        if self.gradients:
            read = reader.gradient_features(data.kept[spread_over(len(data.kept), PRUNING_LANDMARKS)])
        all_phi, all_y = read(data.train_set, positions)
        kept = np.searchsorted(positions, data.kept) if watches_training else slice(None)
        phi = all_phi[kept]
        y = all_y[kept]
        val_phi, val_y = read(data.steer_set)

        if rows.state.targets is None:  # rarity and scale stay as they were before any pruning
            suspect = y.ndim == 1 and not reader.classes and _fits_training_rows_worse(phi, y, val_phi, val_y)
            rows.state = replace(rows.state, targets=y, suspect_labels=suspect)
        suspect = rows.state.suspect_labels
        assert rows.state.targets is not None
        outputs = Outputs(rows.state.targets, reader.classes, rows.side)
        if watches_training and not suspect:
            val_phi = np.concatenate([all_phi, val_phi])
            val_y = np.concatenate([all_y, val_y])
        val_weights = outputs.weights(val_y, 1 if suspect else self.tail_weight, self.rarity)
        if isinstance(data, StackedDataModule) and data.has_user_weights:
            user_weights = np.r_[data.train_set.tensors[2][positions], data.steer_set.tensors[2]]
            val_weights *= user_weights[-len(val_y) :]  # without those of the training rows, if they are not watched

        weights = None if data.weights is None else data.weights[data.kept]
        ridge = self.ridge or _estimate_ridge(reader, phi, y, weights)
        y = outputs.standardised(y)
        val_y = outputs.standardised(val_y)
        if self.own_scores:
            scores = self.own_scores(WeightedRows.of(phi, y, weights), WeightedRows.of(val_phi, val_y, val_weights))
            if scores is not None:
                return delete_lowest(data.kept, scores, count)
        result = prune(
            phi,
            y,
            val_phi,
            val_y,
            count=count,
            ridge=ridge,
            weights=weights,
            val_weights=val_weights,
            seed=rows.seed,
            progress=lambda done: rows.progress(done, count),
            **asdict(self.strategy),
        )
        floored = self.ridge is None and ridge == RIDGE_FLOOR
        unit = 1 if outputs.scale.ndim else outputs.scale**2
        return Deletions(data.kept[result.removed], result.delta_loss * unit, ridge, floored)


def _estimate_ridge(reader: Reader, phi: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> float:
    head = reader.head
    assert head.weight is not None
    return estimate_ridge(WeightedRows.of(phi[:, :-1], y, weights), head.weight.cpu().double().numpy(), head.bias)


def _tally(ballots: list[Deletions], count: int) -> Deletions:
    """Of the rows that any member would delete, take the `count` with the lowest mean score over all members."""
    rows, places = np.unique(np.concatenate([ballot.removed for ballot in ballots]), return_inverse=True)
    votes = np.concatenate([ballot.delta_loss for ballot in ballots])
    if np.isnan(ballots[0].ridge):  # a user's scores have no natural 0, so a row that a member spares gets the highest
        votes = votes - votes.max()
    scores = np.bincount(places, votes) / len(ballots)
    order = np.argsort(scores, kind="stable")[:count]
    return replace(ballots[0], removed=rows[order], delta_loss=scores[order], ranking=None)


def _fits_training_rows_worse(phi: np.ndarray, y: np.ndarray, val_phi: np.ndarray, val_y: np.ndarray) -> bool:
    """Whether the head's training MSE is half as large again as its validation MSE could plausibly be."""
    train = WeightedRows.of(phi, y - y.mean(), None)
    val = WeightedRows.of(val_phi, val_y - y.mean(), None)
    weights = RidgeFit(train.moments(), DEFAULT_RIDGE).weights
    train_squares = train.residuals(weights) ** 2
    val_squares = val.residuals(weights) ** 2
    deviation = max(val_squares.std(), 2**0.5 * val_squares.mean())  # at least a Gaussian's
    plausible = val_squares.mean() + 2 * deviation / len(val_squares) ** 0.5
    return len(val_squares) >= 30 and bool(train_squares.mean() > 1.5 * plausible)
