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
WATCHED_IN_BLOCK = 2048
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


def tiled(values: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """N values as (tiles, TILE), or N×D features as (tiles, D, TILE), padded with `fill`."""
    full, rest = divmod(len(values), TILE)
    shape = (full + (rest > 0), *values.shape[1:], TILE)
    size = math.prod(shape) * values.itemsize
    memory = np.empty(size + CACHE_LINE, np.uint8)
    tiles = memory[-memory.ctypes.data % CACHE_LINE :][:size].view(values.dtype).reshape(shape)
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
        narrowed = len(block) < len(self.train)
        rows = self.train[block] if narrowed else self.train
        outside = self.moments - rows.moments() if narrowed else np.zeros_like(self.moments)
        status = kernels.FINISHED
        while count > 0 and status != kernels.NO_CANDIDATE:
            fit = RidgeFit(self.moments, self.ridge)
            steps = min(count, REFRESH_EVERY)
            removed = np.empty(steps, np.int64)
            delta_loss = np.empty(steps)
            done, status = kernels.delete_rows(
                self._candidates(rows, fit),
                self._watched(fit, narrowed),
                fit.factor,
                fit.weights,
                RULES[self.strategy.rule],
                self.ridge,
                bool(self.strategy.only_helpful),
                removed,
                delta_loss,
            )
            removed = removed[:done]
            count = count - done
            self.weights = fit.weights
            yield block[removed], delta_loss[:done]
            if count == 0 and not narrowed:
                return
            survivors = np.delete(np.arange(len(block)), removed)
            block = block[survivors]
            rows = rows[survivors]
            self.moments = outside + rows.moments()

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
            tiles=tiled(rows.features),
            scale=tiled(rows.scale),
            targets=tiled(rows.targets * rows.scale),
            residuals=tiled(residuals),
            leverages=tiled(leverages, fill=1.0),
            curvature=tiled(curvature),
        )

    def _watched(self, fit: RidgeFit, narrowed: bool) -> kernels.Watched:
        """Lay out the validation error. In a search of one block (`narrowed`), only the worst rows are watched."""
        gram = self.val_moments[:-1]
        gradient = self.val_moments[-1] - gram @ fit.weights
        val = self.val if self.strategy.focus == "hardest" else self.val[np.arange(0)]
        as_printed = self.strategy.rule == "as_printed"
        residuals = val.residuals(self.moments[:-1] @ fit.weights if as_printed else fit.weights)
        limit = max(WATCHED_IN_BLOCK, self.strategy.hardest) if narrowed else len(val)
        sizes = np.abs(residuals)
        worst = np.sort(np.argpartition(-sizes, limit)[:limit]) if len(val) > limit else np.arange(len(val))
        worst = worst[np.argsort(-sizes[worst], kind="stable")]
        val = val[worst]
        features = val.features if (val.scale == 1).all() else val.features * val.scale[:, None]
        radii = tiled(np.sqrt(np.einsum("ij,ij->i", features, features, dtype=np.float64))).max(1)
        hardest = int(min(self.strategy.hardest, len(val)))
        ceilings = np.full(len(radii), np.inf)
        return kernels.Watched(hardest, tiled(features), tiled(residuals[worst]), radii, ceilings, gram, gradient)
