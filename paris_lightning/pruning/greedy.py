"""`prune`: check the arrays, split them into blocks, and delete rows greedily."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from paris_lightning.errors import UserError, flag, number, whole
from paris_lightning.pruning.checks import as_floats, check_alike, check_rows
from paris_lightning.pruning.ridge import DEFAULT_RIDGE
from paris_lightning.pruning.search import Search, Strategy
from paris_lightning.pruning.several import SeveralSearch

BLOCK_SIZE = 16_384


@dataclass(frozen=True)
class PruneResult:
    """The rows that `prune` deleted, and what is left."""

    removed: np.ndarray
    """Row positions, in order of deletion."""
    delta_loss: np.ndarray
    """The change in the watched squared error at each deletion, as the rule sees it."""
    kept: np.ndarray
    """The other positions, ascending."""
    coefficients: np.ndarray
    """The ridge head fitted to the kept rows."""


def prune(
    features: Any,
    targets: Any,
    val_features: Any,
    val_targets: Any,
    *,
    count: int,
    ridge: float = DEFAULT_RIDGE,
    rule: str = "exact",
    focus: str = "hardest",
    hardest: int = 1,
    weights: Any = None,
    val_weights: Any = None,
    solver: str = "cholesky",
    only_helpful: bool = False,
    block_size: int = BLOCK_SIZE,
    seed: int = 0,
    classes: bool = False,
    progress: Callable[[int], None] | None = None,
) -> PruneResult:
    """Delete, one by one, the rows whose removal most lowers a ridge fit's validation error.

    Deleting row k moves validation residual r_v by s_vk = e_k/(1 - h_k) · v_vᵀA⁻¹φ_k, and its
    square by 2 r_v s_vk + s_vk². The row with the lowest total goes, the lowest position on ties.

    Args:
        features: N×D array or tensor, used as given: append a column of ones for a bias.
            float32 and memory-mapped arrays are read in place.
        targets: N values, or N×K for several outputs; best standardised.
        val_features: M×D.
        val_targets: M values, or M×K.
        count: how many rows to delete. Fewer go if `only_helpful` stops the search, or if every
            row left has a leverage of 1 to rounding.
        ridge: λ.
        rule: "exact" equals a refit. "paper" zeroes a column of S. "as_printed" also takes α = Φw.
        focus: the error watched: that of the "hardest" validation rows, or of "all".
        hardest: how many of the hardest rows are watched.
        weights: N weights of the training rows in the fit.
        val_weights: M weights of the validation rows' squared errors.
        solver: "cg" takes the dual coefficients from conjugate gradients, as the paper does. It
            searches all rows at once, whatever `block_size`.
        only_helpful: stop once no deletion lowers the watched error.
        block_size: past this many rows, search one shuffled block at a time. Deletions stay
            exact on the whole fit, and the cost becomes linear in N.
        seed: of that shuffle.
        classes: the targets are labels of classes, and their one-hot rows are the outputs.
        progress: called now and then with the number of rows deleted so far.

    Examples:
        >>> import numpy as np
        >>> features, targets = np.ones((4, 1)), np.array([1.0, 1.0, 9.0, 1.0])
        >>> prune(features, targets, np.ones((1, 1)), np.ones(1), count=1, ridge=0.01).removed.tolist()
        [2]
    """
    strategy = Strategy(rule, focus, hardest, solver, only_helpful, block_size)
    if flag("classes", classes):
        targets, val_targets = _one_hot(as_floats("targets", targets), as_floats("val_targets", val_targets))
    train = check_rows("", features, targets, weights)
    val = check_rows("val_", val_features, val_targets, val_weights)
    check_alike(train, val)
    count = whole("count", count, 0, len(train) - 1)
    search_class = Search if train.targets.ndim == 1 else SeveralSearch
    search = search_class(train, val, number("ridge", ridge), strategy)

    n_blocks = 1 if solver == "cg" else math.ceil(len(train) / block_size)
    shuffled = np.random.default_rng(seed).permutation(len(train))
    removed = [np.zeros(0, np.int64)]
    delta_loss = [np.zeros(0)]
    n_seen = 0
    n_deleted = 0
    for block in np.array_split(shuffled, n_blocks):
        n_seen += len(block)
        due = count * n_seen // len(train) - n_deleted  # this block's share, and what earlier blocks fell short by
        for rows, scores in search.delete(np.sort(block), min(due, len(block))):
            removed.append(rows)
            delta_loss.append(scores)
            n_deleted += len(rows)
            if progress:
                progress(n_deleted)
    order = np.concatenate(removed)
    kept = np.delete(np.arange(len(train)), order)
    return PruneResult(order, np.concatenate(delta_loss), kept, search.weights)


def _one_hot(*label_sets: np.ndarray) -> list[np.ndarray]:
    """Encode each array of labels with one column for every class that occurs in any of them."""
    for labels in label_sets:
        has_fractions = (labels % 1).any()
        if has_fractions or labels.size != len(labels):
            raise UserError("classes=True needs one whole number for each row. Give one-hot rows without it")
    classes = np.unique(np.concatenate([labels.ravel() for labels in label_sets]))
    return [(labels.reshape(-1, 1) == classes).astype(np.float64) for labels in label_sets]
