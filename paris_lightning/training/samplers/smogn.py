"""SMOGN (Branco, Torgo and Ribeiro 2017): thin out the common targets and invent more rare ones."""

import contextlib
import io
import math
import random
import warnings
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.errors import UserError, choice, number, whole
from paris_lightning.training.samplers.base import Resampled, Sampler, balance

CHUNK_DISTANCES = 2**24
"""So many distances between rows are held at once."""


class Smogn(Sampler):
    """Balance the bins, with new rows that are interpolated where that is safe, and noisy copies elsewhere.

    Args:
        backend: "own", or "package" to leave the resampling to the `smogn` package.
        neighbours: a new row lies between a seed row and one of its so many nearest, if that one is near enough.
        noise: otherwise it is the seed with Gaussian noise, of at most so many of the bin's standard deviations.
    """

    def __init__(self, *, backend: str = "own", neighbours: int = 5, noise: float = 0.02, **rarity: Any) -> None:
        super().__init__(**rarity)
        self.uses_package = choice("backend", backend, ("own", "package")) == "package"
        if self.uses_package and find_spec("smogn") is None:
            raise UserError("the smogn package is missing. Run pip install '.[smogn]', or set sampler.backend=own")
        self.neighbours = whole("neighbours", neighbours)
        self.noise = number("noise", noise, zero=True)
        if self.uses_package and self.control_points is not None:
            raise UserError("the smogn package takes its relevance from the box plot. Set sampler.backend=own")

    def resample(self, x: np.ndarray, y: np.ndarray, generator: np.random.Generator) -> Resampled:
        if not self.uses_package:
            return balance(x, y, self.is_rare(y), partial(self._invent, generator), generator)
        if not self.is_rare(y).any():
            return Resampled.of_copies(np.arange(len(y)), x)
        from sklearn.metrics import pairwise_distances_argmin

        seed = int(generator.integers(2**32))
        rows = _resample_with_package(x, y, seed, self.neighbours, self.noise, self.threshold)
        nearest = pairwise_distances_argmin(rows[:, :-1], x)
        return Resampled(copies=np.zeros(0, np.int64), invented=rows, origins=nearest)

    def _invent(
        self, generator: np.random.Generator, rows: np.ndarray, seeds: np.ndarray, two_valued: np.ndarray
    ) -> np.ndarray:
        if len(rows) == 1:
            return rows[seeds]
        span = np.ptp(rows, axis=0)
        points = (rows - rows.min(0)) / np.where(span > 0, span, 1)
        nearest, distances, half_median = _neighbours(points, self.neighbours)
        pick = generator.integers(nearest.shape[1], size=len(seeds))
        origin = rows[seeds]
        other = rows[nearest[seeds, pick]]

        # A point a share s of the way along has distances in the ratio s : 1 - s, so weighting the two
        # targets by inverse distance is the same interpolation.
        fraction = generator.random((len(seeds), 1))
        nearer_end = np.where(fraction < 0.5, origin, other)
        interpolated = np.where(two_valued, nearer_end, origin + fraction * (other - origin))

        deviations = np.where(two_valued, 0, rows.std(0))
        spread = np.minimum(self.noise, half_median[seeds, None]) * deviations
        jittered = origin + spread * generator.standard_normal(origin.shape)

        is_safe = distances[seeds, pick] < half_median[seeds]
        return np.where(is_safe[:, None], interpolated, jittered)


def _neighbours(points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point: its nearest others, their distances, and half its median distance."""
    count = min(count, len(points) - 1)
    norms = (points**2).sum(1)
    nearest = np.empty((len(points), count), np.intp)
    nearest_distances = np.empty((len(points), count))
    half_median = np.empty(len(points))
    chunks = math.ceil(len(points) ** 2 / CHUNK_DISTANCES)
    for rows in np.array_split(np.arange(len(points)), chunks):
        distances = norms[rows, None] - 2 * points[rows] @ points.T + norms
        distances = np.sqrt(distances.clip(min=0))
        half_median[rows] = np.median(distances, axis=1) / 2
        distances[np.arange(len(rows)), rows] = np.inf  # no point is its own neighbour
        nearest[rows] = np.argpartition(distances, count - 1, axis=1)[:, :count]
        nearest_distances[rows] = np.take_along_axis(distances, nearest[rows], axis=1)
    return nearest, nearest_distances, half_median


def _resample_with_package(
    x: np.ndarray, y: np.ndarray, seed: int, neighbours: int, noise: float, threshold: float
) -> np.ndarray:
    """The new rows (rows, inputs + 1), through the `smogn` package, with a workaround for each of its faults."""
    from unittest import mock

    import smogn

    # It can clip negative values to 0 and treats integer-valued columns apart, so it gets neither.
    table = np.column_stack([x, y]).astype(np.float64)
    offset = table.min(0) - 0.5 - np.pi * np.ptp(table, axis=0)
    frame = pd.DataFrame(table - offset, columns=[f"c{column}" for column in range(table.shape[1])])
    # It can be seeded only through the global generators.
    numpy_state = np.random.get_state()
    python_state = random.getstate()
    np.random.seed(seed)
    random.seed(seed)
    # It reads cells of an np.ndarray before it writes them, so whatever lay in memory would decide its result.
    zeroing_numpy = SimpleNamespace(**vars(np) | {"ndarray": np.zeros})
    zeroed = mock.patch.object(import_module("smogn.over_sampling"), "np", zeroing_numpy)
    try:
        with zeroed, warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
            warnings.simplefilter("ignore")
            result = smogn.smoter(frame, frame.columns[-1], k=neighbours, pert=noise, rel_thres=threshold)
    except (ValueError, IndexError, TypeError) as error:
        raise UserError(f"the smogn package failed on these rows ({error}). Set sampler.backend=own") from None
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)
    new = result[frame.columns].to_numpy(np.float64) + offset
    # Its interpolated targets can lie far outside the data: drop those that cannot be right.
    margin = 5 * noise * y.std()
    targets = new[:, -1]
    is_in_range = (targets >= y.min() - margin) & (targets <= y.max() + margin)
    return new[np.isfinite(new).all(1) & is_in_range]
