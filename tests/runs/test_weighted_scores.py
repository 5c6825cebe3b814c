"""Every score of a weighted table, against the same score worked out from the run's own files."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn import metrics as sklearn_metrics

from paris_lightning import command
from paris_lightning.basics.warp import Warp
from paris_lightning.distribution import SCORES, Distribution
from paris_lightning.uncertainty.scores import deviance, reliability


@pytest.fixture(scope="module")
def run(call, tmp_path_factory):
    """The folder of a dated table whose heavy rows are much noisier than its light ones."""
    random = np.random.default_rng(0)
    size = random.normal(size=600)
    weight = random.choice([1.0, 20.0], 600, p=[0.8, 0.2])
    y = size + random.normal(size=600) * np.sqrt(weight)
    folder = tmp_path_factory.mktemp("weighted")
    table = pd.DataFrame({"y": y, "size": size, "day": pd.date_range("2020-01-01", periods=600), "w": weight})
    table.to_csv(folder / "table.csv", index=False)
    settings = ["data=table", f"data.path={folder / 'table.csv'}", "data.target=y", "data.weight=w", "data.backtests=2"]
    outcome = call(command.main, "run", *settings, "method=ridge", "logger=none", f"hydra.run.dir={folder / 'run'}")
    assert outcome.code == 0, outcome.err
    return folder / "run"


def by_row(lines):
    errors = lines["y_pred"] - lines["y_true"]
    misses = (lines["y_low"] - lines["y_true"]).clip(0) + (lines["y_true"] - lines["y_high"]).clip(0)
    return {
        "rmse": errors**2,
        "mae": errors.abs(),
        "coverage": misses == 0,
        "interval_score": lines["y_high"] - lines["y_low"] + 20 * misses,
        "crps": lines.get("crps"),
    }


@pytest.mark.parametrize(
    "key",
    [
        *(f"test/{name}" for name in ("rmse", "mae", "coverage", "interval_score")),
        *(f"backtest/{name}" for name in ("rmse", "crps", "coverage")),
    ],
)
def test_a_score_is_the_weighted_mean_over_its_rows(run, key):
    part, name = key.split("/")
    lines = pd.read_csv(run / "predictions.csv")
    if part == "backtest":
        lines = pd.read_csv(run / "backtests.csv").query("backtest > 0")
    weights = pd.read_csv(run.parent / "table.csv")["w"][lines["row"]]
    mean = np.average(by_row(lines)[name], weights=weights)
    written = json.loads((run / "metrics.json").read_text(encoding="utf-8"))[key]
    assert written == pytest.approx(np.sqrt(mean) if name == "rmse" else mean, rel=1e-4)


@pytest.mark.usefixtures("blank_figures")
def test_the_comparison_of_runs_has_the_weighted_error(call, run):
    rmse = json.loads((run / "metrics.json").read_text(encoding="utf-8"))["test/rmse"]
    assert f"{rmse:.2f}" in call(command.main, "report", run).out


def test_the_deviance_is_weighted_by_weight_times_exposure():
    random = np.random.default_rng(0)
    means, exposure, weights = random.uniform(0.5, 2, (3, 50))
    y = random.poisson(means).astype(float)
    expected = sklearn_metrics.mean_poisson_deviance(y / exposure, means / exposure, sample_weight=weights * exposure)
    assert deviance(means, y, exposure, 1, weights) == pytest.approx(expected)


def test_a_label_counts_in_its_tail_by_its_weight():
    warp = Warp()
    standard_normal = Distribution(np.tile(warp(SCORES), (4, 1)), warp)
    counts = reliability(standard_normal, norm.ppf([0.3, 0.5, 0.6, 0.97]), weights=np.array([1.0, 1, 1, 5]))
    assert counts["high"][counts["promised"].index(0.05)] / counts["rows"] == pytest.approx(5 / 8)
    assert counts["effective_rows"] == pytest.approx(64 / 28)
