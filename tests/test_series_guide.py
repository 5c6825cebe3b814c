"""The guide to forecasting a series, followed command by command. A ridge regression stands in for the networks."""

import re
import runpy
import shlex
import subprocess
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import paris_lightning
from paris_lightning import PARISForecaster, PARISRegressor, command

ROOT = Path(__file__).parents[1]
GUIDE = (ROOT / "docs/tables/series.md").read_text(encoding="utf-8")
PREDICT = ["predict", "runs/river", "simulated_river.csv"]

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def followed(follow):
    return follow(GUIDE, "method=ridge")


@pytest.fixture
def folder(followed, monkeypatch):
    monkeypatch.chdir(followed[0])
    return followed[0]


def test_the_bundled_river_is_what_the_script_writes(folder):
    simulated = runpy.run_path(str(ROOT / "examples/river.py"))["simulate"]()
    pd.testing.assert_frame_equal(pd.read_csv("simulated_river.csv"), simulated, check_dtype=False)


def test_the_summary_counts_labels_and_scores_the_backtests(followed, folder):
    printed, backtests = followed[1]["fit"], pd.read_csv("runs/river/backtests.csv")
    assert "from 1,000 labels" in printed
    assert "LATEST.csv --above" in printed
    assert "these same backtests" in printed
    scores = re.search(r"error of (\S+)\.\n.*last value gives (\S+), .*last season gives (\S+)\.\n", printed).groups()
    errors = [
        (backtests[name] - backtests["y_true"]).abs().mean() for name in ("y_median", "persistence", "seasonal_naive")
    ]
    assert list(map(float, scores)) == pytest.approx(errors, rel=0.01)
    assert errors == sorted(errors)
    headings = re.findall("<h2>(.*?)</h2>", Path("runs/river/report.html").read_text(encoding="utf-8"))
    assert len(headings) == 4
    assert all(f"| {heading} |" in GUIDE for heading in headings)


def test_the_probabilities_are_of_the_next_three_days_and_a_replay_ends_with_them(folder):
    forecast, replay = pd.read_csv("forecast.csv"), pd.read_csv("replay.csv")
    assert forecast["time"].str[:10].tolist() == ["2025-02-09", "2025-02-10", "2025-02-11"]
    assert forecast["p_above_30"].between(0.001, 0.5).all()
    assert replay["p_above_30"][-3:].tolist() == pytest.approx(forecast["p_above_30"].tolist(), rel=1e-4)
    assert Path("forecast.png").is_file()
    assert Path("replay.png").is_file()


def test_without_an_output_the_picture_is_in_the_run_and_needs_no_torch(folder):
    program = "import sys; sys.modules['torch'] = None; from paris_lightning.command import main; main()"
    done = subprocess.run([sys.executable, "-c", program, *PREDICT], capture_output=True, text=True)
    assert len(done.stdout.splitlines()) == 4, done.stderr
    assert str(Path("runs/river/forecast.png")) in done.stderr
    assert Path("runs/river/forecast.png").is_file()


def test_the_picture_replaces_no_other_file(folder, call):
    Path("photo.png").write_text("mine")
    assert "photo.png is not an earlier output" in call(command.main, *PREDICT, "-o", "photo.csv").refusal()
    assert Path("photo.png").read_text() == "mine"
    assert not Path("photo.csv").exists()


@pytest.mark.usefixtures("blank_figures")
def test_known_columns_come_from_later_rows_and_a_page_needs_no_backtests(folder, call):
    line = re.search(r"paris (fit .* --known .*)", GUIDE)[1]
    printed = call(command.main, *shlex.split(line), "method=ridge", "data.backtests=0").out
    assert "that give rain and leave flow empty" in printed
    assert "There are no backtests" in printed
    assert "Known in advance: rain" in Path("runs/known/report.html").read_text(encoding="utf-8")
    later = re.search(r"(?s)```csv\n.*?\n.*?\n(.*?)```", GUIDE)[1]
    Path("latest.csv").write_text(Path("simulated_river.csv").read_text() + later)
    assert "Wrote 3 predictions" in call(command.main, "predict", "runs/known", "latest.csv", "-o", "known.csv").out


def test_a_large_panel_shows_its_worst_series_and_draws_the_likeliest(folder, call):
    flows = pd.read_csv("simulated_river.csv")["flow"][:992]
    panel = pd.DataFrame({"flow": flows, "gauge": [f"<{row // 31}>" for row in flows.index], "day": flows.index % 31})
    panel.assign(flow=flows.where(flows.index >= 31, 1.0)).to_csv("gauges.csv", index=False)  # one never changes
    options = ["--target", "flow", "--horizon", 1, "--series", "gauge", "data.time=day", "method=ridge"]
    assert "of 32 series" in call(command.main, "fit", "gauges.csv", *options).out
    page = Path("runs/gauges/report.html").read_text(encoding="utf-8")
    assert "All 32 series" in page
    assert "&lt;31&gt;" in page
    assert ">nan" not in page
    drawn = call(command.main, "predict", "runs/gauges", "gauges.csv", "--above", 9).err
    assert "the 12 of 32 series likeliest to be above 9" in drawn


def test_the_python_example_runs(folder, monkeypatch):
    quick = PARISRegressor(max_epochs=2, ensemble_size=1, max_pruned=0.03, backtests=0)
    monkeypatch.setattr(paris_lightning, "PARISForecaster", partial(PARISForecaster, regressor=quick))
    exec(re.search(r"(?s)```python\n(.*?)```", GUIDE)[1], names := {})
    assert (names["levels"] > names["forecast"]["y_high"]).all()


def test_the_probability_for_any_day_lies_between_the_likeliest_days_and_their_sum(folder):
    days, (any_day,) = pd.read_csv("forecast.csv")["p_above_30"], pd.read_csv("alarm.csv")["p_above_30"]
    assert days.max() < any_day < days.sum()
