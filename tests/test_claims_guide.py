"""The guide to pricing claims, followed command by command."""

import re
import runpy
from pathlib import Path

import pandas as pd
import pytest

from paris_lightning import command

ROOT = Path(__file__).parents[1]
GUIDE = (ROOT / "docs/tables/claims.md").read_text(encoding="utf-8")
SIMULATION = runpy.run_path(str(ROOT / "examples/motor_policies.py"))
EXPLAIN = ["explain", "runs/policies", "--input"]

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def followed(follow):
    return follow(GUIDE)


@pytest.fixture
def folder(followed, monkeypatch):
    monkeypatch.chdir(followed[0])
    return followed[0]


def test_the_bundled_policies_are_what_the_script_writes(folder):
    pd.testing.assert_frame_equal(pd.read_csv("simulated_policies.csv"), SIMULATION["simulate"](), check_dtype=False)
    pd.testing.assert_frame_equal(pd.read_csv("simulated_new_policies.csv"), SIMULATION["NEW_POLICIES"])


def test_the_premiums_are_near_the_true_ones_and_follow_the_exposure(folder):
    new, premiums = SIMULATION["NEW_POLICIES"], pd.read_csv("premiums.csv")
    true = SIMULATION["claims_per_year"](new) * SIMULATION["mean_claim"](new) * new["years"]
    assert (premiums["y_mean"] / true).between(0.65, 1.4).all()
    assert premiums["y_mean"][1] == pytest.approx(premiums["y_mean"][0] / 2)
    assert (premiums["layer_5000_20000"] / premiums["y_mean"]).between(0.02, 0.4).all()


def test_the_report_leads_with_the_mean_and_gives_relativities(followed, folder):
    scores = re.search(r"deviance\) is (\S+), against (\S+) for a GLM and (\S+) for one flat rate", followed[1]["fit"])
    assert float(scores[1]) < 1.01 * float(scores[2]) < float(scores[3])
    assert "RMSE" not in followed[1]["fit"]
    page = Path("runs/policies/report.html").read_text(encoding="utf-8")
    headings = re.findall("<h2>(.*?)</h2>", page)
    fitting = (ROOT / "docs/tables/fitting.md").read_text(encoding="utf-8")
    assert all(f"| {heading} |" in fitting for heading in headings[:-2])
    assert "Relativities" in headings
    city, country = re.search(r"(?s)<h4>region</h4>.*?<td>(.*?)</td><td>(.*?)</td><td>1 \(base\)", page).groups()
    assert [float(city), float(country)] == pytest.approx([1.5, 0.7], rel=0.3)


def test_the_parts_and_the_factors_lead_to_the_premium(followed, folder):
    parts = pd.read_csv("runs/policies/explain/simulated_new_policies_row_0_inputs.csv", index_col="input")
    premium, printed = pd.read_csv("premiums.csv")["y_mean"][0], followed[1]["explain"]
    baseline, geometric = (float(re.search(rf"{words} ([\d.]+)", printed)[1]) for words in ("baseline is", "take"))
    assert baseline + parts["part"].sum() == pytest.approx(premium, abs=0.1)
    assert geometric * parts["factor"].prod() == pytest.approx(premium, rel=1e-3)
    assert parts.index[0] == "age"
    assert parts.index[-1] == "colour"
    assert parts["value"]["region"] == "city"


@pytest.fixture(scope="module")
def short_run(followed, call):
    """An explanation costs in proportion to the training rows, so this run has few."""
    file, run = followed[0] / "few_policies.csv", followed[0] / "runs/few"
    SIMULATION["simulate"]()[:800].to_csv(file, index=False)
    settings = ["experiment=fit", "data=table", f"data.path={file}", "data.target=cost", "data.exposure=years"]
    quick = ["trainer.max_epochs=2", "model.ensemble_size=2", "audit=none", "fold=all", "logger=none"]
    outcome = call(command.main, "run", *settings, *quick, f"hydra.run.dir={run}")
    assert outcome.code == 0, outcome.err
    return run


def test_a_policy_with_no_exposure_has_no_parts(folder, short_run, call):
    SIMULATION["NEW_POLICIES"].assign(years=0).to_csv("idle.csv", index=False)
    printed = call(command.main, "explain", short_run, "--input", "idle.csv", "--row", 0).out
    assert "the mean of cost is 0 with years = 0" in printed


def test_the_influences_say_that_they_are_of_the_glm_alone(short_run, call):
    assert "only the GLM's rate" in call(command.main, "explain", short_run, "--row", 3).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulated_new_policies.csv --row 5", "a number from 0 to 4"),
        ("simulated_new_policies.csv --row first", "cannot read --row"),
        ("simulated_new_policies.csv --row 0 --part train", "Give one of them"),
        ("simulated_new_policies.csv --row 0 --top 0", "--top"),
        ("simulated_new_flats.csv --row 0", "lacks the columns"),
    ],
)
def test_bad_input_to_explain_gets_one_error(folder, call, arguments, message):
    assert message in call(command.main, *EXPLAIN, *arguments.split()).refusal()


def test_the_books_total_is_near_the_true_one_and_its_bad_year_above_it(folder):
    book, policies = pd.read_csv("book.csv").set_index("region"), pd.read_csv("simulated_policies.csv")
    true = SIMULATION["claims_per_year"](policies) * SIMULATION["mean_claim"](policies) * policies["years"]
    assert (book["y_mean"] / true.groupby(policies["region"]).sum()).between(0.75, 1.3).all()
    assert (book["q0.995"] / book["y_mean"]).between(1.1, 1.6).all()
