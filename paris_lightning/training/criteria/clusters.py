"""`criterion=clusters`: keep rows that are spread over the gradient features. It reads no label."""

import math

import numpy as np

from paris_lightning.errors import whole
from paris_lightning.pruning.greedy import BLOCK_SIZE
from paris_lightning.training.criteria.base import Criterion, delete_all_but
from paris_lightning.training.criteria.candidates import Candidates
from paris_lightning.training.state import Deletions


class Clusters(Criterion):
    """Largest cluster, maximum distance (LCMD: Holzmüller et al. 2023), on gradient features of `width` dimensions.

    Many rows are split at random into blocks, and each block gives its share of the kept rows.
    """

    name = "clusters"
    needs_gradients = True

    def __init__(self, width: int = 512) -> None:
        self.width = whole("width", width)

    def choose(self, rows: Candidates, count: int) -> Deletions:
        features_of = rows.gradient_features(self.width)
        wanted = len(rows) - count
        order = np.random.default_rng(rows.seed).permutation(len(rows))
        chosen: list[int] = []
        seen = 0
        for block in np.array_split(order, math.ceil(len(rows) / BLOCK_SIZE)):
            seen += len(block)
            share = wanted * seen // len(rows) - len(chosen)
            features, _ = features_of(rows.subset(block))
            centres = spread_centres(features, rows.weights[block], share)
            chosen.extend(block[centres])
            rows.progress(len(chosen), wanted)
        return delete_all_but(rows.positions, np.array(chosen))


def spread_centres(features: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Choose `count` centres among the rows of `features` (rows, width), starting from the longest.

    Each row belongs to its nearest centre. The next centre is the farthest row of the cluster that has the largest
    weighted sum of squared distances.
    """
    lengths = np.einsum("ij,ij->i", features, features)
    distances = np.full(len(features), np.inf)
    clusters = np.zeros(len(features), int)
    is_free = np.ones(len(features), bool)
    centres = np.zeros(count, int)
    centre = lengths.argmax()
    for cluster in range(count):
        centres[cluster] = centre
        is_free[centre] = False
        to_centre = lengths - 2 * (features @ features[centre]) + lengths[centre]
        to_centre = to_centre.clip(min=0) * is_free
        clusters[to_centre < distances] = cluster
        distances = np.minimum(distances, to_centre)
        largest = np.bincount(clusters, weights * distances).argmax()
        distances_in_largest = distances * (clusters == largest)
        centre = np.where(is_free, distances_in_largest, -1).argmax()
    return centres
