"""The compiled inner loop: choose a row, delete it, update the state.

Rows are stored in tiles of shape (D, TILE), so that a product with a vector runs along
contiguous memory and a tile stays in cache while it is updated and scored. Tiles keep the
features' own precision; all arithmetic is float64. `factor` is the upper Cholesky factor R of
A = RᵀR, which is Lᵀ. A row's `slack` is 1 - h. docs/method/pruning.md defines the symbols and
derives the updates.
"""

from typing import NamedTuple

import numpy as np

from paris_lightning.basics.compiled import compiled
from paris_lightning.pruning.products import TILE, project

# The rules that score a deletion.
EXACT = 0
PAPER = 1
AS_PRINTED = 2

# The reasons why `delete_rows` ends.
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


class Deletion(NamedTuple):
    """What deleting the row φ leaves to be applied to the other rows."""

    u: np.ndarray  # A⁻¹φ
    c: float  # e / (1 - h)
    g: float  # 1 / (1 - h)
    solved_gram_u: np.ndarray  # A⁻¹Gu, for focus "all"
    u_gram_u: float  # uᵀGu, for focus "all"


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
    changes = np.empty(TILE)
    sizes = np.full(watched.hardest, -1.0)  # the largest |r| so far, in descending order
    places = np.zeros(watched.hardest, np.int64)
    for t in range(len(tiles)):
        ceilings[t] += watched.radii[t] * stride
        if ceilings[t] < sizes[last]:
            continue
        project(tiles, t, (moved,), (changes,))
        ceiling = 0.0
        for i in range(TILE):
            error = residuals[t, i] + changes[i]
            size = abs(error)
            ceiling = max(ceiling, size)
            if size > sizes[last]:  # insert the row at its rank
                rank = last
                while rank > 0 and size > sizes[rank - 1]:
                    sizes[rank] = sizes[rank - 1]
                    places[rank] = places[rank - 1]
                    errors[rank] = errors[rank - 1]
                    rank -= 1
                sizes[rank] = size
                places[rank] = t * TILE + i
                errors[rank] = error
        ceilings[t] = ceiling
    for v in range(watched.hardest):
        t, i = divmod(places[v], TILE)
        for j in range(len(moved)):
            rows[v, j] = tiles[t, j, i]


@compiled
def coefficient(rule: int, ridge: float, target: float, residual: float, slack: float) -> float:
    """The row's own factor in s_vk, under each rule."""
    if rule == EXACT:
        return residual / slack
    if rule == PAPER:
        return residual / ridge
    return target - residual


@compiled
def update_and_score(
    rows: Candidates,
    rule: int,
    ridge: float,
    last: Deletion,
    probes: np.ndarray,
    errors: np.ndarray,
    focus_all: bool,
) -> int:
    """In one pass, apply the `last` deletion to e, h and q, and return the position of the best next one, or -1.

    Deleting row k moves the watched residual `errors[v]` by its `coefficient` times φ_kᵀ `probes[v]`. With `focus_all`
    there is one probe, A⁻¹VᵀΩr, whose error is 1, and q gives the quadratic term.
    """
    tiles, scale, targets, residuals, leverages, curvature = rows
    u, c, g, solved_gram_u, u_gram_u = last
    along_u = np.empty(TILE)
    projected = np.empty(TILE)
    linear = np.empty(TILE)
    quadratic = np.empty(TILE)
    scores = np.empty(TILE)
    first_probe = probes[0]
    best = -1
    lowest = np.inf
    for t in range(len(tiles)):
        project(tiles, t, (u, first_probe), (along_u, projected))
        error = errors[0]
        for i in range(TILE):
            a = along_u[i] * scale[t, i]
            coupling = projected[i] * scale[t, i]
            residuals[t, i] += c * a
            leverages[t, i] += g * a * a
            linear[i] = error * coupling
            quadratic[i] = coupling * coupling
        if focus_all:
            project(tiles, t, (solved_gram_u,), (projected,))
            for i in range(TILE):
                g_a = g * along_u[i] * scale[t, i]
                curvature[t, i] += g_a * (2.0 * projected[i] * scale[t, i] + g_a * u_gram_u)
                quadratic[i] = curvature[t, i]
        for v in range(1, len(probes)):
            project(tiles, t, (probes[v],), (projected,))
            error = errors[v]
            for i in range(TILE):
                coupling = projected[i] * scale[t, i]
                linear[i] += error * coupling
                quadratic[i] += coupling * coupling

        n_better = 0  # counting vectorises, and spares most tiles the search below
        for i in range(TILE):
            slack = 1.0 - leverages[t, i]
            own = coefficient(rule, ridge, targets[t, i], residuals[t, i], slack)
            score = own * (2.0 * linear[i] + own * quadratic[i])
            scores[i] = score if slack > MIN_SLACK else np.inf
            n_better += scores[i] < lowest
        if n_better:
            for i in range(TILE):
                if scores[i] < lowest:
                    best = t * TILE + i
                    lowest = scores[i]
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
    """Delete up to len(removed) rows greedily. Return how many, and why the loop ended.

    Their positions go into `removed` and their scores into `delta_loss`. `rows`, `watched`, `factor` and the head's
    `weights` are updated in place.
    """
    width = len(weights)
    focus_all = watched.hardest == 0
    n_probes = max(watched.hardest, 1)
    probes = np.zeros((n_probes, width))
    errors = np.ones(n_probes)
    hardest_rows = np.zeros((n_probes, width))
    move = np.zeros(width)  # the last deletion changed the validation residuals by V·move
    moved = np.zeros(width)  # the sum of all moves
    phi = np.zeros(width)
    u = np.zeros(width)
    gram_u = np.zeros(width)
    solved_gram_u = np.zeros(width)
    c = g = u_gram_u = 0.0
    for step in range(len(removed)):
        if focus_all:
            solve(factor, watched.gradient, probes[0])
        else:
            moved += move
            stride = np.sqrt(dot(move, move))
            if rule == EXACT:
                find_hardest(watched, moved, stride, hardest_rows, errors)
                for v in range(n_probes):
                    solve(factor, hardest_rows[v], probes[v])
            else:
                find_hardest(watched, moved, stride, probes, errors)
        last = Deletion(u, c, g, solved_gram_u, u_gram_u)
        best = update_and_score(rows, rule, ridge, last, probes, errors, focus_all)
        if best < 0:
            return step, NO_CANDIDATE

        # Work the winner out afresh from the factor: that gives its score and measures the drift.
        t, i = divmod(best, TILE)
        for j in range(width):
            phi[j] = rows.tiles[t, j, i] * rows.scale[t, i]
        solve(factor, phi, u)
        target = rows.targets[t, i]
        slack = 1.0 - dot(phi, u)
        drift = abs(1.0 - rows.leverages[t, i] - slack)
        if step > 0 and drift > MAX_DRIFT * slack:
            return step, REFACTORISE
        residual = target - dot(phi, weights)
        c = residual / slack
        g = 1.0 / slack
        delta = 0.0
        if focus_all:
            for j in range(width):
                gram_u[j] = dot(watched.gram[j], u)
            solve(factor, gram_u, solved_gram_u)
            u_gram_u = dot(u, gram_u)
            delta = c * (2.0 * dot(u, watched.gradient) + c * u_gram_u)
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
            if rule == AS_PRINTED:  # its predictions are V ΦᵀΦ w = V (Φᵀy - λw), where they should be V w
                move[j] = target * phi[j] - ridge * c * u[j]
            else:
                move[j] = c * u[j]
        if slack < FRAGILE_SLACK or not downdate(factor, phi):
            return step + 1, REFACTORISE
    return len(removed), FINISHED
