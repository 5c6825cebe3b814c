"""What commit c789ada wrote, in format version 2, still opens. `write_2.py` made `stored_2/`."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from paris_lightning import explain, predict
from paris_lightning.cli.launch import main
from paris_lightning.errors import UserError
from paris_lightning.report.__main__ import main as report

STORED = Path(__file__).with_name("stored_2")
RUNS = sorted(file.stem for file in STORED.glob("runs/*.csv"))


@pytest.fixture(autouse=True)
def copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))
    monkeypatch.syspath_prepend(Path.cwd())
    for name in ("sales.csv", "new.csv", "wind.dat"):
        shutil.copy(STORED.with_name("stored") / name, name)


@pytest.mark.parametrize("run", RUNS)
def test_a_run_predicts_the_same_numbers_and_intervals(call, run):
    source = "new.csv" if run.startswith("table") else "wind.dat"
    assert call(predict.main, f"runs/{run}", source, "--output", "now.csv", "--trust-code").code == 0
    now, then = (pd.read_csv(file).select_dtypes("number") for file in ("now.csv", f"runs/{run}.csv"))
    assert "y_low" in then
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("question", ["--above=300", "--below=1", "--quantiles=0.5", "--interval=0.5"])
def test_a_question_that_an_old_run_cannot_answer_says_to_fit_again(call, question):
    assert "Fit it again" in call(predict.main, "runs/table_paris", "new.csv", question).refusal()
    assert call(predict.main, "runs/table_paris", "new.csv", "--interval=0.9").code == 0


@pytest.mark.usefixtures("blank_figures")
def test_the_runs_are_explained_and_reported(call):
    line = pd.read_csv("runs/table_paris/predictions.csv").to_dict("records")[3]
    assert f"predicted {line['y_pred']:.4g}" in call(explain.main, "runs/table_paris", "--row", line["row"]).out
    outcome = call(report, *(f"runs/{run}" for run in RUNS if "table" in run), "--output", "report")
    assert outcome.code == 0
    assert "left out" not in outcome.out


def test_the_same_command_keeps_the_finished_run(call):
    assert "skipped" in call(main, *Path("command.txt").read_text().split(), "hydra.run.dir=runs/table_paris").out


def test_the_pickled_estimator_predicts_the_same_numbers_and_fits_again():
    model, new = pickle.loads(Path("regressor.pickle").read_bytes()), pd.read_csv("new.csv")
    np.testing.assert_allclose(model.predict(new), np.loadtxt("regressor.txt"), rtol=1e-5)
    with pytest.raises(UserError, match="Fit it again"):
        model.predict_distribution(new)
    sales = pd.read_csv("sales.csv")
    assert len(model.fit(sales.drop(columns="price"), sales["price"]).predict_distribution(new)) == len(new)
