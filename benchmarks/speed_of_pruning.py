"""One deletion, the scores of all rows, and how the cost grows with the rows."""

import os
import subprocess
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from timing import Line, alternate, faster, head, spelled

from paris_lightning import prune

ROWS, VAL_ROWS, COUNT, RIDGE = 13_588, 3_440, 1_766, 10.0


def deletion() -> list[Line]:
    """The first cycle of a storm fold, set-up included, divided by its deletions."""
    single, double = head(ROWS, VAL_ROWS), head(ROWS, VAL_ROWS, np.float64)
    phi, y, v, t = double
    inner, s, vector = v @ phi.T, np.empty((VAL_ROWS, ROWS)), np.ones(51)
    dual = (y - phi @ np.linalg.solve(phi.T @ phi + RIDGE * np.eye(51), y @ phi)) / RIDGE

    def dense_step() -> int:
        np.multiply(inner, dual, out=s)
        residuals = t - s.sum(1)
        worst = np.argmax(residuals**2)
        return np.argmin(s[worst] * (2 * residuals[worst] + s[worst]))

    def products() -> None:
        for _ in range(COUNT):
            phi @ vector

    assert prune(*single, count=1, rule="paper").removed[0] == prune(*double, count=1, rule="paper").removed[0]
    assert prune(*double, count=1, rule="paper").removed[0] == dense_step()
    sides = (lambda: prune(*single, count=COUNT), lambda: prune(*double, count=COUNT), products, dense_step)
    (ours, ours_double, product, dense), results = alternate(*sides)
    assert np.array_equal(results[0].removed, results[1].removed)
    return [
        *(
            Line(
                what, "Φ·v in float64", spelled(own / COUNT), spelled(product / COUNT), f"{own / product:.2f}× the time"
            )
            for what, own in (
                ("one `hardest` deletion, 13,588 × 51", ours),
                ("the same, float64 features", ours_double),
            )
        ),
        faster("one `hardest` deletion", "the paper's step on a dense S", ours / COUNT, dense),
    ]


def scores() -> list[Line]:
    """pyDVL runs in the Python that PYDVL_PYTHON names, and takes a turn for each line that it is sent."""
    what = "scoring all rows, to delete the most harmful"
    if not (python := os.environ.get("PYDVL_PYTHON")):
        return [Line(what, "pyDVL: set PYDVL_PYTHON", "", "", "not measured")]
    phi, y, v, t = head(ROWS, VAL_ROWS, np.float64)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "head.npz"), phi=phi, y=y, v=v, t=t, ridge=RIDGE)
        command = [python, Path(__file__).with_name("pydvl_peer.py"), folder]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

            def theirs() -> None:
                print(file=peer.stdin, flush=True)
                assert peer.stdout.readline(), "pyDVL failed"

            theirs()
            seconds, (ours, _) = alternate(lambda: prune(phi, y, v, t, count=1, focus="all", ridge=RIDGE), theirs)
        first_order = np.load(Path(folder, "scores.npy"))
    rank = (first_order < first_order[ours.removed[0]]).sum()
    assert rank < ROWS / 100, f"the row that we delete is only number {rank} by pyDVL's first-order scores"
    return [faster(what, "pyDVL's `DirectInfluence`", *seconds)]


def growth() -> list[Line]:
    """Memory is the features plus the peak of what `prune` allocates."""
    problems = [head(rows, rows // 4) for rows in (100_000, 1_000_000)]
    peaks = []

    def quarter(problem: tuple) -> None:
        assert len(prune(*problem, count=len(problem[0]) // 4).removed) == len(problem[0]) // 4

    (small, large), _ = alternate(lambda: quarter(problems[0]), lambda: quarter(problems[1]), repeats=2)
    for problem in problems:
        tracemalloc.start()
        prune(*problem, count=len(problem[0]) // 100)
        peaks.append((tracemalloc.get_traced_memory()[1] + sum(part.nbytes for part in problem)) / 1e6)
        tracemalloc.stop()
    what, beside = "pruning 25% of 1,000,000 rows", "25% of 100,000"
    return [
        Line(what, beside, spelled(large), spelled(small), f"{large / small:.1f}× the time"),
        Line(what, beside, f"{peaks[1]:.0f} MB", f"{peaks[0]:.0f} MB", f"{peaks[1] / peaks[0]:.1f}× the memory"),
    ]


def narrowing() -> list[Line]:
    """What searching block by block costs in validation error, after deleting 13% of 65,536 rows."""
    (phi, y, v, t), lines = head(65_536, 16_384), []
    for focus in ("hardest", "all"):
        results = [prune(phi, y, v, t, count=8_519, focus=focus, block_size=size) for size in (16_384, 65_536)]
        errors = [np.abs(t - v @ result.coefficients) for result in results]
        measures = {"RMSE": [np.sqrt(np.mean(e**2)) for e in errors], "worst error": [e.max() for e in errors]}
        for name, (ours, full) in list(measures.items())[: 1 + (focus == "hardest")]:
            cells = f"{ours:.4f}", f"{full:.4f}", f"{ours / full - 1:+.1%}"
            lines.append(Line(f"validation {name} with 4 blocks, `{focus}`", "the full search", *cells))
    return lines
