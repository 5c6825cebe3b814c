"""Rates as a user meets them, through the commands and the estimator. All policies are simulated."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import mean_tweedie_deviance
from sklearn.model_selection import ShuffleSplit

from paris_lightning import PARISRegressor, predict
from paris_lightning.basics.notes import find
from paris_lightning.cli.launch import main
from paris_lightning.errors import UserError
from paris_lightning.runs import archive

NETWORK, RATE = "trainer.max_epochs=2 model.ensemble_size=2", "data.exposure=years"
RELEASED = Path(__file__).parents[2] / "released"


def run(call, folder, table, settings):
    table.to_csv(file := folder.with_suffix(".csv"), index=False)
    common = (
        "experiment=fit",
        "data=table",
        f"data.path={file}",
        "data.target=y",
        "logger=none",
        f"hydra.run.dir={folder}",
    )
    return call(main, *common, *settings.split())


@pytest.fixture(scope="module")
def costs(call, policies, tmp_path_factory):
    """A run of the default method on the policies' costs."""
    table, _, y, _ = policies(500)
    folder = tmp_path_factory.mktemp("costs") / "run"
    assert run(call, folder, table.assign(y=y), f"{RATE} {NETWORK}").code == 0
    return folder


def assert_proportional(folder):
    """For an ordinary row, one past the range of age, and one in a new zone."""
    new = pd.DataFrame({"age": [40, 130, 40], "zone": ["a", "a", "new"]})
    pd.concat([new.assign(years=years) for years in (1, 0.1, 0)]).to_csv(file := folder.parent / "new.csv", index=False)
    table = predict.predict(folder, file, quantiles=[0.999], above=[0], layer=["0:inf", (1, 3)])[0]
    whole, tenth, none = table[:3], table[3:6], table[6:]
    np.testing.assert_allclose(tenth["y_mean"], whole["y_mean"] / 10, rtol=1e-6)
    np.testing.assert_allclose(table[["y_pred", "layer_0_inf"]], table[["y_mean", "y_mean"]], rtol=5e-3)
    assert (tenth["p_above_0"].to_numpy() < whole["p_above_0"]).all()
    assert not none[["y_pred", "y_low", "y_high", "y_mean", "q0.999", "p_above_0", "layer_1_3"]].any(axis=None)


def test_the_default_method_is_proportional_to_the_exposure_and_scored_by_its_deviance(costs):
    assert_proportional(costs)
    tested, metrics = pd.read_csv(costs / "predictions.csv"), json.loads((costs / "metrics.json").read_text())
    years = pd.read_csv(costs.with_suffix(".csv"))["years"].to_numpy()[tested["row"]]
    rates = tested["y_true"] / years, tested["y_pred"] / years
    assert metrics["test/deviance"] == pytest.approx(mean_tweedie_deviance(*rates, sample_weight=years, power=1.5))


@pytest.mark.parametrize(
    ("settings", "columns", "count"),
    [("method=xgboost", ["age", "zone"], 300), ("method=ridge", [], 300), (NETWORK, ["age", "zone"], 15)],
)
def test_so_are_counts_with_any_method_with_no_input_and_with_few_rows(
    settings, columns, count, call, policies, tmp_path
):
    table, y, _, _ = policies(count)
    assert (
        run(call, tmp_path / "run", table[[*columns, "years"]].assign(y=y), f"{RATE} {settings} audit=none").code == 0
    )
    assert_proportional(tmp_path / "run")


def test_a_stored_rate_predicts_without_torch_or_xgboost(costs):
    code = (
        "import sys; from paris_lightning.predict import main; main(sys.argv[1:]);"
        "assert not {'torch', 'xgboost'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", code, costs, costs.with_suffix(".csv"), "--layer", "1000:"]
    assert "layer_1000_inf" in subprocess.check_output(command, text=True)


