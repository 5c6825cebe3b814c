"""SMOGN (Branco, Torgo and Ribeiro 2017): thin out the common targets and invent more rare ones."""

import contextlib
import io
import random
import warnings
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.contracts import Context, Fit, Rows, Split
from paris_lightning.errors import UserError, choice, number, share, whole
from paris_lightning.methods.network import Network
from paris_lightning.tails import relevance

CHUNK_DISTANCES = 2**24


def resample(
    x: np.ndarray, y: np.ndarray, *, seed: int, neighbours: int = 5, noise: float = 0.02, threshold: float = 0.5
) -> tuple[np.ndarray, np.ndarray]:
    """Cut the sorted targets into B bins where relevance crosses `threshold`, and bring each to N/B rows."""
    rng, order = np.random.default_rng(seed), np.argsort(y, kind="stable")
    bins = np.split(order, np.flatnonzero(np.diff(relevance(y, y[order]) >= threshold)) + 1)
    if len(bins) == 1:
        return x, y
    table, size = np.column_stack([x, y]).astype(np.float64), round(len(y) / len(bins))
    two_valued = ((table == table.min(0)) | (table == table.max(0))).all(0)  # one-hot columns, flags, constants
    parts = []
    for rows in bins:
        parts.append(table[rows if len(rows) <= size else rng.choice(rows, size, replace=False)])
        if len(rows) < size:
            parts.append(_synthesise(table[rows], size - len(rows), two_valued, neighbours, noise, rng))
    table = np.concatenate(parts)
    return table[:, :-1].astype(x.dtype), table[:, -1]


def _synthesise(
    rows: np.ndarray, count: int, discrete: np.ndarray, neighbours: int, noise: float, rng: np.random.Generator
) -> np.ndarray:
    """Make `count` synthetic rows for one bin, whose last column is the target.

    Each lies between a seed row and one of its neighbours if that is near enough, and is otherwise the seed with
    Gaussian noise.
    """
    seeds = np.resize(rng.permutation(len(rows)), count)
    if len(rows) == 1:
        return rows[seeds]
    span = np.ptp(rows, axis=0)
    nearest, distances, half_median = _neighbours((rows - rows.min(0)) / np.where(span > 0, span, 1), neighbours)
    pick = rng.integers(nearest.shape[1], size=count)
    origin, other = rows[seeds], rows[nearest[seeds, pick]]

    # A point a share s of the way along has distances in the ratio s : 1 - s, so weighting the two
    # targets by inverse distance is the same interpolation.
    fraction = rng.random((count, 1))
    between = np.where(discrete, np.where(fraction < 0.5, origin, other), origin + fraction * (other - origin))
    spread = np.minimum(noise, half_median[seeds, None]) * np.where(discrete, 0, rows.std(0))
    safe = distances[seeds, pick] < half_median[seeds]
    return np.where(safe[:, None], between, origin + spread * rng.standard_normal(origin.shape))


