"""Proper scores against `scoringrules`, and calibration against simulated tables whose true chances are known."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scoringrules
import torch
from scipy import stats

from paris_lightning import PARISRegressor, predict
from paris_lightning.basics.warp import Warp
from paris_lightning.cli.launch import main
from paris_lightning.contracts import Context, Rows
from paris_lightning.distribution import MIDDLE, SCORES
from paris_lightning.tables.splits import cross_splits
from paris_lightning.training.head import QuantileHead
from paris_lightning.training.networks.quantiles import KnotLoss, Pinball
from paris_lightning.uncertainty import scores
from paris_lightning.uncertainty.blend import Blend
from paris_lightning.uncertainty.calibration import DistributionModel
from paris_lightning.uncertainty.forest import Forest
from paris_lightning.uncertainty.members import out_of_fold


def rows_of(x, y, **more):
    return Rows(x.astype(np.float32), y, pd.DataFrame({"row": np.arange(len(y))}), **more)


def test_the_scores_are_those_of_scoringrules():
    rng = np.random.default_rng(0)
    y, means = rng.normal(size=(2, 200))
    quantiles = stats.norm.ppf(scores.LEVELS, means[:, None], 2)
    np.testing.assert_allclose(scores.crps(quantiles, y), scoringrules.crps_quantile(y, quantiles, scores.LEVELS))
    np.testing.assert_allclose(scores.crps(quantiles, y), scoringrules.crps_normal(y, means, 2), rtol=2e-3)
    theirs = scoringrules.twcrps_ensemble(y, quantiles, a=np.percentile(y, 90), estimator="nrg")
    np.testing.assert_allclose(scores.tail_crps(quantiles, y, y, "high"), theirs, atol=1e-9)
    ends = means - 1, means + 1
    np.testing.assert_allclose(scores.interval_score(*ends, y), scoringrules.interval_score(y, *ends, 0.1))


def test_a_blend_finds_the_right_model_and_its_true_width():
    rng, warp = np.random.default_rng(0), Warp(0, 1e6)
    means, noise = rng.normal(size=(2, 4000))
    knots = [warp(means[:, None] + SCORES / 2), warp(rng.normal(size=(4000, 1)) + rng.random((4000, 1)) * SCORES)]
    blended = warp.invert(Blend.fit(knots, means + noise, warp, None)(knots))
    assert np.abs(blended - means[:, None] - SCORES)[:, 3:-3].mean() < 0.08


def test_the_control_follows_the_size_of_the_errors_and_the_weights():
    rng = np.random.default_rng(0)
    x, noise = rng.uniform(-1, 1, (6000, 1)), rng.normal(size=6000)
    rows = rows_of(x, np.exp(x[:, 0]) * noise)
    law = DistributionModel.fit(rows, np.zeros(6000), Warp(0, 1e6))[0](rows, np.zeros(6000))
    np.testing.assert_allclose(law.quantile(0.95), 1.645 * np.exp(x[:, 0]), rtol=0.15)
    odd = np.arange(6000) % 2
    rows = rows_of(x * 0, noise + 10 * odd, weights=np.where(odd, 0.2, 1.8))
    law = DistributionModel.fit(rows, np.ones(6000), Warp(0, 1e6))[1]
    assert law.above(5).mean() == pytest.approx(0.1, abs=0.02)
    assert law.mean().mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "learner", [Forest(trees=12, leaf=2), QuantileHead(members=3, loss=Pinball(), hidden=[31], bins=8)]
)
def test_no_held_out_row_learns_from_its_own_group(learner):
    """Each group has one label, and an input that gives the group away."""
    rng, groups = np.random.default_rng(0), np.arange(600) // 10
    rows = rows_of(np.eye(60)[groups], rng.normal(size=60)[groups], groups=groups)
    warp, errors = Warp(0, 1e3), []
    for given in (rows, replace(rows, groups=None)):
        splits = cross_splits(given, learner.members, learner.share)
        knots = out_of_fold(learner.fit(given, splits, warp, Context()), splits, given.x, np.arange(600))
        errors.append(np.abs(warp.invert(knots[:, MIDDLE]) - rows.y).mean())
    assert errors[0] > 0.6
    assert errors[1] < errors[0] / 1.5


def test_a_head_of_one_member_is_refused_on_a_table():
    rows = rows_of(np.zeros((50, 1)), np.arange(50.0))
    with pytest.raises(ValueError, match=r"members.*2"):
        QuantileHead(members=1, loss=Pinball()).fit(rows, cross_splits(rows, 2, 0.5), Warp(0, 1e3), Context())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["counts", "heavy", "capped"])
def test_the_estimator_comes_near_the_true_chances(kind):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(5000, 3))
    true = {
        "counts": stats.poisson(np.exp(x[:, 0] - 1)),
        "heavy": stats.lognorm(0.7 + 0.4 * (x[:, 1] > 0), scale=np.exp(x[:, 0] / 2)),
        "capped": stats.norm(x[:, 0] + 2.2),
    }[kind]
    cap = 0 if kind == "capped" else np.inf
    y, best = np.minimum(true.rvs(random_state=2), cap), np.minimum(true.ppf(scores.LEVELS[:, None]).T, cap)
    model = PARISRegressor(audit="none", ensemble_size=5, max_pruned=0.01).fit(x[:2000], y[:2000])
    law, y, best = model.predict_distribution(x[2000:]), y[2000:], best[2000:]
    (low, high), quantiles = law.interval().T, law.quantile(scores.LEVELS)
    assert scores.crps(quantiles, y).mean() < 1.08 * scores.crps(best, y).mean()
    assert np.mean((low <= y) & (y <= high)) > 0.88
    assert np.mean(y > law.quantile(0.99)) < 0.018
    assert law.mean().sum() == pytest.approx(y.sum(), rel=0.25 if kind == "capped" else 0.1)
    assert kind != "counts" or (not (quantiles % 1).any() and quantiles.min() == 0)


@pytest.fixture(scope="module")
def claims(tmp_path_factory, call):
    folder, rng = tmp_path_factory.mktemp("claims"), np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.normal(size=600), "kind": rng.choice(["a", "b"], 600)})
    table.assign(loss=rng.lognormal(table["age"], 1.2)).to_csv(folder / "claims.csv", index=False)
    settings = f"data=table data.path={folder}/claims.csv data.target=loss logger=none hydra.run.dir={folder}/run"
    outcome = call(main, *settings.split(), "audit=none", "model.ensemble_size=3", "cycles.tradeoff=0.1")
    assert "For sums and averages, use y_mean" in outcome.out
    assert "test CRPS" in outcome.out
    return folder


def test_predict_answers_in_columns_named_as_typed_and_as_the_run_did(call, claims):
    asked = ["--quantiles", "0.05,0.950", "--above", "5,1e2", "--below", "-50,5", "--interval", ".5"]
    assert call(predict.main, claims / "run", claims / "claims.csv", *asked, "-o", claims / "out.csv").code == 0
    table, tested = pd.read_csv(claims / "out.csv"), pd.read_csv(claims / "run/predictions.csv")
    assert list(table)[-8:-1] == ["y_mean", "q0.05", "q0.950", "p_above_5", "p_above_1e2", "p_below_-50", "p_below_5"]
    again = table.iloc[tested["row"]]
    np.testing.assert_allclose(again[["q0.05", "q0.950", "y_mean"]], tested[["y_low", "y_high", "y_mean"]], rtol=1e-4)
    np.testing.assert_allclose(table["p_above_5"] + table["p_below_5"], 1)
    assert (table["y_high"] < table["q0.950"]).all()
    assert (table["p_above_1e2"] > 0).all()
    metrics = json.loads((claims / "run/metrics.json").read_text())
    theirs = scoringrules.interval_score(*tested[["y_true", "y_low", "y_high"]].to_numpy().T, 0.1)
    assert metrics["test/interval_score"] == pytest.approx(theirs.mean())
    assert metrics["test/crps"] > 0


@pytest.mark.parametrize(
    "asked", ["--quantiles 0.5,99", "--quantiles x", "--interval -1", "--above lots", "--below nan", "--above 50,000"]
)
def test_a_bad_question_gets_one_error(call, claims, asked):
    assert asked.split()[0] in call(predict.main, claims / "run", claims / "claims.csv", *asked.split()).refusal()


def test_the_pinball_slopes_by_hand_are_autograds():
    class Own(Pinball):
        pass

    generator = torch.Generator().manual_seed(0)
    outputs, low = (torch.randn(2, 30, size, generator=generator, dtype=torch.float64) for size in (20, 1))
    ends = torch.cat([low, low + low.relu()], -1)
    by_hand, automatic = (KnotLoss(kind())._with_slopes(outputs, ends, None)[1] for kind in (Pinball, Own))
    torch.testing.assert_close(by_hand, automatic)
