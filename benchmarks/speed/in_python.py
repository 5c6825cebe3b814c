"""The jobs that are timed through Python. A fit leaves its model in the working folder, for the jobs that use it."""

import pickle
import time
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import rivals
from epochs import epoch, products  # noqa: F401
from inputs import HORIZON, file_of
from measuring import Cost, of_call
from pruning_step import deletion  # noqa: F401

from paris_lightning import PARISForecaster, PARISRegressor, PARISUnderSampler
from paris_lightning.audit import audit as audit_table

LEVELS = np.arange(1, 1000) / 1000


def write(name):
    return str(file_of(name))


def _read(name):
    return pd.read_csv(file_of(name))


def _model(name):
    return pickle.loads(Path(f"{name}.pickle").read_bytes())


def regressor(table):
    exposure = "exposure" if "exposure" in table else None
    return PARISRegressor(exposure=exposure).fit(table.drop(columns="y"), table["y"])


def forecaster(table):
    return PARISForecaster(horizon=HORIZON, series="series").fit(table, "y")


def fit(name):
    table, models = _read(name), []
    cost = of_call(lambda: models.append((forecaster if "series" in table else regressor)(table)))
    Path(f"{name}.pickle").write_bytes(pickle.dumps(models[-1]))
    return cost


def predict(trained_on, name, rows=None, method="predict"):
    model, x = _model(trained_on), _read(name).drop(columns="y")[:rows]
    return of_call(lambda: getattr(model, method)(x))


def catboost_row(name):
    table = _read(name)
    model, row = rivals.catboost(table)(), table.drop(columns="y")[:1]
    return of_call(lambda: model.predict(row))


def total(trained_on, name):
    model, x = _model(trained_on), _read(name).drop(columns="y")
    return of_call(lambda: model.predict_distribution(x).sum().quantile(0.995))


def quantiles(trained_on, name, rows):
    model, x = _model(trained_on), _read(name).drop(columns="y")[:rows]
    return of_call(lambda: model.predict_distribution(x).quantile(LEVELS))


def audit(name):
    table = _read(name)
    return of_call(lambda: audit_table(table.drop(columns="y"), table["y"]))


def prune(name):
    table = _read(name)
    return of_call(lambda: PARISUnderSampler(keep=0.1).fit(table.drop(columns="y"), table["y"]))


def report(arguments):
    """The part of `paris fit` that writes its report, with the imports that it needs."""
    from paris_lightning.cli import fit, fit_report

    write_report, seconds = fit_report.write_report, []

    def timed(*given):
        start = time.perf_counter()
        lines = write_report(*given)
        seconds.append(time.perf_counter() - start)
        return lines

    with mock.patch.object(fit_report, "write_report", timed), redirect_stdout(StringIO()), redirect_stderr(StringIO()):
        fit.main(arguments)
    return Cost(*seconds)
