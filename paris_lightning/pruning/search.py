"""The greedy search: lay a block of rows out for the compiled loop, run it, refactorise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from paris_lightning.errors import SettingError, choice, flag, whole
from paris_lightning.pruning import kernels
from paris_lightning.pruning.products import TILE
from paris_lightning.pruning.ridge import RidgeFit, WeightedRows, dual_coefficients_cg

RULES = {"exact": kernels.EXACT, "paper": kernels.PAPER, "as_printed": kernels.AS_PRINTED}
REFRESH_EVERY = 4096  # deletions between refactorisations, which also drop the deleted rows
WATCHED_IN_BLOCK = 2048  # validation rows, where the search goes block by block
CACHE_LINE = 64  # bytes; a vector that straddles two is slower to load


@dataclass(frozen=True)
class Strategy:
    """How the next row is chosen. `prune` documents the fields."""

    rule: str
    focus: str
    hardest: int
    solver: str
    only_helpful: bool
    block_size: int

    def __post_init__(self) -> None:
        choice("rule", self.rule, RULES)
        choice("focus", self.focus, ("hardest", "all"))
        choice("solver", self.solver, ("cholesky", "cg"))
        whole("hardest", self.hardest)
        whole("block_size", self.block_size, 2)
        flag("only_helpful", self.only_helpful)
        if self.focus == "all" and self.rule != "exact":
            raise SettingError("rule", "exact when focus is all", self.rule)


def _allocate_aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Allocate an empty array that starts on a cache line."""
    n_bytes = math.prod(shape) * dtype.itemsize
    memory = np.empty(n_bytes + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + n_bytes].view(dtype).reshape(shape)


def _to_tiles(values: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """Lay N values out as (tiles, TILE), or N×D features as (tiles, D, TILE), padded with `fill`."""
    full, rest = divmod(len(values), TILE)
    n_tiles = math.ceil(len(values) / TILE)
    tiles = _allocate_aligned((n_tiles, *values.shape[1:], TILE), values.dtype)
    by_row = np.moveaxis(tiles, -1, 1)
    by_row[:full] = values[: full * TILE].reshape(by_row[:full].shape)
    by_row[full:, :rest] = values[full * TILE :]
    by_row[full:, rest:] = fill
    return tiles


class Search:
    """Deletes rows block by block, and keeps the moments of all that survive."""

    def __init__(self, train: WeightedRows, val: WeightedRows, ridge: float, strategy: Strategy) -> None:
        self.train = train
        self.val = val
        self.ridge = ridge
        self.strategy = strategy
        self.moments = train.moments()
        self.val_moments = val.moments() if strategy.focus == "all" else np.zeros_like(self.moments)
        self.weights = RidgeFit(self.moments, ridge).weights

    def delete(self, block: np.ndarray, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Delete up to `count` of the positions in `block`. Yields positions and scores in runs."""
        is_partial = len(block) < len(self.train)
        rows = self.train[block] if is_partial else self.train
        outside_moments = self.moments - rows.moments() if is_partial else np.zeros_like(self.moments)
        status = kernels.FINISHED
        while count > 0 and status != kernels.NO_CANDIDATE:
            fit = RidgeFit(self.moments, self.ridge)
            steps = min(count, REFRESH_EVERY)
            removed = np.empty(steps, np.int64)
            delta_loss = np.empty(steps)
            done, status = kernels.delete_rows(
                self._candidates(rows, fit),
                self._watched(fit, is_partial),
                fit.factor,
                fit.weights,
                RULES[self.strategy.rule],
                self.ridge,
                bool(self.strategy.only_helpful),
                removed,
                delta_loss,
            )
            removed = removed[:done]
            count -= done
            self.weights = fit.weights
            yield block[removed], delta_loss[:done]
            if count == 0 and not is_partial:
                return
            survivors = np.delete(np.arange(len(block)), removed)
            block = block[survivors]
            rows = rows[survivors]
            self.moments = outside_moments + rows.moments()

    def _candidates(self, rows: WeightedRows, fit: RidgeFit) -> kernels.Candidates:
        """Lay the training rows out in tiles, with their residuals and leverages under `fit`."""
        if self.strategy.solver == "cg":
            residuals = self.ridge * dual_coefficients_cg(rows, self.ridge)
        else:
            residuals = rows.residuals(fit.weights)
        if self.strategy.focus == "all":
            leverages, curvature = fit.leverages_and_curvature(rows, self.val_moments[:-1])
        else:
            leverages = fit.leverages(rows)
            curvature = np.zeros(0)
        return kernels.Candidates(
            tiles=_to_tiles(rows.features),
            scale=_to_tiles(rows.scale),
            targets=_to_tiles(rows.targets * rows.scale),
            residuals=_to_tiles(residuals),
            leverages=_to_tiles(leverages, fill=1.0),
            curvature=_to_tiles(curvature),
        )

    def _watched(self, fit: RidgeFit, is_partial: bool) -> kernels.Watched:
        """Lay out the validation error. If the search covers only a part of the rows, watch only the worst errors."""
        gram = self.val_moments[:-1]
        gradient = self.val_moments[-1] - gram @ fit.weights
        val = self.val
        if self.strategy.focus == "all":  # the moments say everything, so no row is laid out
            val = val[np.arange(0)]
        weights = fit.weights
        if self.strategy.rule == "as_printed":  # it predicts V ΦᵀΦ w
            weights = self.moments[:-1] @ weights
        residuals = val.residuals(weights)

        limit = max(WATCHED_IN_BLOCK, self.strategy.hardest) if is_partial else len(val)
        worst = _find_largest(np.abs(residuals), limit)
        val = val[worst]
        is_unweighted = (val.scale == 1).all()
        features = val.features if is_unweighted else val.features * val.scale[:, None]
        norms = np.sqrt(np.einsum("ij,ij->i", features, features, dtype=np.float64))
        radii = _to_tiles(norms).max(1)
        return kernels.Watched(
            hardest=int(min(self.strategy.hardest, len(val))),
            tiles=_to_tiles(features),
            residuals=_to_tiles(residuals[worst]),
            radii=radii,
            ceilings=np.full(len(radii), np.inf),
            gram=gram,
            gradient=gradient,
        )


def _find_largest(values: np.ndarray, limit: int) -> np.ndarray:
    """Return the positions of the `limit` largest values, largest first. Equal ones keep their order."""
    if len(values) <= limit:
        return np.argsort(-values, kind="stable")
    positions = np.sort(np.argpartition(-values, limit)[:limit])
    return positions[np.argsort(-values[positions], kind="stable")]
