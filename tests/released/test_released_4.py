"""What commit 8fb22b0 wrote, in format version 4, still opens. `write_4.py` made `stored_4/`."""

import pickle
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from paris_lightning import command

STORED = Path(__file__).with_name("stored_4")
WRITER = runpy.run_path(STORED.with_name("write_4.py"))
RUNS = WRITER["RUNS"]
pytestmark = pytest.mark.filterwarnings("ignore::paris_lightning.DataWarning")


@pytest.fixture(autouse=True)
def copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))
    shutil.copy(STORED.with_name("stored") / "wind.dat", "wind.dat")


def assert_same_numbers(now, file, rtol=1e-5):
    then = pd.read_csv(file)
    assert list(now) == list(then)
    numbers = then.select_dtypes("number").columns
    pd.testing.assert_frame_equal(now[numbers], then[numbers], rtol=rtol, atol=1e-3 * rtol**0.5, check_dtype=False)


@pytest.mark.parametrize("run", RUNS)
def test_a_run_predicts_the_same_numbers_in_every_column(run):
    assert_same_numbers(WRITER["predicted"](run), f"runs/{run}.csv")


@pytest.mark.parametrize("run", [run for run in RUNS if not run.startswith("storms")])
def test_a_run_gives_the_same_total(run):
    assert_same_numbers(WRITER["totalled"](run), f"runs/{run}_total.csv")


@pytest.mark.usefixtures("blank_figures")
def test_a_run_gives_the_same_explanations_and_values(call):
    explained = call(command.main, "explain", "runs/plain", "--input", "new_flats.csv", "--row", 3, "--output", "now")
    assert explained.code == 0, explained.err
    valued = call(command.main, "value", "runs/plain", "--by", "town", "--output", "now/values.csv")
    assert valued.code == 0, valued.err
    files = sorted(Path("explained").glob("*.csv"))
    assert len(files) == 3
    for file in files:
        now = pd.read_csv(Path("now", file.name))
        if "push" in now:  # rounding can swap two rows of nearly equal push
            now = now.set_index("row").loc[pd.read_csv(file)["row"]].reset_index()[list(now)]
        assert_same_numbers(now, file, rtol=1e-2)


@pytest.mark.usefixtures("blank_figures")
def test_the_sweep_resumes_with_no_job_run_again_and_is_reported(call):
    before = {file: file.read_bytes() for file in Path("sweep").glob("*/*")}
    resumed = call(command.main, "run", "-m", *WRITER["SWEEP"].split(), "hydra.sweep.dir=sweep")
    assert resumed.code == 0
    assert resumed.err == ""
    assert resumed.out.count("skipped") == 6
    assert {file: file.read_bytes() for file in Path("sweep").glob("*/*")} == before
    reported = call(command.main, "report", "sweep")
    assert reported.code == 0
    assert "left out" not in reported.out


@pytest.mark.parametrize("name", WRITER["ESTIMATORS"])
def test_a_pickled_estimator_gives_the_same_answers_and_can_be_pickled_again(name):
    model = pickle.loads(Path(f"{name}.pickle").read_bytes())
    new = pd.read_csv(f"new_{name}.csv")
    for version in (model, pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(WRITER["answers"](version, new), np.loadtxt(f"{name}.txt"), rtol=1e-5, atol=1e-8)
    influence = np.loadtxt(f"{name}_influence.txt")
    np.testing.assert_allclose(model.influence(new[:2]), influence, atol=0.01 * np.abs(influence).max())


def test_the_pickled_forecaster_gives_the_same_forecast():
    forecaster = pickle.loads(Path("flows.pickle").read_bytes())
    assert_same_numbers(
        forecaster.predict(pd.read_csv("flows.csv"), quantiles=[0.99], above=[12]), "flows_forecast.csv"
    )