@pytest.mark.parametrize(("years", "fault"), [(-1, "negative"), (np.nan, "missing"), (0, "an exposure of 0")])
def test_a_bad_exposure_gets_one_message_with_its_rows(years, fault, costs, call, policies, tmp_path):
    table, _, y, _ = policies(50)
    table.loc[[4, 9], "years"], y[[4, 9]], words = years, 5, f"{fault} in 2 rows (4, 9; counted from 0)"
    assert words in run(call, tmp_path / "bad", table.assign(y=y), f"{RATE} method=ridge").refusal()
    with pytest.raises(UserError) as error:
        PARISRegressor(exposure="years").fit(table, y)
    assert words in str(error.value)
    predicted = call(predict.main, costs, tmp_path / "bad.csv")
    assert words in predicted.err
    assert bool(predicted.code) == (years != 0)


@pytest.mark.parametrize(
    ("columns", "settings", "words"),
    [
        ({}, "data.bounds=[0,2]", "no bound but 0"),
        ({"years": 0, "y": 0}, "", "0 rows with an exposure above 0"),
        ({"w": 0}, "data.weight=w", "0 rows with a weight above 0"),
        ({"y": 0}, "", "no rate to learn"),
    ],
)
def test_what_cannot_be_a_rate_is_refused(columns, settings, words, call, policies, tmp_path):
    table, y, _, _ = policies(50)
    table = table.assign(y=y).assign(**columns)
    assert words in run(call, tmp_path / "run", table, f"{RATE} method=ridge {settings}").refusal()


def test_a_column_that_looks_like_an_exposure_is_suggested(call, policies, tmp_path):
    table, y, _, _ = policies(50)
    table = table.rename(columns={"years": "Exposure"}).assign(y=y)
    assert "use --exposure Exposure" in run(call, tmp_path / "run", table, "method=ridge").out


@pytest.mark.parametrize(
    ("field", "damage"),
    [
        ("inputs", lambda values: values + 99),
        ("inputs", lambda values: values - 99),
        ("inputs", lambda values: values.astype(float)),
        ("thresholds", lambda values: values[:, :2]),
        ("leaves", np.ravel),
        ("leaves", lambda values: None),
    ],
)
def test_damaged_trees_get_one_line(field, damage, costs, call, tmp_path):
    folder = shutil.copytree(costs, tmp_path / "run")
    saved = archive.read(folder / "model.ckpt")
    trees = saved["model"]["fields"]["head"]["fields"]["regressions"][0]["fields"]["trees"]["fields"]
    trees[field] = damage(trees[field])
    archive.write(folder / "model.ckpt", saved)
    assert "model.ckpt is damaged" in call(predict.main, folder, costs.with_suffix(".csv")).refusal()


def test_layers_of_earlier_runs(call):
    new = RELEASED / "stored_3/new_flats.csv"
    table = predict.predict(RELEASED / "stored_3/runs/plain", new, layer=["0:300", "300:inf"])[0]
    np.testing.assert_allclose(table["layer_0_300"] + table["layer_300_inf"], table["y_mean"], rtol=2e-3)
    oldest = RELEASED / "stored/runs/table_ridge", RELEASED / "stored/new.csv"
    assert "Fit it again" in call(predict.main, *oldest, "--layer", "1:2").refusal()
    for layer in ("5", "5:1", "a:b", "1:2:3", "nan:1"):
        assert "two rising numbers" in call(predict.main, *oldest, "--layer", layer).refusal()


@pytest.mark.parametrize("method", ["ridge", "xgboost"])
def test_weights_decide_between_two_kinds_of_rows(method, call, tmp_path):
    rng, heavy = np.random.default_rng(0), np.arange(400) % 2
    table = pd.DataFrame({"x": rng.normal(size=400), "w": 1 + 8 * heavy, "y": rng.normal(10 + 10 * heavy, 1)})
    assert run(call, tmp_path / "run", table, f"method={method} data.weight=w").code == 0
    assert pd.read_csv(tmp_path / "run/predictions.csv")["y_pred"].mean() == pytest.approx(19, abs=0.6)


