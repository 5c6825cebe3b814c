"""The report across data sets, against SciPy."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from paris_lightning import command
from paris_lightning.basics.metrics import ranks
from paris_lightning.cli import dashboard
from paris_lightning.report.comparison.grouping import group_runs
from paris_lightning.report.comparison.runs import find_runs

pytestmark = pytest.mark.usefixtures("quick_figures")
VARIANTS = ["mse", "paris", "denseweight"]


def write(sweep, scores, variants=VARIANTS):
    """`scores` has shape (data sets, variants, folds)."""
    for (data, place, fold), value in np.ndenumerate(scores):
        about = {"data": f"table{data}", "data_fingerprint": f"f{data}", "higher_is_better": ["f1"]}
        metrics = {"test/rmse": value, "test/tail_rmse": 2 * value, "test/f1": 1 / (1 + value)}
        sweep.table(variants[place], fold + 1, np.arange(20.0), value, **about, **metrics)


def test_ranks_ratios_and_p_values_agree_with_scipy(sweep, call):
    rng = np.random.default_rng(0)
    scores = 10 ** rng.uniform(-2, 3, (8, 1, 1)) * np.array([1, 0.9, 1.02])[:, None] * rng.lognormal(0, 0.04, (8, 3, 2))
    write(sweep, scores)
    outcome = call(command.main, "report", sweep.folder)
    table = pd.read_csv(sweep.folder / "report/ranks.csv").set_index(["metric", "variant"])
    found, means = table.loc["rmse"].loc[VARIANTS], scores.mean(2)

    np.testing.assert_allclose(found["mean_rank"], stats.rankdata(means, axis=1).mean(0))
    np.testing.assert_allclose(found["ratio"], stats.gmean(means / means[:, :1]))
    np.testing.assert_allclose(found["p_friedman"], stats.friedmanchisquare(*means.T).pvalue)
    small, large = (stats.wilcoxon(np.log(means[:, place] / means[:, 0])).pvalue for place in (1, 2))
    np.testing.assert_allclose(found["p_holm"], [np.nan, 2 * small, max(2 * small, large)])
    np.testing.assert_allclose(table.loc["f1", "mean_rank"], found["mean_rank"])  # a higher F1 is better
    assert f"{found['ratio']['paris']:.3f}*" in outcome.out
    assert f"{found['ratio']['paris']:.3f}{{*}}" in (sweep.folder / "report/main.tex").read_text()
    assert (sweep.folder / "report/ranks_rmse.png").exists()


def test_a_variant_that_lacks_a_data_set_is_named_and_left_out(sweep, call):
    write(sweep, np.arange(1.0, 11).reshape(5, 2, 1), VARIANTS[:2])
    write(sweep, np.ones((1, 1, 1)), ["focal"])
    assert "did not run on every data set: focal" in call(command.main, "report", sweep.folder).out
    assert set(pd.read_csv(sweep.folder / "report/ranks.csv")["variant"]) == {"mse", "paris"}


def test_holms_adjustment():
    np.testing.assert_allclose(ranks.holm(np.array([0.04, 0.01, 0.03, 0.9])), [0.09, 0.04, 0.09, 0.9])


def test_a_clique_joins_only_methods_that_the_tests_cannot_part():
    scores = np.random.default_rng(0).normal(size=(20, 5)) + np.array([0, 0, 10, 10, 20])
    assert ranks.cliques(scores) == [(0, 1), (2, 3)]


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_real_sweep_over_files_is_pooled_with_the_users_metric_and_its_caveats(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate("ab"):
        x = np.random.default_rng(seed).normal(size=150)
        pd.DataFrame({"y": np.exp(x) + 0.1 * np.sin(99 * x), "x": x}).to_csv(f"{name}.csv", index=False)
    shared = "run -m data=table data.path=a.csv,b.csv data.target=y logger=none hydra.sweep.dir=sweep"
    shared += " trainer.max_epochs=3 model.ensemble_size=2 +scoring.metrics.r2._target_=torchmetrics.R2Score"
    Path("conf/method").mkdir(parents=True)
    Path("conf/method/unfair.yaml").write_text(
        "# @package _global_\ndefaults: [mse, _self_]\nlinear_member: true\nmodel: {lr: 0.01}\n"
    )
    assert (
        call(command.main, *shared.split(), "method=mse,paris,unfair", "cycles.max_pruned=0.001", "-cd", "conf").code
        == 0
    )
    printed = call(command.main, "report", "sweep").out
    (panels,) = (panels for title, panels in dashboard.SECTIONS.items() if title.startswith("Across"))
    assert {panel.key.split("/")[1] for panel in panels} <= {file.stem for file in Path("sweep/report").iterdir()}
    for text in (printed, Path("sweep/report/main.tex").read_text().replace("\\_", "_")):
        assert "unfair also differs from mse in linear_member, model.lr." in text
        assert "paris, cycles.max_pruned=0.001 pruned nothing in 2 of 2 runs." in text
        assert "0.001 also differs" not in text

    (run,) = Path("sweep").glob("mse_a_*")
    predictions, metrics = pd.read_csv(run / "predictions.csv"), json.loads((run / "metrics.json").read_text())
    errors = predictions["y_pred"] - predictions["y_true"]
    assert metrics["test/r2"] == pytest.approx(1 - (errors**2).mean() / predictions["y_true"].var(ddof=0), abs=1e-5)
    assert metrics["test/mae"] == pytest.approx(errors.abs().mean())
    assert "r2" in set(pd.read_csv("sweep/report/ranks.csv")["metric"])

    call(command.main, *shared.split(), "method=recalibrated", "cycles.tradeoff=0.05")
    recalibrated = json.loads(next(Path("sweep").glob("recalibrated_a_*/metrics.json")).read_text())
    assert metrics["recalibrated_5/test_tail_rmse"] == pytest.approx(recalibrated["test/tail_rmse"])


@pytest.mark.parametrize(("setting", "sides"), [("auto", ["high"]), ("given", ["both", "high"])])
def test_folds_that_detect_another_rare_side_stay_one_study(sweep, setting, sides):
    for fold, side in enumerate(["high", "both", "high"], 1):
        folder = sweep.table("mse", fold, np.arange(50.0), 1.0, side=side)
        settings = dict.fromkeys(("fold", "seed", "interval", "threads"), 1) | {"method": {}}
        data = {"side": side if setting == "given" else setting}
        (folder / "settings.yaml").write_text(json.dumps(settings | {"data": data}))
    assert sorted(study.side for study in group_runs(find_runs([sweep.folder])[0])) == sides
