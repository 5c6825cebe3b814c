"""All series in these tests are simulated."""

from itertools import count

import numpy as np
import pandas as pd
import pytest

from paris_lightning.contracts import Context, Monitor
from paris_lightning.model.pipeline import Pipeline
from paris_lightning.runs.answers import Questions, answer_rows
from paris_lightning.tables.source import TableSource
from paris_lightning.training.methods.linear import Ridge


@pytest.fixture(scope="session")
def series():
    """A table with the target `y` at these times, which are days if they are a number, and with further columns."""

    def make(times=120, seed=0, **columns):
        times = pd.date_range("2021-01-04", periods=times) if isinstance(times, int) else times
        return pd.DataFrame({"date": times, "y": np.random.default_rng(seed).lognormal(3, 0.3, len(times)), **columns})

    return make


@pytest.fixture(scope="session")
def as_file(tmp_path_factory):
    folder, numbers = tmp_path_factory.mktemp("series"), count()

    def write(frame):
        frame.to_csv(path := folder / f"table{next(numbers)}.csv", index=False)
        return path

    return write


@pytest.fixture(scope="session")
def prepared(as_file):
    """The dataset that a run would make of a table. The keywords are `data.*` settings."""
    from paris_lightning.cli.overrides import table_settings

    defaults = table_settings([]) | {"target": "y", "horizon": 2}

    def load(frame, fold="all", **settings):
        return TableSource(**defaults | settings | {"path": str(as_file(frame))}).load(fold, Monitor())

    return load


@pytest.fixture(scope="session")
def fitted(prepared, as_file):
    """Fit a ridge regression, and return a function from a history to its forecasts."""

    def fit(frame, **settings):
        dataset, result = Pipeline(Ridge(penalties=[10, 1000])).fit(prepared(frame, **settings), Context(0))

        def forecast(history, since=None, **questions):
            rows = dataset.recipe.read(as_file(history), since)[0]
            return answer_rows(result.predictor, rows, Questions.of(0.9, **questions))[0]

        forecast.model, forecast.dataset, forecast.backtests = result.predictor, dataset, result.backtests
        return forecast

    return fit
