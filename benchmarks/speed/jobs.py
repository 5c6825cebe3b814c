"""Every job that a user waits for, beside its peer or its floor."""

import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

from measuring import Cost, in_python, of_command, until_first_line

PARIS = Path(sys.executable).with_name("paris")
RIVALS = Path(__file__).with_name("rivals.py")
SMALL, LARGE, HUGE, WIDE = "2k rows", "20k rows", "200k rows", "2k rows, wide"
CATEGORIES, PROSE = "5k rows, 1,000 categories", "5k rows, prose"
POLICIES, MANY_POLICIES = "10k policies", "200k policies"


class Line(NamedTuple):
    job: str
    input: str
    beside: str
    target: float | None
    """The highest ratio of our time to the other's that we accept."""
    python: tuple[Cost, Cost] | None = None
    command: tuple[Cost, Cost] | None = None


@cache
def file_of(name):
    return in_python("write", name)


def paris(*words):
    return of_command(PARIS, *words)[0]


@cache
def rival(name, table):
    """The cost of its work alone, and that of its whole script."""
    whole, printed = of_command(sys.executable, RIVALS, name, file_of(table))
    return Cost(float(printed)), whole


def fit_arguments(name, folder):
    options = ["--exposure", "exposure"] if "policies" in name else []
    options += ["--horizon", "7", "--series", "series"] if "series" in name else []
    return [file_of(name), "--target", "y", "--output", folder, *options]


@cache
def python_fit(name):
    return in_python("fit", name)


@cache
def command_fit(name):
    return paris("fit", *fit_arguments(name, name))


def run_of(name):
    """The run folder of that input's fit."""
    command_fit(name)
    return name


def with_model(job, trained_on, *arguments):
    python_fit(trained_on)
    return in_python(job, trained_on, *arguments)


def _fits(job, names, peer, beside, target):
    for name in names:
        alone, whole = rival(peer, name)
        yield Line(job, name, beside, target, (python_fit(name), alone), (command_fit(name), whole))


def tables():
    yield from _fits("fit", (SMALL, LARGE, HUGE, WIDE, CATEGORIES, PROSE), "catboost", "CatBoost", 1.5)


def numbers():
    """Categories slow CatBoost down, so this is its best case."""
    yield from _fits("fit", ("5k rows, numbers only",), "catboost", "CatBoost", 1.5)


def rates():
    yield from _fits("fit with an exposure", (POLICIES, "100k policies"), "lightgbm_rate", "LightGBM", 1)


def series():
    yield from _fits("fit of a panel", ("5 series", "50 series"), "lightgbm_series", "LightGBM", 1)


@cache
def command_predict(trained_on, name, *options):
    return paris("predict", run_of(trained_on), file_of(name), "--output", "predicted.csv", "--force", *options)


def predict():
    for trained_on, name in ((LARGE, LARGE), (LARGE, HUGE), (POLICIES, MANY_POLICIES)):
        costs = command_predict(trained_on, name), rival("pandas_io", name)[1]
        yield Line("predict", name, "pandas' reading and writing", 2.5, command=costs)
    theirs = in_python("catboost_row", SMALL)
    for method in ("predict", "predict_distribution"):
        yield Line(f"`{method}`", "one row", "CatBoost", 3, (with_model("predict", SMALL, SMALL, 1, method), theirs))


def totals():
    for trained_on, name in ((LARGE, HUGE), (POLICIES, MANY_POLICIES)):
        python = with_model("total", trained_on, name), with_model("predict", trained_on, name)
        command = command_predict(trained_on, name, "--sum"), command_predict(trained_on, name)
        yield Line("total", name, "our predict", 2, python, command)
    for name, rows, label in ((LARGE, 500, "500 rows"), (LARGE, 5000, "5k rows"), (POLICIES, 500, "500 policies")):
        python = with_model("quantiles", name, name, rows), with_model("predict", name, name, rows)
        yield Line("999 quantiles", label, "our predict", 2, python)


def explain():
    for name in (SMALL, LARGE, WIDE, POLICIES):
        cost = paris("explain", run_of(name), "--input", file_of(name), "--row", "3")
        yield Line("explain", name, "our fit", 0.2, command=(cost, command_fit(name)))


def audit():
    for name in (SMALL, LARGE, WIDE):
        command = paris("audit", file_of(name), "--target", "y", "--output", f"audit of {name}"), command_fit(name)
        yield Line("audit", name, "our fit", 0.7, (in_python("audit", name), python_fit(name)), command)


def value():
    for name in (SMALL, LARGE, WIDE):
        cost = paris("value", run_of(name), "--by", "source")
        yield Line("value", name, "our fit", 0.5, command=(cost, command_fit(name)))


def prune():
    for name in (SMALL, LARGE, WIDE):
        cost = paris("prune", file_of(name), "--target", "y", "--keep", "10%", "--output", f"kept of {name}.csv")
        python = in_python("prune", name), python_fit(name)
        yield Line("prune to 10%", name, "our fit", 1.5, python, (cost, command_fit(name)))


@cache
def sweep():
    settings = "data=table data.target=y logger=none hydra.sweep.dir=sweep method=mse,paris,denseweight fold=1,2"
    return paris("run", "-m", *settings.split(), f"data.path='{file_of(SMALL)}'")


def reports():
    for name in (SMALL, LARGE):
        cost = in_python("report", fit_arguments(name, f"report of {name}"))
        yield Line("a fit's report", name, "our fit", 0.1, command=(cost, command_fit(name)))
    theirs = sweep()
    yield Line("a sweep's report", "6 runs", "the sweep", 0.1, command=(paris("report", "sweep"), theirs))


def epochs():
    beside = "20 plain LightningModules"
    ours, theirs = in_python("epoch", "mse")
    yield Line("an epoch of 20 members", "`loss=mse`", beside, 1 / 8, (ours, theirs))
    yield Line("an epoch of 20 members", "`loss=mse`", "its matrix products", None, (ours, in_python("products")))
    for loss in ("ranksim", "conr", "fds"):
        yield Line("an epoch of 20 members", f"`loss={loss}`", beside, 1 / 3, in_python("epoch", loss))
    yield Line("an epoch of 20 members", "`model=custom`", beside, 1 / 3, in_python("epoch", "mse", True))
    yield Line("one deletion", "a storm fold", "the paper's dense step", None, in_python("deletion"))


def first_lines():
    table, run = file_of(SMALL), run_of(SMALL)
    sweep()
    commands = (
        ["example", "examples"],
        ["fit", *fit_arguments(SMALL, "cut short")],
        ["predict", run, table, "--output", "cut short.csv"],
        ["audit", table, "--target", "y", "--output", "cut short audit"],
        ["prune", table, "--target", "y", "--keep", "10%", "--output", "cut short kept.csv"],
        ["explain", run, "--input", table, "--row", "3"],
        ["value", run, "--by", "source"],
        ["run", "logger=none"],
        ["report", "sweep"],
    )
    slowest, name = max((until_first_line(PARIS, *words), words[0]) for words in commands)
    theirs = until_first_line(sys.executable, "-c", "import torch; print('imported', flush=True)")
    yield Line("the first line", f"`paris {name}`, the slowest", "`import torch`", 0.3, command=(slowest, theirs))
    lightning, _ = of_command(sys.executable, "-c", "import os, pytorch_lightning; os._exit(0)")
    yield Line("importing Lightning", SMALL, "our fit", None, command=(lightning, command_fit(SMALL)))


PARTS = (tables, numbers, rates, series, predict, totals, explain, audit, value, prune, reports, epochs, first_lines)
