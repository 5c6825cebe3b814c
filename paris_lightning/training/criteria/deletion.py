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
from paris_lightning.training.gradients import choose_landmarks
from paris_lightning.training.networks.ensemble import Ensemble
from paris_lightning.training.outputs import Outputs
from paris_lightning.training.stacked import CrossFitDataModule, StackedDataModule
from paris_lightning.training.state import Deletions

PRUNING_LANDMARKS = 256
"""The width of the gradient features in a search, each step of which takes a product with all of them."""
SUSPECT_MSE_RATIO = 1.5
"""The labels are suspect if the training MSE is so many times the highest plausible validation MSE."""
MIN_ROWS_TO_SUSPECT = 30
"""Fewer validation rows say too little of their MSE."""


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
        first_voter = rows.state.cycle * voters
        ballots = []
        for member in (first_voter + np.arange(voters)) % module.ensemble_size:
            member_data = data.for_member(member) if cross_fitted else data
            head = find_head(module, head=None, features=None, cycle=member)  # alone, member k has its turn in cycle k
            reader = replace(rows.reader, data=member_data, head=head)
            ballots.append(self._search(rows, reader, min(count, len(member_data.kept) - 1)))
        return _tally(ballots, count)

    def _feature_function(self, reader: Reader) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        """`reader.features`, or its like for gradient features."""
        if not self.gradients:
            return reader.features
        kept = reader.data.kept
        landmarks = kept[choose_landmarks(len(kept), PRUNING_LANDMARKS)]
        return reader.gradient_features(landmarks)

    def _search(self, rows: Candidates, reader: Reader, count: int) -> Deletions:
        """Read the features of the training and the steering rows, and run `prune` on them."""
        data = reader.data
        watches_training = self.watch_training and not rows.state.suspect_labels  # then deleted rows are watched too
        positions = data.unpruned if watches_training else data.kept
        read = self._feature_function(reader)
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
        watched_training_rows = positions[:0]
        if watches_training and not suspect:
            watched_training_rows = positions
            val_phi = np.concatenate([all_phi, val_phi])
            val_y = np.concatenate([all_y, val_y])
        tail_weight = 1 if suspect else self.tail_weight
        val_weights = outputs.weights(val_y, tail_weight, self.rarity)
        if isinstance(data, StackedDataModule) and data.has_user_weights:
            val_weights *= _watched_user_weights(data, watched_training_rows)

        weights = data.kept_weights
        ridge = self.ridge or _estimate_ridge(reader, phi, y, weights)
        y = outputs.standardise(y)
        val_y = outputs.standardise(val_y)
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
        has_one_output = outputs.scale.ndim == 0
        unit = outputs.scale**2 if has_one_output else 1
        return Deletions(data.kept[result.removed], result.delta_loss * unit, ridge, floored)


def _watched_user_weights(data: StackedDataModule, training_rows: np.ndarray) -> np.ndarray:
    """The user's weights of these positions of `train_set`, and then those of `steer_set`."""
    _, _, train_weights = data.train_set.tensors
    _, _, steer_weights = data.steer_set.tensors
    return np.concatenate([train_weights.numpy()[training_rows], steer_weights.numpy()])


def _estimate_ridge(reader: Reader, phi: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> float:
    head = reader.head
    assert head.weight is not None
    without_ones = WeightedRows.of(phi[:, :-1], y, weights)
    return estimate_ridge(without_ones, head.weight.cpu().double().numpy(), head.bias)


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
    """Whether a ridge head's training MSE is far above its validation MSE plus two standard errors."""
    train = WeightedRows.of(phi, y - y.mean(), None)
    val = WeightedRows.of(val_phi, val_y - y.mean(), None)
    weights = RidgeFit(train.moments(), DEFAULT_RIDGE).weights
    train_squares = train.residuals(weights) ** 2
    val_squares = val.residuals(weights) ** 2
    deviation = max(val_squares.std(), 2**0.5 * val_squares.mean())  # at least a Gaussian's
    plausible = val_squares.mean() + 2 * deviation / len(val_squares) ** 0.5
    return len(val_squares) >= MIN_ROWS_TO_SUSPECT and bool(train_squares.mean() > SUSPECT_MSE_RATIO * plausible)