def _neighbours(points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point: its nearest others, their distances, and half its median distance."""
    count, norms, parts = min(count, len(points) - 1), (points**2).sum(1), []
    for rows in np.array_split(np.arange(len(points)), -(-(len(points) ** 2) // CHUNK_DISTANCES)):
        distances = np.sqrt((norms[rows, None] - 2 * points[rows] @ points.T + norms).clip(0))
        half_median = np.median(distances, axis=1) / 2
        distances[np.arange(len(rows)), rows] = np.inf
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count].copy()
        parts.append((nearest, np.take_along_axis(distances, nearest, 1), half_median))
    nearest, distances, half_median = map(np.concatenate, zip(*parts, strict=True))
    return nearest, distances, half_median


def resample_with_package(
    x: np.ndarray, y: np.ndarray, *, seed: int, neighbours: int = 5, noise: float = 0.02, threshold: float = 0.5
) -> tuple[np.ndarray, np.ndarray]:
    """As `resample`, through the `smogn` package, with a workaround for each of its faults."""
    from unittest import mock

    import smogn

    if (relevance(y, y) < threshold).all():
        return x, y
    # It can clip negative values to 0 and treats integer-valued columns apart, so it gets neither.
    table = np.column_stack([x, y]).astype(np.float64)
    offset = table.min(0) - 0.5 - np.pi * np.ptp(table, axis=0)
    frame = pd.DataFrame(table - offset, columns=[f"c{column}" for column in range(table.shape[1])])
    states = np.random.get_state(), random.getstate()  # it can be seeded only through the global generators
    np.random.seed(seed)
    random.seed(seed)
    # It reads cells of an np.ndarray before it writes them, so whatever lay in memory would decide its result.
    zeroed = mock.patch.object(
        import_module("smogn.over_sampling"), "np", SimpleNamespace(**vars(np) | {"ndarray": np.zeros})
    )
    try:
        with zeroed, warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
            warnings.simplefilter("ignore")
            result = smogn.smoter(frame, frame.columns[-1], k=neighbours, pert=noise, rel_thres=threshold)
    except (ValueError, IndexError, TypeError) as error:
        raise UserError(f"the smogn package failed on these rows ({error}). Set method.backend=own") from None
    finally:
        np.random.set_state(states[0])
        random.setstate(states[1])
    new = result[frame.columns].to_numpy(np.float64) + offset
    # Its interpolated targets can lie far outside the data: drop those that cannot be right.
    margin = 5 * noise * y.std()
    new = new[np.isfinite(new).all(1) & (new[:, -1] >= y.min() - margin) & (new[:, -1] <= y.max() + margin)]
    return new[:, :-1].astype(x.dtype), new[:, -1]


class Smogn(Network):
    """The ensemble, trained on resampled rows. Validation rows stay as they are."""

    def __init__(self, *, backend: str, neighbours: int, noise: float, threshold: float, **network: Any) -> None:
        built_in = choice("backend", backend, ("own", "package")) == "own"
        if not built_in and find_spec("smogn") is None:
            raise UserError("the smogn package is not installed. Run pip install '.[smogn]', or set method.backend=own")
        super().__init__(**network)
        self.resample = resample if built_in else resample_with_package
        self.options: dict[str, Any] = {
            "neighbours": whole("neighbours", neighbours),
            "noise": number("noise", noise, zero=True),
            "threshold": share("threshold", threshold),
        }

    def fit(self, train: Rows, val: Rows, context: Context) -> Fit:
        context.monitor.status("resampling")
        if context.splits:
            rows, splits = self._for_each_member(train, context)
            fit, changed = super().fit(rows, val, replace(context, splits=splits)), True
        else:
            rows = self._resampled(train, context.seed)
            fit, changed = super().fit(rows, val, context), rows.y is not train.y
        if changed and train.weights is not None:
            text = "Resampled rows have no weights, so the networks count them all equally."
            fit = replace(fit, notes=[*fit.notes, Note("weights_unused", text, "warning")])
        if not changed:
            return replace(
                fit, notes=[Note("nothing_resampled", "The target has no outliers, so nothing was resampled.")]
            )
        return replace(fit, head=None)  # invented rows have no numbers to explain a prediction by

    def _resampled(self, rows: Rows, seed: int) -> Rows:
        x, y = self.resample(rows.x, rows.y, seed=seed, **self.options)
        return Rows(x, y, pd.DataFrame(index=range(len(y))))

    def _for_each_member(self, train: Rows, context: Context) -> tuple[Rows, list[Split]]:
        """The real rows, and then each member's own resampling, so that none is made from a row that it holds out."""
        parts, splits = [train], []
        for member, (member_rows, held) in enumerate(context.splits or ()):
            start = sum(map(len, parts))
            parts.append(self._resampled(train[member_rows], (context.seed + member) % 2**32))
            splits.append((start + np.arange(len(parts[-1])), held))
        return Rows.joined(parts), splits
