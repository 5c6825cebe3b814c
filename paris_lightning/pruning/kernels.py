"""The compiled inner loop: choose a row, delete it, update the state.

Rows are stored in tiles of shape (D, TILE), so that a product with a vector runs along
contiguous memory and a tile stays in cache while it is updated and scored. Tiles keep the
features' own precision; all arithmetic is float64. `factor` is the upper Cholesky factor R of
A = RᵀR, which is Lᵀ. docs/method.md derives the updates.
"""

from typing import NamedTuple

import numpy as np

from paris_lightning.basics.compiled import compiled
from paris_lightning.pruning.products import TILE, project

EXACT = 0
PAPER = 1
AS_PRINTED = 2
FINISHED = 0
REFACTORISE = 1
NO_CANDIDATE = 2

MIN_SLACK = 1e-10  # a 1 - h below this is lost in rounding
FRAGILE_SLACK = 1e-3  # deleting a row with less magnifies the state's errors a thousandfold
MAX_DRIFT = 1e-8  # of a tracked leverage, relative to 1 - h


class Candidates(NamedTuple):
    """The rows that may be deleted. Every array but `tiles` has shape (tiles, TILE)."""

    tiles: np.ndarray
    scale: np.ndarray  # √ω; 0 for padding and deleted rows
    targets: np.ndarray  # √ω y
    residuals: np.ndarray  # e
    leverages: np.ndarray  # h; 1 for padding and deleted rows, which bars them
    curvature: np.ndarray  # q, for focus "all"


class Watched(NamedTuple):
    """The validation error: row by row for "hardest", as two moments for "all"."""

    hardest: int  # how many rows are watched; 0 for "all"
    tiles: np.ndarray
    residuals: np.ndarray  # r before any deletion, largest first, with shape (tiles, TILE)
    radii: np.ndarray  # the largest ‖v‖ in each tile
    ceilings: np.ndarray  # no |r| in the tile is above this
    gram: np.ndarray  # G = VᵀΩV
    gradient: np.ndarray  # VᵀΩr


