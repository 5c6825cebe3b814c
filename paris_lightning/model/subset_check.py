"""Checking a choice of rows, by the held-out errors of new networks: on it, on as many random rows, and on all."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from paris_lightning.basics.tails import TAIL, in_tail
from paris_lightning.contracts import Chooser, Context, Method, Rows
from paris_lightning.model import keeping, predictors, screening
from paris_lightning.model.rates.labels import as_rates
from paris_lightning.tables import prepare, splits
from paris_lightning.tables.source import MIN_ROWS

FOLDS = 5
RANDOM_SUBSETS = 2
MIN_CHECKED_ROWS = 100
MAX_CHECKED_ROWS = 10_000
"""A larger table is checked on a sample, if that still keeps `MIN_SAMPLE_KEPT` rows."""
MIN_SAMPLE_KEPT = 1000


@dataclass(frozen=True)
class Trial:
    """What new networks achieved that trained on one kind of subset."""

    rows: int
    tail_rows: int
    squares: np.ndarray
    """Each held-out row's weighted squared error. Of several subsets, it is the mean."""


@dataclass(frozen=True)
class Check:
    whole: Trial
    chosen: Trial
    random: Trial
    is_rare: np.ndarray
    """A mask of the held-out rows that lie in the tail."""

    def rmse(self, trial: Trial, *, tail: bool = False) -> float:
        squares = trial.squares[self.is_rare] if tail else trial.squares
        return float(np.sqrt(squares.mean()))

    @property
    def verdict(self) -> str:
        """The choice is "better" than a random one by over two standard errors, "unclear" by less, or "no better"."""
        gains = self.random.squares - self.chosen.squares
        if gains.mean() <= 0:
            return "no better"
        standard_error = gains.std() / len(gains) ** 0.5
        return "better" if gains.mean() > 2 * standard_error else "unclear"


def check_choice(
    chooser: Chooser, student: Method, audited: screening.AuditedData, share: float, context: Context
) -> Check | None:
    """Hold out a fifth of the audited rows, and choose that `share` of the others anew. None if they are too few."""
    dataset = audited.as_given
    if len(dataset.train) < MIN_CHECKED_ROWS:
        return None
    sample_size = max(MAX_CHECKED_ROWS, int(MIN_SAMPLE_KEPT / share))
    shuffled = np.random.default_rng(context.seed).permutation(len(dataset.train))
    sample = dataset.train[np.sort(shuffled[:sample_size])]
    others, held_out = splits.splitter_for(sample, FOLDS).test(1, FOLDS)
    test = sample[held_out]
    dataset = prepare.with_rows(replace(dataset, test=test), sample[others], dataset.val)
    count = max(round(share * len(dataset.train)), MIN_ROWS)
    candidates = replace(audited, as_given=dataset, winsorised=dataset)
    choice = keeping.choose(chooser, candidates, count, context)

    is_rare = in_tail(dataset.train.y, TAIL, dataset.side)
    squares_of = _student_errors(student, candidates, replace(context, seed=context.seed + 1))

    def trial(tried: list[np.ndarray]) -> Trial:
        tail_rows = round(np.mean([is_rare[subset].sum() for subset in tried]))
        squares = np.mean([squares_of(subset) for subset in tried], axis=0)
        return Trial(len(tried[0]), tail_rows, squares)

    generator = np.random.default_rng([context.seed, 4])
    size = len(choice.positions)
    random_subsets = [generator.permutation(len(is_rare))[:size] for _ in range(RANDOM_SUBSETS)]
    return Check(
        whole=trial([np.arange(len(is_rare))]),
        chosen=trial([choice.positions]),
        random=trial(random_subsets),
        is_rare=in_tail(test.y, TAIL, dataset.side),
    )


def _student_errors(
    student: Method, audited: screening.AuditedData, context: Context
) -> Callable[[np.ndarray], np.ndarray]:
    """A function from some positions to the squared test errors of a new network that trains on those rows alone."""

    def squares_of(positions: np.ndarray) -> np.ndarray:
        dataset = keeping.chosen_dataset(keeping.Choice(audited, positions), audited.as_given)
        cross_fits = predictors.can_cross_fit(student, dataset)
        dataset = dataset.pool() if cross_fits else dataset
        fit = predictors.train(student, as_rates(dataset), None, context, cross_fits)
        test: Rows = dataset.test
        predictions = fit.predictor.predict(test)[0] * test.row_exposure
        errors = predictions - test.nearest_labels(predictions)
        return test.row_weights / test.row_weights.mean() * errors**2

    return squares_of
