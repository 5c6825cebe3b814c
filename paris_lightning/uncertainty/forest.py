"""A quantile forest (Meinshausen 2006), held as arrays. It follows sharp steps and masses that a network smooths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Context, Rows, Split
from paris_lightning.distribution import LEVELS
from paris_lightning.errors import whole
from paris_lightning.uncertainty.trees import Nodes, descend, link_nodes

LABELS_PER_LEAF = 8
"""Each leaf keeps so many of its labels, evenly spread."""
LABEL_STEPS = 1024
"""They are rounded to a grid with so many steps over their range."""
MAX_ROWS = 4000
MAX_INPUTS = 30
"""The most rows that one tree learns from, and inputs that one split tries. They bound a forest's time and size."""
HELD_OUT_SHARE = 1 / 3
CHUNK_ROWS = 1024
MAX_GROUP_LEAF = 20
"""Where whole groups are held out, a leaf has as many rows as a group, up to this, so that it learns no single one."""


@storable
@dataclass(frozen=True)
class Trees:
    """The nodes of all trees in one list. A node's right child follows its left one, and a leaf's `inputs` is -1."""

    roots: np.ndarray
    inputs: np.ndarray
    thresholds: np.ndarray
    children: np.ndarray
    """For an inner node, its left child. For a leaf, its line of `labels`."""
    labels: np.ndarray
    """A sample of each leaf's labels on the warped scale. `centre` is subtracted, to keep their digits in float32."""
    centre: float

    def __post_init__(self) -> None:
        is_inner = self.inputs >= 0
        leads_back = self.children <= np.arange(len(self.children))
        if leads_back[is_inner].any():  # only a damaged file has this
            raise ValueError("a tree runs in a circle")

    @property
    def members(self) -> int:
        return len(self.roots)

    def knots(self, x: np.ndarray, voting: np.ndarray | None = None) -> np.ndarray:
        """Quantiles of the labels in each row's leaves: in all trees, or in those of a mask (rows, trees)."""
        result = np.empty((len(x), len(LEVELS)))
        for start in range(0, len(x), CHUNK_ROWS):
            part = slice(start, start + CHUNK_ROWS)
            labels = self.labels.take(self._leaves(x[part]), axis=0)
            counts = np.full((len(labels), 1), labels[0].size)
            if voting is not None:
                labels[~voting[part]] = np.inf  # they then sort last, past the `counts` that are read
                counts = self.labels.shape[1] * voting[part].sum(1, keepdims=True)
            labels = np.sort(labels.reshape(len(labels), -1), axis=1)
            place = (LEVELS * counts - 0.5).clip(0, counts - 1.001)
            below = place.astype(int)
            low = np.take_along_axis(labels, below, axis=1)
            high = np.take_along_axis(labels, below + 1, axis=1)
            result[part] = self.centre + (low + (high - low) * (place % 1))
        return result

    def _leaves(self, x: np.ndarray) -> np.ndarray:
        """Each row's leaf in each tree, as a line of `labels`."""
        balanced_depth = (len(self.labels) // self.members).bit_length()
        return self.children.take(descend(x, self._walk, self.roots, np.greater, balanced_depth))

    @cached_property
    def _walk(self) -> Nodes:
        return link_nodes(self.inputs, self.thresholds, self.children)


class Forest:
    """Each of the `trees` holds out another third of the rows, and has at least `leaf` rows in each leaf.

    A split tries half of the inputs, and at most `inputs`.
    """

    members = 12
    share = HELD_OUT_SHARE

    def __init__(self, *, trees: int, leaf: int, inputs: int = MAX_INPUTS) -> None:
        self.trees = whole("trees", trees, 3)
        self.leaf = whole("leaf", leaf)
        self.inputs = whole("inputs", inputs)

    def fit(self, rows: Rows, splits: Sequence[Split], warp: Warp, context: Context) -> Trees:
        from sklearn.tree import DecisionTreeRegressor

        random = np.random.default_rng([context.seed, 4])
        warped = warp(rows.y)
        centre = float(np.median(warped))
        targets = (warped - centre) / (warped.std() or 1)  # the splits are chosen on these
        labels = _round_to_grid(warp.spread_out(rows.y) - centre)  # and the leaves keep these
        weights = rows.row_weights
        leaf = max(self.leaf, min(round(rows.rows_per_group), MAX_GROUP_LEAF))
        roots = []
        inputs = []
        thresholds = []
        children = []
        samples = []
        nodes_so_far = 0
        leaves_so_far = 0
        for tree in range(self.trees):
            train = splits[tree % len(splits)][0]
            size = min(len(train), MAX_ROWS, round((1 - HELD_OUT_SHARE) * len(rows)))
            train = random.choice(train, size, replace=False)
            x = rows.x[train].astype(np.float32, copy=False)
            grown = DecisionTreeRegressor(
                min_samples_leaf=leaf,
                max_features=min((x.shape[1] + 1) // 2, self.inputs),
                random_state=int(random.integers(2**31)),
                max_leaf_nodes=len(train) + 1,  # growing the best leaf first puts siblings side by side
            ).fit(x, targets[train], weights[train], check_input=False)
            is_leaf = grown.tree_.children_left < 0
            leaf_numbers = np.cumsum(is_leaf) - 1
            roots.append(nodes_so_far)
            inputs.append(np.where(is_leaf, -1, grown.tree_.feature))
            thresholds.append(grown.tree_.threshold)
            children.append(np.where(is_leaf, leaves_so_far + leaf_numbers, nodes_so_far + grown.tree_.children_left))
            samples.append(_leaf_samples(leaf_numbers[grown.tree_.apply(x)], labels[train], weights[train], random))
            nodes_so_far += len(is_leaf)
            leaves_so_far += len(samples[-1])
        return Trees(
            roots=np.array(roots, np.int32),
            inputs=np.concatenate(inputs).astype(np.int32),
            thresholds=np.concatenate(thresholds).astype(np.float32),
            children=np.concatenate(children).astype(np.int32),
            labels=np.concatenate(samples).astype(np.float32),
            centre=centre,
        )


def _round_to_grid(labels: np.ndarray) -> np.ndarray:
    """Each label as the middle of its step on a grid, so that a model holds no training label."""
    step = np.ptp(labels) / LABEL_STEPS
    return (np.floor(labels / step) + 0.5) * step if step else labels


def _leaf_samples(
    leaves: np.ndarray, labels: np.ndarray, weights: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """A systematic sample of each leaf's labels, by their weights."""
    order = np.lexsort((labels, leaves))
    sizes = np.bincount(leaves, weights)
    fractions = (np.arange(LABELS_PER_LEAF) + random.random((len(sizes), 1))) / LABELS_PER_LEAF
    weight_before = np.cumsum(sizes) - sizes
    wanted_weights = weight_before[:, None] + sizes[:, None] * fractions
    places = np.searchsorted(np.cumsum(weights[order]), wanted_weights).clip(max=len(order) - 1)
    return labels[order][places]
