"""The table of docs/performance.md, on one thread and simulated inputs: `make bench`. Run nothing else meanwhile.

Name some parts to run only those, as in `make bench ARGS="tables audit"`.
"""

import os
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from jobs import PARTS

HERE = Path(__file__).resolve().parent
COLUMNS = ("Job", "Input", "Beside", "Target", "Python", "Command", "Peak GB", "Growth: time, memory")
GROWN_FROM = {
    "20k rows": "2k rows",
    "200k rows": "20k rows",
    "2k rows, wide": "2k rows",
    "100k policies": "10k policies",
    "50 series": "5 series",
}
"""Each of these inputs has ten times the rows, or the columns, of the other."""


def spell_time(seconds):
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def spell_ratio(ratio):
    return f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.2g}"


def cell(costs, target):
    """Our time, and its ratio to the other's. A miss is bold."""
    if costs is None:
        return ""
    ours, theirs = costs
    ratio = ours.seconds / theirs.seconds
    mark = "**" if target is not None and ratio > target else ""
    return f"{spell_time(ours.seconds)}, {mark}{spell_ratio(ratio)}×{mark}"


def cells(line, earlier):
    """Memory and growth are those of the Python call, or of the command where there is no call."""
    ours = earlier[line.job, line.input] = (line.python or line.command)[0]
    base, growth = earlier.get((line.job, GROWN_FROM.get(line.input))), ""
    if base:
        factors = [own / other for own, other in zip(ours, base, strict=True) if own]
        growth = ", ".join(f"{spell_ratio(factor)}×" for factor in factors)
    target = f"{line.target:.3g}×" if line.target else ""
    times = cell(line.python, line.target), cell(line.command, line.target)
    return line.job, line.input, line.beside, target, *times, f"{ours.gigabytes:.1f}" if ours.gigabytes else "", growth


if __name__ == "__main__":
    parts = {part.__name__: part for part in PARTS}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"error: there is no part {unknown.pop()!r}. Choose from: {', '.join(parts)}")
    paths = [str(HERE), str(HERE.parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", PYTHONPATH=os.pathsep.join(paths))
    sys.path[0] = str(HERE)
    print("|", " | ".join(COLUMNS), "|\n|" + " --- |" * len(COLUMNS))
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        earlier = {}
        for name in sys.argv[1:] or parts:
            for line in parts[name]():
                print("|", " | ".join(cells(line, earlier)), "|", flush=True)
