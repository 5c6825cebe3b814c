"""`select`: add, one by one, the rows that most lower a ridge fit's error on the rows that are watched.

The fit is a Bayesian linear regression on the kept rows, with weights w and covariance C, which start at 0 and I.
The watched rows V have targets t and weights W that sum to 1. Let G = VᵀWV and b = VᵀWt. For a candidate k,

    v = Cφ_k        s = φ_kᵀv + noise_k        c = (y_k - φ_kᵀw) / s

Adding it gives w + cv and C - vvᵀ/s. The watched squared error then falls by exactly 2c·vᵀ(b - Gw) - c²·vᵀGv, and the
watched posterior variance by vᵀGv / s.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.blas import dsymv, dsyr

from paris_lightning.errors import UserError, number, whole
from paris_lightning.pruning.checks import as_floats, check_alike, check_rows
from paris_lightning.pruning.ridge import RidgeFit, WeightedRows

SELECTION_RIDGE = 0.1
"""λ for features whose squared length is 1 on average."""
EXPLORATION = 0.3
"""The weight of the fall in variance. It reads no label, so it keeps the chosen rows spread out."""
BLOCK_SIZE = 2048
"""Each choice costs two passes over its block. With blocks of 8,192 rows, networks learned no more from the subset."""
PROGRESS_ROWS = 100
PRIOR_PRECISION = 1.0
"""λ once the rows are weighted by their labels' precisions."""


@dataclass(frozen=True)
class SelectResult:
    """The rows that `select` chose."""

    chosen: np.ndarray
    """Row positions, in order of choice. Any prefix is a smaller subset."""
    gains: np.ndarray
    """For each, the fall in the watched squared error, plus `exploration` times the fall in its variance."""
    coefficients: np.ndarray
    """The ridge fit to the chosen rows, and to those that were given."""


def select(
    features: Any,
    targets: Any,
    val_features: Any = None,
    val_targets: Any = None,
    *,
    count: int,
    ridge: float = SELECTION_RIDGE,
    exploration: float = EXPLORATION,
    weights: Any = None,
    val_weights: Any = None,
    remainders: Any = None,
    given: Any = (),
    block_size: int = BLOCK_SIZE,
    seed: int = 0,
    progress: Callable[[int], None] | None = None,
) -> SelectResult:
    """Choose the `count` rows on which a ridge regression predicts the validation rows best.

    Args:
        features: N×D array or tensor, used as given. Scale them to a mean squared length of about 1.
        targets: N values, best standardised.
        val_features: M×D, the rows to steer by. Without them, the training rows steer, and aim at the ridge fit
            to all rows. A wrong label lies far from that fit, so its row is passed over.
        val_targets: M values.
        count: how many rows to choose.
        ridge: λ. The variance of row k's label about the fit is `remainders[k] + ridge / weights[k]`.
        exploration: how much the fall in the posterior variance counts, which reads no label.
        weights: N weights of the training rows in the fit. A row of weight 0 is never chosen.
        val_weights: M weights of the squared errors of the rows that steer.
        remainders: N values: where the features approximate a kernel, what they leave of its diagonal.
        given: the positions of rows that are kept already. They are in the fit, and are not chosen again.
        block_size: past this many rows, shuffled blocks take turns to add their share. All add to one fit, so each
            gain is still exact, and no block repeats what another has chosen. The cost becomes linear in N.
        seed: of that shuffle.
        progress: called now and then with the number of rows chosen so far.

    Examples:
        >>> import numpy as np
        >>> features, targets = np.ones((4, 1)), np.array([9.0, 1.0, 0.2, 3.0])
        >>> select(features, targets, np.ones((1, 1)), np.ones(1), count=1).chosen.tolist()
        [1]
    """
    train = check_rows("", features, targets, weights)
    if train.targets.ndim > 1:
        raise UserError(f"select needs one target for each row, but targets has shape {train.targets.shape}")
    ridge = number("ridge", ridge)
    exploration = number("exploration", exploration, zero=True)
    watched = _watched_rows(train, ridge, val_features, val_targets, val_weights)
    train = _weight_by_precision(train, ridge, remainders)

    given = np.asarray(given, np.int64)
    is_candidate = train.scale > 0
    is_candidate[given] = False
    candidates = np.random.default_rng(seed).permutation(np.flatnonzero(is_candidate))
    count = whole("count", count, 0, len(candidates))
    block_size = whole("block_size", block_size)
    n_blocks = max(1, math.ceil(len(candidates) / block_size))

    kept_moments = train[given].moments()
    watched_moments = watched.moments() / watched.weights.sum()
    chosen: list[int] = []
    gains: list[float] = []
    n_seen = 0
    for block in map(np.sort, np.array_split(candidates, n_blocks)):
        n_seen += len(block)
        share = count * n_seen // max(len(candidates), 1) - len(chosen)
        if not share:
            continue
        fit = RidgeFit(kept_moments, PRIOR_PRECISION)
        for row, gain in _add_greedily(train[block], fit, watched_moments, exploration, share):
            chosen.append(block[row])
            gains.append(gain)
            if progress and len(chosen) % PROGRESS_ROWS == 0:
                progress(len(chosen))
        kept_moments += train[np.array(chosen[-share:])].moments()
    coefficients = RidgeFit(kept_moments, PRIOR_PRECISION).weights
    return SelectResult(np.array(chosen, np.int64), np.array(gains), coefficients)


