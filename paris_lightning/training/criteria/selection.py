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
MIN_CANDIDATES, CANDIDATES_PER_CHOICE = 16_384, 8
"""Of more rows than the first, a round draws a sample: that many, or the second for each row that it chooses."""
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
    width: int = 512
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
        for size in self._sizes(wanted, self.rounds if rows.retrain else 1):
            student = rows.retrained(chosen) if len(chosen) else None
            chosen = np.r_[chosen, self._add_rows(rows, student, chosen, size - len(chosen), wanted)]
            rows.progress(len(chosen), wanted)
        return delete_all_but(rows.positions, chosen)

    def _sizes(self, wanted: int, rounds: int) -> list[int]:
        """How many rows are kept after each round."""
        earlier = {wanted * done // rounds for done in range(1, rounds)}
        return sorted({size for size in earlier if size >= MIN_STUDENT_ROWS} | {wanted})

    def _add_rows(
        self, teacher: Candidates, student: Candidates | None, chosen: np.ndarray, count: int, wanted: int
    ) -> np.ndarray:
        """The indices of `count` more rows. The ridge fit learns what the student lacks; the first round has none."""
        learned = student.predictions if student else np.zeros(len(teacher))
        aims = teacher.predictions - learned
        importance = self._importance(teacher)
        if teacher.multiplicities is not None:
            importance *= teacher.multiplicities[teacher.positions]
        generator = np.random.default_rng([teacher.seed, len(chosen)])
        drawn, probabilities = _draw_candidates(importance, aims, chosen, count, generator)
        pool = np.r_[chosen, drawn]

        network = student or teacher
        features_of = network.subset(pool).gradient_features(self.width)
        features, remainders = features_of(network.subset(pool))
        watched = [features, aims[pool], importance[pool] / np.r_[np.ones(len(chosen)), probabilities]]
        if self.steer_weight and (steering := network.steering):
            steering_aims = steering.targets - (steering.predictions if student else 0)
            steered = features_of(steering)[0], steering_aims, self.steer_weight * self._importance(steering)
            watched = [np.concatenate(pair) for pair in zip(watched, steered, strict=True)]

        targets = (teacher.targets - learned)[pool]
        targets[: len(chosen)] = 0  # the student has learned these

        def add_to(given: np.ndarray) -> np.ndarray:
            """The places in the pool of the `given` rows and of those that fill the round."""
            result = select(
                features,
                targets,
                watched[0],
                watched[1],
                val_weights=watched[2],
                count=len(chosen) + count - len(given),
                ridge=self.ridge,
                exploration=self.exploration,
                weights=teacher.weights[pool].clip(MIN_WEIGHT),
                remainders=remainders,
                given=given,
                seed=teacher.seed,
                progress=lambda done: teacher.progress(len(given) + done, wanted),
            )
            return np.r_[given, result.chosen]

        earlier = np.arange(len(chosen))
        kept = add_to(earlier)
        labels = teacher.raw_targets.reshape(len(teacher))
        is_rare = in_tail(labels, TAIL, teacher.outputs.side)
        quota = int(len(kept) * min(is_rare.mean(), MAX_TAIL_QUOTA))
        if is_rare[pool[kept]].sum() < quota:
            rare = len(chosen) + np.flatnonzero(is_rare[drawn] & (teacher.weights[drawn] > 0))
            lacking = min(quota - is_rare[chosen].sum(), count, len(rare))
            kept = add_to(np.r_[earlier, rare[_spread_over(labels[pool[rare]], lacking)]])
        return pool[kept[len(chosen) :]]

    def _importance(self, rows: Candidates) -> np.ndarray:
        """How much each row's error counts."""
        return rows.weights.clip(MIN_WEIGHT) * rows.outputs.weights(rows.raw_targets, self.tail_weight, rarity=0)


def _spread_over(labels: np.ndarray, count: int) -> np.ndarray:
    """The positions of a systematic sample along the sorted labels."""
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
    return left[drawn], np.minimum(weights[drawn] / priorities[order[size]], 1)
