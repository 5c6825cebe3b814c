"""A family and an adjustment are each one piece, which can be written outside the package. All data are simulated."""

import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.storable import storable
from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Context
from paris_lightning.distribution import SCORES, Distribution
from paris_lightning.model import Adjustment, Answer, Head
from paris_lightning.model.adjustments.drift import Drift
from paris_lightning.model.pipeline import Pipeline
from paris_lightning.runs.model_file import load_model, save_model
from paris_lightning.tables import frames
from paris_lightning.tables.options import Options
from paris_lightning.tables.prepare import prepare
from paris_lightning.tables.table import Roles
from paris_lightning.training.methods.linear import Ridge

SIGMA = 0.5


@storable
@dataclass(frozen=True)
class LognormalHead(Head):
    sigma: float
    bounds = (0.0, None)

    @property
    def warp(self):
        return Warp(scale=1e-9, bounds=self.bounds)

    def answer(self, rows, predictor, with_distribution):
        medians = np.exp(predictor.predict(rows)[0])
        knots = self.warp.plain(medians)[:, None] + self.sigma * SCORES
        return Answer(medians, None, Distribution(knots, self.warp))


class Lognormal:
    """A family whose method learns the logarithm of the labels."""

    learns_means = True

    def suits(self, state):
        return state.dataset.train.y.min() > 0

    def learning_rows(self, dataset):
        train, val = (replace(rows, y=np.log(rows.y)) for rows in (dataset.train, dataset.val))
        return replace(dataset, train=train, val=val, bounds=(None, None))

    def fit(self, state):
        rows = state.held_out.rows(state.dataset)
        head = LognormalHead(sigma=float(np.std(np.log(rows.y) - state.held_out.predictions)))
        model = replace(state.model, head=head)
        predictions, _, distribution = model.answer(rows)
        return state.with_model(model).with_held_out(predictions=predictions, distribution=distribution)


@storable
@dataclass(frozen=True)
class Inflation(Adjustment):
    """Raises every answer by a factor."""

    factor: float

    def answer(self, rows, model, with_distribution):
        shifts = np.full(len(rows), np.log(self.factor))
        return model.answer(rows, with_distribution).shift_and_widen(shifts, np.zeros(len(rows)), model.warp)


def add_inflation(state):
    return state.with_model(state.model.with_adjustments(Inflation(1.1)))


@pytest.fixture(autouse=True)
def importable_parts(monkeypatch):
    monkeypatch.setitem(sys.modules, "my_parts", sys.modules[__name__])
    for part in (LognormalHead, Inflation):
        monkeypatch.setattr(part, "__module__", "my_parts")


def fit(pipeline, dated=False, **roles):
    """The model and the recipe of a lognormal law, and a function from a DataFrame to its rows."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(-1, 1, 3000), "years": rng.uniform(0.5, 1, 3000)})
    if dated:
        table["day"] = pd.date_range("2015-01-01", periods=3000)
    y = np.exp(3 + table["x"].to_numpy() + rng.normal(0, SIGMA, 3000))
    roles = Roles("y", **roles)
    dataset, result = pipeline.fit(
        prepare(frames.training_table(table, y, roles), roles, Options(backtests=2)), Context()
    )
    recipe = dataset.recipe
    rows = recipe.new_rows(recipe.read_frame(table[:50].assign(x=0.5), ColumnNotes()), ColumnNotes())
    return result.predictor, recipe, rows


def pipeline_with(families=(), steps=()):
    plain = Pipeline(Ridge(penalties=[1]))
    return replace(plain, families=[*families, *plain.families], adjusting_steps=[*plain.adjusting_steps, *steps])


def test_an_own_family_gives_the_quantiles_of_its_law():
    model, _, rows = fit(pipeline_with([Lognormal()]))
    levels = [0.05, 0.5, 0.95]
    truth = stats.lognorm(SIGMA, scale=np.exp(3.5)).ppf(levels)
    assert isinstance(model.head, LognormalHead)
    np.testing.assert_allclose(model.answer(rows).distribution.quantile(levels).mean(axis=0), truth, rtol=0.06)


def test_an_own_family_is_backtested_and_gives_totals_with_no_code_for_either():
    model, _, rows = fit(pipeline_with([Lognormal()]), dated=True)
    assert model.find(Drift)
    total = model.answer(rows).distribution.sum().mean()
    assert total == pytest.approx(50 * np.exp(3.5 + SIGMA**2 / 2), rel=0.1)


@pytest.mark.parametrize(
    ("families", "roles"),
    [([], {}), ([], {"exposure": "years"}), ([Lognormal()], {})],
    ids=["continuous", "rate", "own family"],
)
def test_an_own_adjustment_serves_every_family_and_is_stored(families, roles, tmp_path):
    plain, _, rows = fit(pipeline_with(families), **roles)
    inflated, recipe, _ = fit(pipeline_with(families, [add_inflation]), **roles)
    save_model(tmp_path, inflated, recipe, {})
    stored = load_model(tmp_path, trust_code=True).model
    before, after = (model.answer(rows).distribution.quantile(0.5) for model in (plain, stored))
    np.testing.assert_allclose(after / before, 1.1, rtol=0.02)


def test_importing_the_package_leaves_the_import_system_alone():
    program = (
        "import sys, sklearn.base, omegaconf, pandas; before = list(sys.meta_path); "
        "from paris_lightning import PARISForecaster, PARISRegressor; "
        "print([finder for finder in sys.meta_path if finder not in before])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
