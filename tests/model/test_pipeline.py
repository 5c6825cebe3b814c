"""Cross-fitting, pruning and recalibration in whole runs, on a simulated table."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from paris_lightning.basics.warp import Warp
from paris_lightning.cli.launch import main
from paris_lightning.contracts import Rows
from paris_lightning.model import Model
from paris_lightning.model.adjustments.point import MeanPrediction
from paris_lightning.model.families import calibration
from paris_lightning.model.heads import ContinuousHead
from paris_lightning.predict import predict
from paris_lightning.runs.answers import Questions, answer_rows
from paris_lightning.uncertainty.calibration import DistributionModel


def sales(rows, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 2))
    return pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "price": np.exp(0.5 * x[:, 0] + 0.4 * rng.normal(size=rows))})


@pytest.fixture
def run(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sales(600, 0).to_csv("sales.csv", index=False)

    def run(name, settings=""):
        fixed = "data=table data.path=sales.csv data.target=price logger=none trainer.max_epochs=12 model.hidden=[15]"
        outcome = call(main, *fixed.split(), f"hydra.run.dir={name}", *settings.split())
        assert outcome.code == 0, outcome.err
        return (
            json.loads((tmp_path / name / "metrics.json").read_text()),
            pd.read_csv(f"{name}/predictions.csv"),
            outcome.out,
        )

    return run


@pytest.mark.slow
def test_the_default_shows_each_step_and_steps_aside_to_its_control(run, tmp_path):
    (metrics, table, out), plain = run("paris", "criterion=auto recalibration=tail"), run("plain", "method=mse")[0]
    assert metrics["n_train"] == 480
    assert metrics["n_val"] == 0
    assert metrics["pruned_fraction"] == 0
    assert len(pd.read_csv("paris/cycles.csv")) <= 3
    steps = [metrics[f"{step}tail_rmse"] for step in ("unpruned/test_", "unrecalibrated/test_", "test/")]
    assert steps[0] == plain["test/tail_rmse"] > steps[2]
    assert re.search("plain +pruned +recalibrated", out)
    assert re.search(" +".join(f"{value:.4g}" for value in steps), out)
    assert run("control", "method=mse recalibration=tail")[1]["y_pred"].equals(table["y_pred"])
    again = predict(tmp_path / "paris", tmp_path / "sales.csv")[0].loc[table["row"]]
    np.testing.assert_allclose(again[["y_pred", "y_low", "y_high"]], table[["y_pred", "y_low", "y_high"]], atol=1e-5)


def test_test_rows_influence_nothing(run):
    files = {"test": sales(100, 1), "other": sales(100, 1).assign(price=-5.0 * np.arange(100))}
    files["other"].loc[50:, "a"] += 100
    for name, table in files.items():
        table.to_csv(f"{name}.csv", index=False)
    one, other = (run(name, f"data.test_path={name}.csv")[1][["y_pred", "y_low", "y_high"]][:50] for name in files)
    assert one.equals(other)


def test_a_validation_file_never_trains_and_one_member_is_a_plain_split(run):
    sales(90, 2).to_csv("val.csv", index=False)
    for name, settings, sizes in [
        ("file", "data.val_path=val.csv", [480, 90]),
        ("one", "model.ensemble_size=1 data.val_share=0.1", [432, 48]),
        ("mlp", "model=mlp", [360, 120]),
    ]:
        metrics = run(name, f"method=mse {settings}")[0]
        assert [metrics["n_train"], metrics["n_val"]] == sizes


@pytest.mark.parametrize("method", ["ridge", "xgboost", "smogn"])
def test_any_method_can_be_recalibrated_and_none_is_by_default(run, method):
    plain, mapped = (
        run(step, f"method={method}" + f" recalibration={step}" * (step == "tail"))[0] for step in ("none", "tail")
    )
    assert mapped["unrecalibrated/test_rmse"] == plain["test/rmse"]
    assert "unrecalibrated/test_rmse" not in plain
    assert mapped["val/tail_rmse"] != plain["val/tail_rmse"]
    assert mapped["val/rmse"] < 1.035 * plain["val/rmse"]


def test_a_long_table_is_pruned_only_where_no_recalibration_follows(monkeypatch):
    from paris_lightning import PARISRegressor
    from paris_lightning.training.methods import pruned

    monkeypatch.setattr(pruned, "MOST_ROWS", 100)
    x = np.random.default_rng(0).normal(size=(200, 2))
    quick = {"audit": "none", "ensemble_size": 2, "max_epochs": 3, "tradeoff": 0.025}
    fits = (PARISRegressor(recalibration=own, **quick).fit(x, np.exp(x[:, 0])) for own in ("tail", "none"))
    assert [len(model.cycles_) > 1 for model in fits] == [False, True]


@pytest.mark.slow
def test_the_default_predicts_the_mean_and_a_tradeoff_leans():
    from paris_lightning import PARISRegressor

    rng = np.random.default_rng(0)
    x = rng.normal(size=(6000, 2))
    means = np.exp(x[:, 0] / 2)
    y = rng.exponential(means)
    quick = {"audit": "none", "ensemble_size": 3, "max_epochs": 30}
    model, leaning = (PARISRegressor(**quick, **more).fit(x[:3000], y[:3000]) for more in ({}, {"tradeoff": 0.025}))
    predictions = model.predict(x[3000:])
    np.testing.assert_array_equal(predictions, model.predict_distribution(x[3000:]).mean())
    assert predictions.sum() == pytest.approx(means[3000:].sum(), rel=0.05)
    assert len(model.cycles_) == 1
    assert leaning.predict(x[3000:]).sum() > 1.1 * predictions.sum()


@pytest.mark.parametrize("settings", ["", "data.val_path=val.csv"])
def test_held_out_rows_are_scored_by_their_means_even_if_only_some_calibrate(run, monkeypatch, settings):
    monkeypatch.setattr(calibration, "MAX_CALIBRATION_ROWS", 100)
    monkeypatch.setattr(MeanPrediction, "apply", lambda self, predictions, distribution: predictions + 100)
    sales(300, 2).to_csv("val.csv", index=False)
    metrics = run("long", f"experiment=fit method=ridge audit=none {settings}")[0]
    assert metrics["val/rmse"] == pytest.approx(100, abs=1)


def test_no_rows_get_the_same_columns_as_some():
    class Flat:
        def predict(self, rows):
            return np.ones(len(rows)), None

    rows = Rows(np.zeros((50, 1)), np.linspace(0, 2, 50), pd.DataFrame({"row": range(50)}))
    head = ContinuousHead(distribution=DistributionModel.fit(rows, np.ones(50), Warp())[0])
    asked = Questions.of(0.9, quantiles=[0.99], above=[1], below=[0.5], layer=["1:2"])
    some, none = (answer_rows(Model(Flat(), head), part, asked)[0] for part in (rows, rows[np.arange(0)]))
    assert list(none) == list(some)