def test_a_weighted_mean_balances_with_splits_that_do_not_cover_the_rows(policies):
    table, _, y, _ = policies(600)
    weights = np.where(y > 2000, 3, 1)
    model = PARISRegressor(exposure="years", audit="none", cv=ShuffleSplit(2, test_size=0.3, random_state=0))
    assert weights @ model.fit(table, y, weights).predict(table) == pytest.approx(weights @ y, rel=1e-3)


@pytest.mark.parametrize("exposure", ["years", None])
def test_with_one_claim_in_a_hundred_the_claims_are_as_many_as_promised(exposure, policies):
    table, _, y, _ = policies(12_000, rate=0.013)
    model = PARISRegressor(exposure=exposure, audit="none").fit(table, y)
    assert 0.008 < np.mean(y > 0) < 0.012
    assert find(model.notes_, "rate_model")
    new, _, _, expected = policies(5000, seed=1, rate=0.013)
    distribution = model.predict_distribution(new)
    assert distribution.above(0).mean() == pytest.approx(np.mean(y > 0), rel=0.05)
    assert distribution.mean().mean() == pytest.approx(y.mean(), rel=0.05)
    assert np.corrcoef(distribution.above(0), expected)[0, 1] > 0.8


def test_extra_zeros_follow_one_input_and_the_others_counts_another():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"far": rng.integers(0, 2, 1500), "age": rng.uniform(20, 80, 1500)})
    table["years"] = rng.uniform(0.5, 1, 1500)
    comes = np.where(table["far"], 0.3, 0.8)
    means = (table["years"] * table["age"] / 5).to_numpy()
    y = rng.poisson(means) * (rng.random(1500) < comes)
    distribution = PARISRegressor(exposure="years").fit(table, y).predict_distribution(table)
    assert np.abs(distribution.above(0) + comes * np.expm1(-means)).mean() < 0.04
    assert np.abs(distribution.quantile(0.99) / stats.poisson.isf(0.01 / comes, means) - 1).mean() < 0.15


def test_a_network_joins_the_regressions_only_if_its_widths_are_given(policies):
    table, y, _, _ = policies(200)
    default = PARISRegressor(exposure="years", audit="none").fit(table, y)
    chosen = PARISRegressor(exposure="years", audit="none", hidden=[7], ensemble_size=2, max_epochs=1).fit(table, y)
    assert not hasattr(default.predictor_.predictor, "module")
    assert chosen.predictor_.predictor.module.ensemble_size == 2


def test_the_influence_on_a_rate_is_near_what_deleting_the_row_does_to_a_poisson_regression():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.integers(0, 3, 150), "city": rng.integers(0, 2, 150)})
    years = rng.uniform(1, 3, 150)
    y = rng.poisson(years * np.exp(table["age"] / 4 + table["city"] / 2))

    def refitted(kept):
        regression = PoissonRegressor(alpha=0, solver="newton-cholesky")
        return regression.fit(table[kept], (y / years)[kept], years[kept]).predict(table[:1])[0] * years[0]

    every_row = np.arange(150)
    changes = refitted(every_row >= 0) - np.array([refitted(every_row != row) for row in range(40)])
    policies = table.assign(years=years)
    influences = PARISRegressor(exposure="years").fit(policies, y).influence(policies[:1])[0, :40]
    assert np.linalg.norm(influences - changes) < 0.4 * np.linalg.norm(changes)


@pytest.mark.parametrize(("exposure", "has_network"), [("years", False), (None, True)])
def test_only_an_exposure_spares_a_rate_its_network(exposure, has_network):
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"age": rng.normal(size=1500), "years": rng.uniform(0.5, 1, 1500)})
    model = PARISRegressor(exposure=exposure, max_epochs=2).fit(x, rng.poisson(0.1 * np.exp(x["age"] / 2) * x["years"]))
    assert model.predictor_.head.deviance_power == 1
    assert (model.cycles_ is not None) == has_network