def _watched_rows(train: WeightedRows, ridge: float, features: Any, targets: Any, weights: Any) -> WeightedRows:
    """Check the validation rows. Without any, watch the training rows, with their ridge fit as the targets."""
    if (features is None) != (targets is None):
        raise UserError("give both val_features and val_targets, or neither")
    if features is None:
        features = train.features
        targets = features @ RidgeFit(train.moments(), ridge).weights
        weights = train.weights if weights is None else weights
    watched = check_rows("val_", features, targets, weights)
    check_alike(train, watched)
    if not watched.scale.any():
        raise UserError("val_weights are all 0, so no row steers. Give at least one a weight")
    return watched


def _weight_by_precision(train: WeightedRows, ridge: float, remainders: Any) -> WeightedRows:
    """The same rows, each weighted by one over its label's variance. The prior's precision is then 1."""
    remainders = np.zeros(len(train)) if remainders is None else as_floats("remainders", remainders)
    if remainders.shape != (len(train),) or (remainders < 0).any():
        raise UserError(f"remainders must have one value of at least 0 for each of the {len(train)} rows of features")
    precisions = train.weights / (ridge + remainders * train.weights)
    return WeightedRows.of(train.features, train.targets, precisions)


def _add_greedily(
    block: WeightedRows, fit: RidgeFit, watched_moments: np.ndarray, exploration: float, count: int
) -> Iterator[tuple[int, float]]:
    """Yield the position and the gain of each of the `count` best rows of `block`, the lowest position on ties.

    The work is done in the basis in which the covariance of `fit` is I. Its quantities are then of like size however
    many rows it has, so features of float32 are exact enough, and take half the time.
    """
    whitening = fit.whitening()
    gram = watched_moments[:-1]
    moment = watched_moments[-1]
    slope = whitening.T @ (moment - gram @ fit.weights)  # b - Gw
    gram = np.asfortranarray(whitening.T @ gram @ whitening)
    covariance = np.eye(len(gram), order="F")  # BLAS reads and updates its upper triangle
    phi = block.features @ whitening.astype(block.features.dtype)

    def project(vector: np.ndarray) -> np.ndarray:
        return (phi @ vector.astype(phi.dtype)).astype(np.float64)

    errors = block.targets - block.features @ fit.weights  # y - φᵀw
    variances = np.einsum("ij,ij->i", phi, phi) + 1 / block.weights  # s
    slopes = project(slope)  # vᵀ(b - Gw)
    curvatures = np.einsum("ij,ij->i", phi @ gram.astype(phi.dtype), phi).astype(np.float64)  # vᵀGv
    taken = np.zeros(len(block), bool)
    for _ in range(count):
        steps = errors / variances  # c
        gains = steps * (2 * slopes - steps * curvatures) + exploration * curvatures / variances
        gains[taken] = -np.inf
        best = int(gains.argmax())
        taken[best] = True
        yield best, float(gains[best])

        step = steps[best]
        variance = variances[best]
        direction = dsymv(1.0, covariance, phi[best].astype(np.float64))  # v
        watched_direction = dsymv(1.0, gram, direction)  # Gv
        curvature = direction @ watched_direction
        covariances = project(direction)  # φᵀv
        couplings = project(dsymv(1.0, covariance, watched_direction))  # φᵀCGv
        shares = covariances / variance

        slope -= step * watched_direction
        errors -= step * covariances
        variances -= shares * covariances
        slopes -= step * couplings + shares * (direction @ slope)
        curvatures += shares * (shares * curvature - 2 * couplings)
        dsyr(-1 / variance, direction, a=covariance, overwrite_a=True)
