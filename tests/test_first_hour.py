"""The `paris` command, the tutorial and the docstrings' examples, as a new user meets them."""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

from paris_lightning import command

ROOT = Path(__file__).parents[1]
TUTORIAL = (ROOT / "docs/tables/tutorial.md").read_text(encoding="utf-8")
QUICK = ["experiment=quick", "audit=none", "distribution=control"]


@pytest.fixture(scope="module")
def followed(follow):
    return follow(TUTORIAL)


@pytest.mark.slow
def test_the_tutorial_gives_what_it_shows(followed, monkeypatch):
    folder, printed = followed
    scores = re.search(r"deviance\) is (\S+), against (\S+) for a GLM and (\S+) for the average", printed["fit"])
    assert float(scores[1]) < 1.15 * float(scores[2]) < float(scores[3]) / 20
    kept = pd.read_csv(folder / "runs/audit/cleaned.csv")["price"]
    assert float(re.search(r"an RMSE of (\S+)\.", printed["fit"])[1]) < 45
    assert 2970 <= len(kept) <= 2972
    assert re.search("set aside (28|29|30) rows", printed["fit"])
    assert "a misplaced decimal point?" in printed["audit"]
    probabilities = pd.read_csv(folder / "prices.csv")["p_above_500"]
    assert probabilities[2] < 0.03
    assert 0.1 < probabilities[3] < 0.5
    assert probabilities[4] > 0.99
    page = (folder / "runs/flats/report.html").read_text(encoding="utf-8")
    assert re.findall("<h2>(.*?)</h2>", page)[:2] == ["Scores", "Actual against expected"]
    assert re.search(r"district +harbour +\+\d", printed["explain"])
    monkeypatch.chdir(folder)
    exec(re.search(r"(?s)```python\n(.*?)```", TUTORIAL)[1], names := {})
    assert names["probabilities"] == pytest.approx(probabilities, abs=1e-9)


def commands_of(page):
    blocks = re.findall(r"(?s)```sh\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"))
    return {tuple(shlex.split(line, comments=True)) for line in "".join(blocks).replace("\\\n", "").splitlines()}


def test_the_readme_shows_only_commands_that_a_test_of_a_tutorial_runs():
    tested = commands_of("docs/tables/tutorial.md") | commands_of("docs/experiments/tutorial.md")
    assert commands_of("README.md") - tested == {("make", "run"), ("make", "test")}


@pytest.mark.skipif(shutil.which("make") is None, reason="make is not installed")
def test_make_run_starts_the_default_run():
    planned = subprocess.check_output(["make", "--dry-run", "--silent", "run", "ARGS="], cwd=ROOT, text=True)
    assert planned.split()[-3:] == [".venv/bin/python", "-m", "paris_lightning"]


@pytest.mark.slow
def test_predicting_needs_no_heavy_library_and_gives_the_same_digits(followed):
    absent = ["torch", "pytorch_lightning", "sklearn", "scipy", "numba", "hydra", "matplotlib"]
    program = (
        f"import sys; sys.modules.update(dict.fromkeys({absent})); from paris_lightning.command import main; main()"
    )
    asked = ["predict", "runs/flats", "simulated_new_flats.csv", "--above", "500", "--quantiles", "0.99"]
    done = subprocess.run([sys.executable, "-c", program, *asked], cwd=followed[0], capture_output=True, text=True)
    assert done.stdout == (followed[0] / "prices.csv").read_text(), done.stderr


@pytest.mark.parametrize("name", ["estimator", "diagnostics.auditing.frames", "pruning.greedy"])
def test_the_docstrings_examples_hold(name):
    failed, tried = doctest.testmod(import_module(f"paris_lightning.{name}"))
    assert tried
    assert not failed


def test_help_fits_on_a_screen_and_a_wrong_command_gets_a_hint(call):
    shown = call(command.main).out.splitlines()
    assert len(shown) <= 24
    assert max(map(len, shown)) <= 80
    assert "Did you mean 'predict'?" in call(command.main, "predic").refusal()
    assert "paris run" in call(command.main, "method=paris").refusal()


def test_a_report_beside_incomplete_metrics_gets_a_clear_error(call, tmp_path):
    (tmp_path / "metrics.json").write_text('{"format_version": 3}')
    (tmp_path / "report.html").touch()
    assert "has no valid" in call(command.main, "report", tmp_path).refusal()


@pytest.mark.parametrize("target", ["prise", "town", "storeys"], ids=["absent", "text", "constant"])
@pytest.mark.parametrize("name", ["fit", "audit"])
def test_a_command_calls_a_setting_by_its_option(name, target, call, tmp_path):
    pd.DataFrame({"price": range(0, 60, 3), "town": "Ash", "storeys": 2}).to_csv(tmp_path / "flats.csv", index=False)
    asked = [name, tmp_path / "flats.csv", "--target", target, "--output", tmp_path / "run"]
    assert "Set --target" in call(command.main, *asked).refusal()
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_fit_takes_names_as_typed_and_replaces_nothing(followed, call, tmp_path):
    table = pd.read_csv(followed[0] / "runs/audit/cleaned.csv")[:200].rename(columns={"price": "price (net), €"})
    table.to_csv(file := tmp_path / "my flats, 2.csv", index=False)
    asked = ["fit", file, "--target", "price (net), €", *QUICK, "--output"]
    assert "Next: paris predict '" in call(command.main, *asked, tmp_path / "a b").out
    assert "a b/report.html" in call(command.main, "report", tmp_path / "a b").out.replace("\\", "/")
    assert "already finished" in call(command.main, *asked, tmp_path / "a b").out
    assert "Choose another --output" in call(command.main, *asked, tmp_path / "a b", "seed=1").refusal()
    assert "is not from a fit" in call(command.main, *asked, followed[0] / "runs/audit").refusal()
    assert "Give one file" in call(command.main, *asked, tmp_path / "c", "more.csv").refusal()
    (tmp_path / "simulated_flats.csv").write_text("mine")
    assert "is not the example" in call(command.main, "example", tmp_path).refusal()
