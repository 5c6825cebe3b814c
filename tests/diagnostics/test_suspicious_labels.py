"""A suspicious label neither vanishes nor rules, on simulated tables."""

import numpy as np
import pandas as pd
import pytest

from paris_lightning import PARISRegressor
from paris_lightning.audit import audit
from paris_lightning.basics.notes import find
from paris_lightning.basics.warp import Warp
from paris_lightning.diagnostics.auditing.lone import cap_lone_labels
from paris_lightning.diagnostics.auditing.recurring import Surprise
from paris_lightning.errors import DataWarning

SMALL = {"hidden": (8,), "ensemble_size": 2, "max_epochs": 15, "tradeoff": 0}


def orders():
    """One in 40 is ten times as large."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(800, 2))
    is_bulk = np.arange(800) % 40 == 0
    return x, (200 + 20 * x[:, 0] + rng.normal(0, 10, 800)) * np.where(is_bulk, 10, 1), is_bulk


def claims():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"risk": rng.normal(size=1500), "years": rng.uniform(0.2, 1, 1500)})
    has_claim = rng.random(1500) < 0.3 * table["years"]
    return table, (has_claim * rng.lognormal(7, 0.9, 1500).round()).to_numpy(copy=True)


def test_a_surprise_that_recurs_is_forecast_as_often_as_the_table_has_it():
    x, y, _ = orders()
    distribution = PARISRegressor(**SMALL).fit(x, y).predict_distribution(x)
    assert distribution.above(1000).mean() == pytest.approx(1 / 40, rel=0.25)
    assert distribution.mean().sum() == pytest.approx(y.sum(), rel=0.06)


def test_the_audit_alone_lists_it_and_says_that_a_fit_keeps_it():
    x, y, is_bulk = orders()
    found = audit(x, y)
    assert set(found["verdict"][is_bulk]) == {"wrong"}
    assert find(found.attrs["notes"], "audit_recurring")


@pytest.mark.parametrize(
    ("factors", "recurs"),
    [
        ([10] * 20, True),
        ([0.2] * 20, True),
        ([-1] * 20, True),
        ([10] * 20 + [1000], True),
        ([10] * 3, False),
        ([10] * 10 + [0.1] * 5 + [100] * 5, False),
        ([10] * 10 + [100] * 5, False),
        ([100] * 5, False),
        ([1000] * 20, False),
    ],
)
def test_a_mix_of_typos_is_no_surprise_that_recurs(factors, recurs):
    expected = np.full(len(factors), 200.0)
    assert (Surprise.find(expected * factors, expected, Warp(0, 150), rows=1000) is not None) == recurs


def test_losses_at_a_far_limit_are_learned():
    rng = np.random.default_rng(0)
    limits = np.where(rng.random(800) < 0.15, 1e6, 100 * rng.integers(500, 2000, 800))
    losses = np.where(rng.random(800) < 0.25, limits, (limits.clip(max=2e5) * rng.random(800)).round())
    model = PARISRegressor(**SMALL | {"max_epochs": 40}).fit(pd.DataFrame({"limit": limits}), losses)
    at_limit = model.predict_distribution(pd.DataFrame({"limit": [1e6]})).above(999_999)
    assert at_limit[0] == pytest.approx(0.25, abs=0.08)


def test_one_mistyped_claim_is_named_and_does_not_decide_the_premium():
    table, costs = claims()
    truth = costs.sum()
    row = np.flatnonzero(costs)[0]
    costs[row] *= 1000
    with pytest.warns(DataWarning, match=f"in row {row},"):
        model = PARISRegressor(**SMALL, exposure="years").fit(table, costs)
    assert model.predict(table).sum() == pytest.approx(truth, rel=0.1)
    assert len(model.removed_indices_) == 0
    rare_share = (model.audit_["verdict"] == "rare").sum() / np.count_nonzero(costs)
    assert rare_share == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize("shape", [0.3, 0.6, 1.0])
def test_the_largest_label_of_a_true_tail_is_seldom_capped(shape):
    tables = np.random.default_rng(0).pareto(1 / shape, (500, 200))
    assert np.mean([(cap_lone_labels(y, 0, np.ones(200)) != y).any() for y in tables]) < 0.04


def test_a_large_exposure_explains_a_large_label():
    y = np.random.default_rng(0).lognormal(0, 0.5, 200)
    y[0] = 300
    assert cap_lone_labels(y, 0, np.ones(200))[0] == y[1:].max()
    assert cap_lone_labels(y, 0, np.r_[200, np.ones(199)])[0] == 300


@pytest.mark.slow
def test_no_row_is_dropped_to_explain_inflation():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1900, 4))
    x[:, 3] = np.linspace(-2, 2, 1900)
    y = rng.lognormal(5 + 0.4 * x[:, 0], 0.6)
    found = audit(x[:1500], y[:1500], x[1500:], 1.4 * y[1500:])
    assert not (found["verdict"] == "wrong").any()
