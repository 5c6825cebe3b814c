"""`criterion=selection`: keep the rows from which a new network learns what the trained one knows."""

from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.tails import TAIL, in_tail
from paris_lightning.errors import number, whole
from paris_lightning.pruning.selection import EXPLORATION, SELECTION_RIDGE, select
from paris_lightning.training.criteria.base import Criterion, delete_all_but
from paris_lightning.training.criteria.candidates import Candidates
from paris_lightning.training.state import Deletions

MIN_STUDENT_ROWS = 12
"""A round that would end with fewer rows is merged into the next."""
MIN_CANDIDATES = 16_384
"""Of many rows, a round chooses among a sample, which has at least this size."""
CANDIDATES_PER_CHOICE = 8
"""The sample also has at least so many rows for each that the round chooses."""
MAX_TAIL_QUOTA = 0.2
"""Ties can make the rarest tenth far larger. It is owed no more than this share of the kept rows."""
MIN_WEIGHT = 1e-9
"""A row of weight 0 is still chosen, once no other is left."""


@dataclass(frozen=True)
class Selection(Criterion):
    """Add rows by `select`, on gradient features. The aims are the predictions of the trained module, the *teacher*.

    Where the caller can train new modules, the rows are added in rounds. After each, a *student* trains on the rows so
    far. The next round adds those that take the student nearest to the teacher, by the student's own gradients.

    Where rare labels are mostly noise, they teach little of the mean, and would be passed over. So a round that leaves
    the tail less than its share takes that share first, spread over the tail's labels, and then adds the others.

    Args:
        rounds: how many there are.
        width: of the gradient features.
        ridge: that of `select`.
        exploration: likewise.
        tail_weight: errors in the rarest tenth of the targets count this many times.
        steer_weight: the rows of `steer_set` are watched too. They aim at their labels, and count this many times.
    """

    name = "selection"
    needs_gradients = True
    avoids_wrong_labels = True

    rounds: int = 4
    width: int = 384
    ridge: float = SELECTION_RIDGE
    exploration: float = EXPLORATION
    tail_weight: float = 3.0
    steer_weight: float = 3.0

    def __post_init__(self) -> None:
        whole("rounds", self.rounds)
        whole("width", self.width)
        number("ridge", self.ridge)
        number("exploration", self.exploration, zero=True)
        number("tail_weight", self.tail_weight)
        number("steer_weight", self.steer_weight, zero=True)

    def choose(self, rows: Candidates, count: int) -> Deletions:
        wanted = len(rows) - count
        chosen = np.zeros(0, np.int64)
        rounds = self.rounds if rows.retrain else 1
        for size in _sizes_after_rounds(wanted, rounds):
            student = rows.after_retraining(chosen) if len(chosen) else None
            added = self._add_rows(rows, student, chosen, size - len(chosen), wanted)
            chosen = np.concatenate([chosen, added])
            rows.progress(len(chosen), wanted)
        return delete_all_but(rows.positions, chosen)

    def _add_rows(
        self, teacher: Candidates, student: Candidates | None, chosen: np.ndarray, count: int, wanted: int
    ) -> np.ndarray:
        """Choose the indices of `count` rows to add to the `chosen` ones, on the way to `wanted` in all.

        The ridge fit learns what the student lacks of the teacher's predictions. The first round has no student.
        """
        learned = student.predictions if student else np.zeros(len(teacher))
        aims = teacher.predictions - learned
        importance = self._importance(teacher)
        if teacher.multiplicities is not None:
            importance *= teacher.multiplicities[teacher.positions]
        generator = np.random.default_rng([teacher.seed, len(chosen)])
        drawn, probabilities = _draw_candidates(importance, aims, chosen, count, generator)
        pool = np.concatenate([chosen, drawn])
        probabilities = np.concatenate([np.ones(len(chosen)), probabilities])

        network = student or teacher
        features_of = network.subset(pool).gradient_features(self.width)
        features, remainders = features_of(network.subset(pool))
        watched_features = features
        watched_aims = aims[pool]
        watched_weights = importance[pool] / probabilities
        steering = network.steering if self.steer_weight else None
        if steering is not None:
            steering_aims = steering.targets - (steering.predictions if student else 0)
            steering_features, _ = features_of(steering)
            watched_features = np.concatenate([watched_features, steering_features])
            watched_aims = np.concatenate([watched_aims, steering_aims])
            watched_weights = np.concatenate([watched_weights, self.steer_weight * self._importance(steering)])

        targets = (teacher.targets - learned)[pool]
        targets[: len(chosen)] = 0  # the student has learned these

        def add_to(given: np.ndarray) -> np.ndarray:
            """The places in the pool of the `given` rows and of those that fill the round."""
            result = select(
                features,
                targets,
                watched_features,
                watched_aims,
                val_weights=watched_weights,
                count=len(chosen) + count - len(given),
                ridge=self.ridge,
                exploration=self.exploration,
                weights=teacher.weights[pool].clip(MIN_WEIGHT),
                remainders=remainders,
                given=given,
                seed=teacher.seed,
                progress=lambda done: teacher.progress(len(given) + done, wanted),
            )
            return np.concatenate([given, result.chosen])

        earlier = np.arange(len(chosen))
        kept = add_to(earlier)
        labels = teacher.raw_targets.reshape(len(teacher))
        is_rare = in_tail(labels, TAIL, teacher.outputs.side)
        quota = int(len(kept) * min(is_rare.mean(), MAX_TAIL_QUOTA))
        if is_rare[pool[kept]].sum() < quota:
            is_eligible = is_rare[drawn] & (teacher.weights[drawn] > 0)
            eligible = len(chosen) + np.flatnonzero(is_eligible)  # as places in the pool
            lacking = min(quota - is_rare[chosen].sum(), count, len(eligible))
            reserved = eligible[_sample_systematically(labels[pool[eligible]], lacking)]
            kept = add_to(np.concatenate([earlier, reserved]))
        added = kept[len(chosen) :]
        return pool[added]

    def _importance(self, rows: Candidates) -> np.ndarray:
        """How much each row's error counts."""
        return rows.weights.clip(MIN_WEIGHT) * rows.outputs.weights(rows.raw_targets, self.tail_weight, rarity=0)


