"""What commit 7c2a7b1 wrote still opens. `write.py` made `stored/`."""

import json
import pickle
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from paris_lightning import explain, predict
from paris_lightning.cli.launch import main
from paris_lightning.report.__main__ import main as report

STORED = Path(__file__).with_name("stored")
RUNS = sorted(file.stem for file in STORED.glob("runs/*.csv"))
SWEEPS = json.loads((STORED / "sweeps.json").read_text())


@pytest.fixture(autouse=True)
def copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).glob("*/*")}


@pytest.mark.parametrize("run", RUNS)
def test_a_run_predicts_the_same_numbers(call, run):
    source = "new.csv" if run.startswith("table") else "wind.dat"
    assert call(predict.main, f"runs/{run}", source, "--output", "now.csv").code == 0
    now, then = (pd.read_csv(file).select_dtypes("number") for file in ("now.csv", f"runs/{run}.csv"))
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("run", ["runs/table_paris", "runs/table_denseweight", "runs/storms_paris"])
def test_a_run_explains_a_prediction(call, run):
    line = pd.read_csv(f"{run}/predictions.csv").to_dict("records")[3]
    outcome = call(explain.main, run, "--row", line["row"])
    assert outcome.code == 0
    assert f"predicted {line['y_pred']:.4g}" in outcome.out
    kept = pd.read_csv(f"{run}/pruning.csv")["kept"].sum() if "paris" in run else 144
    assert len(pd.read_csv(f"{run}/explain/test_row_{line['row']}.csv")) == kept


@pytest.mark.usefixtures("blank_figures")
def test_the_runs_report_their_own_errors(call):
    outcome = call(report, "runs")
    assert outcome.code == 0
    assert "left out" not in outcome.out
    reported = pd.concat(pd.read_csv(file) for file in Path("runs/report").glob("*/comparison.csv"))
    stored = [json.loads(Path("runs", run, "metrics.json").read_text())["test/rmse"] for run in RUNS]
    assert len(RUNS) == 11
    assert sorted(reported["mean RMSE"]) == pytest.approx(sorted(stored))


def test_the_sweep_resumes_with_no_job_run_again(call):
    before = contents("storm_sweep")
    outcome = call(main, "-m", *SWEEPS["storm_sweep"].split(), "hydra.sweep.dir=storm_sweep")
    assert outcome.code == 0
    assert outcome.err == ""
    assert outcome.out.count("skipped") == 4
    assert contents("storm_sweep") == before
    assert len(list(Path("storm_sweep").glob("*/"))) == 4


def test_a_sweep_that_leaves_settings_to_the_defaults_keeps_its_jobs(call):
    before = contents("table_sweep")
    outcome = call(main, "-m", *SWEEPS["table_sweep"].split(), "hydra.sweep.dir=table_sweep")
    assert outcome.code == 0
    assert outcome.err == ""
    assert outcome.out.count("skipped") == 2
    assert contents("table_sweep") == before


def test_an_unfinished_job_starts_again(call):
    folder = next(Path("storm_sweep").glob("paris*fold1*"))
    (folder / "metrics.json").unlink()
    settings = SWEEPS["storm_sweep"].replace("paris,mse", "paris").replace("fold=1,2", "fold=1")
    outcome = call(main, *settings.split(), f"hydra.run.dir={folder}")
    assert outcome.code == 0
    assert (folder / "metrics.json").exists()


def test_the_pickled_estimator_predicts_the_same_numbers_and_fits_again():
    model, sales = pickle.loads(Path("regressor.pickle").read_bytes()), pd.read_csv("sales.csv")
    np.testing.assert_allclose(model.predict(pd.read_csv("new.csv")), np.loadtxt("regressor.txt"), rtol=1e-5)
    assert model.get_params()["hidden"] == (12, 8)
    assert "PARISRegressor(" in repr(model)
    assert len(model.sample_indices_) + len(model.removed_indices_) == 240
    assert len(model.cycles_) == 3
    assert np.isfinite(model.fit(sales.drop(columns="price"), sales["price"]).predict(pd.read_csv("new.csv"))).all()


@pytest.mark.slow
def test_a_program_that_uses_every_documented_name_runs():
    assert runpy.run_path(str(Path(__file__).with_name("documented.py")))["result"].chosen == 2
