"""What commit 5e256d8 wrote, in format version 3, still opens. `write_3.py` made `stored_3/`."""

import pickle
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from paris_lightning import explain
from paris_lightning.cli.launch import main
from paris_lightning.predict import predict
from paris_lightning.report.__main__ import main as report

STORED = Path(__file__).with_name("stored_3")
WRITER = runpy.run_path(STORED.with_name("write_3.py"))
RUNS, answers = WRITER["RUNS"], WRITER["answers"]
pytestmark = pytest.mark.filterwarnings("ignore::paris_lightning.DataWarning")


@pytest.fixture(autouse=True)
def copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))
    for name in ("sales.csv", "new.csv", "wind.dat"):
        shutil.copy(STORED.with_name("stored") / name, name)


@pytest.mark.parametrize("run", RUNS)
def test_a_run_predicts_the_same_numbers_in_every_column(run):
    _, source, threshold = RUNS[run]
    now = predict(Path("runs", run), Path(source), quantiles=[0.5, 0.999], above=[threshold], below=[threshold])[0]
    then = pd.read_csv(f"runs/{run}.csv")
    assert list(now) == list(then)
    assert "q0.999" in then
    numbers = then.select_dtypes("number").columns
    pd.testing.assert_frame_equal(now[numbers], then[numbers], rtol=1e-5, atol=1e-6, check_dtype=False)


@pytest.mark.usefixtures("blank_figures")
def test_the_runs_are_explained_and_reported(call):
    line = pd.read_csv("runs/plain/predictions.csv").to_dict("records")[3]
    assert f"predicted {line['y_pred']:.4g}" in call(explain.main, "runs/plain", "--row", line["row"]).out
    outcome = call(report, "runs/xgboost", "runs/ridge", "--output", "report")
    assert outcome.code == 0
    assert "left out" not in outcome.out


def test_the_same_command_keeps_the_finished_run_once_it_names_the_experiment(call):
    settings = Path("command.txt").read_text().split()
    assert "skipped" in call(main, "experiment=fit", *settings, "hydra.run.dir=runs/plain").out


@pytest.mark.parametrize("name", ["claims", "loads"])
def test_a_pickled_estimator_gives_the_same_answers_and_can_be_pickled_again(name):
    model, new = pickle.loads(Path(f"{name}.pickle").read_bytes()), pd.read_csv(f"new_{name}.csv")
    for version in (model, pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(answers(version, new), np.loadtxt(f"{name}.txt"), rtol=1e-5, atol=1e-8)