def _sizes_after_rounds(wanted: int, rounds: int) -> list[int]:
    """How many rows are kept after each round."""
    earlier = {wanted * done // rounds for done in range(1, rounds)}
    return sorted({size for size in earlier if size >= MIN_STUDENT_ROWS} | {wanted})


def _sample_systematically(labels: np.ndarray, count: int) -> np.ndarray:
    """The positions of `count` labels that are evenly spaced in rank."""
    ranks = (np.arange(count) + 0.5) * len(labels) / max(count, 1)
    return np.argsort(labels, kind="stable")[ranks.astype(int)]


def _draw_candidates(
    importance: np.ndarray, aims: np.ndarray, chosen: np.ndarray, count: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the rows among which `count` are chosen, and the probability with which each was drawn.

    Of few rows, these are all that are left. Of many, it is a priority sample (Duffield et al. 2007): half of the
    priority goes by importance, and half by the error there, so that a rare row which the student misses is drawn.
    """
    left = np.delete(np.arange(len(aims)), chosen)
    size = max(MIN_CANDIDATES, CANDIDATES_PER_CHOICE * count)
    if len(left) <= size:
        return left, np.ones(len(left))
    squares = np.square(aims[left]) + MIN_WEIGHT
    weights = importance[left] * (squares + squares.mean())
    priorities = weights / (1 - generator.random(len(left)))
    order = np.argpartition(-priorities, size)
    drawn = np.sort(order[:size])
    threshold = priorities[order[size]]  # the highest priority of a row that was not drawn
    return left[drawn], np.minimum(weights[drawn] / threshold, 1)