@compiled
def dot(x: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for j in range(len(x)):
        total += x[j] * y[j]
    return total


@compiled
def solve(factor: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out = A⁻¹ vector, by two triangular solves."""
    width = len(vector)
    for j in range(width):
        out[j] = vector[j]
    for j in range(width):
        value = out[j] / factor[j, j]
        out[j] = value
        for i in range(np.uint64(j + 1), np.uint64(width)):  # unsigned, so that it vectorises
            out[i] -= value * factor[j, i]
    for j in range(width - 1, -1, -1):
        value = out[j]
        for i in range(width - 1, j, -1):
            value -= factor[j, i] * out[i]
        out[j] = value / factor[j, j]


@compiled
def downdate(factor: np.ndarray, row: np.ndarray) -> bool:
    """Turn the factor of A into that of A - row rowᵀ, in place; False if that is not definite."""
    rest = row.copy()
    for j in range(len(rest)):
        pivot = (factor[j, j] - rest[j]) * (factor[j, j] + rest[j])
        if not pivot > 0.0:
            return False
        root = np.sqrt(pivot)
        cosine = root / factor[j, j]
        sine = rest[j] / factor[j, j]
        secant = factor[j, j] / root
        factor[j, j] = root
        for i in range(np.uint64(j + 1), np.uint64(len(rest))):
            factor[j, i] = (factor[j, i] - sine * rest[i]) * secant
            rest[i] = cosine * rest[i] - sine * factor[j, i]
    return True


@compiled
def find_hardest(watched: Watched, moved: np.ndarray, stride: float, rows: np.ndarray, errors: np.ndarray) -> None:
    """Fill `rows` and `errors` with the features and r + V·moved of the hardest rows.

    `moved` has just changed by a vector of length `stride`, so no residual has grown by more than
    ‖v‖ times that. A tile whose ceiling is still below the hardest rows found is not read.
    """
    tiles = watched.tiles
    residuals = watched.residuals
    ceilings = watched.ceilings
    last = watched.hardest - 1
    now = np.empty(TILE)
    sizes = np.full(last + 1, -1.0)
    places = np.zeros(last + 1, np.int64)
    for t in range(len(tiles)):
        ceilings[t] += watched.radii[t] * stride
        if ceilings[t] < sizes[last]:
            continue
        project(tiles, t, (moved,), (now,))
        ceiling = 0.0
        for i in range(TILE):
            error = residuals[t, i] + now[i]
            size = abs(error)
            rank = last
            ceiling = max(ceiling, size)
            if size > sizes[last]:
                while rank > 0 and size > sizes[rank - 1]:
                    sizes[rank] = sizes[rank - 1]
                    places[rank] = places[rank - 1]
                    errors[rank] = errors[rank - 1]
                    rank -= 1
                sizes[rank] = size
                places[rank] = t * TILE + i
                errors[rank] = error
        ceilings[t] = ceiling
    for v in range(last + 1):
        for j in range(len(moved)):
            rows[v, j] = tiles[places[v] // TILE, j, places[v] % TILE]


@compiled
def coefficient(rule: int, ridge: float, target: float, residual: float, slack: float) -> float:
    """The row's own factor in s_vk, under each rule."""
    if rule == EXACT:
        return residual / slack
    return residual / ridge if rule == PAPER else target - residual


@compiled
def update_and_score(
    rows: Candidates,
    rule: int,
    ridge: float,
    last: tuple[np.ndarray, float, float, np.ndarray, float],
    probes: np.ndarray,
    errors: np.ndarray,
    every_row: bool,
) -> int:
    """The fused pass: apply the last deletion to e, h and q, and return the best next one, or -1."""
    tiles, scale, targets, residuals, leverages, curvature = rows
    u, c, g, bend, bend_size = last
    a = np.empty(TILE)
    b = np.empty(TILE)
    linear = np.empty(TILE)
    square = np.empty(TILE)
    first = probes[0]
    best = -1
    lowest = np.inf
    for t in range(len(tiles)):
        project(tiles, t, (u, first), (a, b))
        error = errors[0]
        for i in range(TILE):
            pull = a[i] * scale[t, i]
            reach = b[i] * scale[t, i]
            residuals[t, i] += c * pull
            leverages[t, i] += g * pull * pull
            linear[i] = error * reach
            square[i] = reach * reach
        if every_row:
            project(tiles, t, (bend,), (b,))
            for i in range(TILE):
                pull = g * a[i] * scale[t, i]
                curvature[t, i] += pull * (2.0 * b[i] * scale[t, i] + pull * bend_size)
                square[i] = curvature[t, i]
        for v in range(1, len(probes)):
            project(tiles, t, (probes[v],), (b,))
            error = errors[v]
            for i in range(TILE):
                reach = b[i] * scale[t, i]
                linear[i] += error * reach
                square[i] += reach * reach
        below = 0
        for i in range(TILE):
            slack = 1.0 - leverages[t, i]
            factor = coefficient(rule, ridge, targets[t, i], residuals[t, i], slack)
            score = factor * (2.0 * linear[i] + factor * square[i])
            a[i] = score if slack > MIN_SLACK else np.inf
            below += a[i] < lowest
        for i in range(TILE if below else 0):
            if a[i] < lowest:
                best = t * TILE + i
                lowest = a[i]
    return best


@compiled
def delete_rows(
    rows: Candidates,
    watched: Watched,
    factor: np.ndarray,
    weights: np.ndarray,
    rule: int,
    ridge: float,
    only_helpful: bool,
    removed: np.ndarray,
    delta_loss: np.ndarray,
) -> tuple[int, int]:
    """Delete up to len(removed) rows greedily. Return how many, and why the loop ended."""
    width = len(weights)
    every_row = watched.hardest == 0
    probes = np.zeros((max(watched.hardest, 1), width))
    errors = np.ones(max(watched.hardest, 1))
    hardest = np.zeros((len(probes), width))
    moved = np.zeros(width)
    phi = np.zeros(width)
    u = np.zeros(width)
    move = np.zeros(width)
    gram_u = np.zeros(width)
    bend = np.zeros(width)
    c = g = bend_size = 0.0
    for step in range(len(removed)):
        if every_row:
            solve(factor, watched.gradient, probes[0])
        else:
            moved += move
            find_hardest(watched, moved, np.sqrt(dot(move, move)), hardest if rule == EXACT else probes, errors)
            for v in range(len(probes) if rule == EXACT else 0):
                solve(factor, hardest[v], probes[v])
        best = update_and_score(rows, rule, ridge, (u, c, g, bend, bend_size), probes, errors, every_row)
        if best < 0:
            return step, NO_CANDIDATE

        # Work the winner out afresh from the factor: that gives its score and measures the drift.
        t = best // TILE
        i = best % TILE
        for j in range(width):
            phi[j] = rows.tiles[t, j, i] * rows.scale[t, i]
        solve(factor, phi, u)
        target = rows.targets[t, i]
        slack = 1.0 - dot(phi, u)
        if step > 0 and abs(1.0 - rows.leverages[t, i] - slack) > MAX_DRIFT * slack:
            return step, REFACTORISE
        residual = target - dot(phi, weights)
        c = residual / slack
        g = 1.0 / slack
        delta = 0.0
        if every_row:
            for j in range(width):
                gram_u[j] = dot(watched.gram[j], u)
            solve(factor, gram_u, bend)
            bend_size = dot(u, gram_u)
            delta = c * (2.0 * dot(u, watched.gradient) + c * bend_size)
        for v in range(watched.hardest):
            shift = coefficient(rule, ridge, target, residual, slack) * dot(phi, probes[v])
            delta += shift * (2.0 * errors[v] + shift)
        if only_helpful and delta >= 0.0:
            return step, NO_CANDIDATE

        removed[step] = best
        delta_loss[step] = delta
        rows.scale[t, i] = 0.0
        rows.leverages[t, i] = 1.0
        for j in range(width):
            weights[j] -= c * u[j]
            watched.gradient[j] += c * gram_u[j]
            # As printed, predictions are V ΦᵀΦ w = V (Φᵀy - λw) where they should be V w.
            move[j] = target * phi[j] - ridge * c * u[j] if rule == AS_PRINTED else c * u[j]
        if slack < FRAGILE_SLACK or not downdate(factor, phi):
            return step + 1, REFACTORISE
    return len(removed), FINISHED
