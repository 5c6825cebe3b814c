"""`paris value` and `PARISRegressor.influence`, on simulated rows with planted faults."""

import runpy
import shutil
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from paris_lightning import PARISRegressor, command

QUICK = ["model.ensemble_size=3", "trainer.max_epochs=25", "audit=none", "distribution=control"]


@pytest.fixture(scope="module")
def labs(call, tmp_path_factory):
    """The lab "=c" reads too high by one standard deviation."""
    folder, rng = tmp_path_factory.mktemp("labs"), np.random.default_rng(0)
    table = pd.DataFrame({"dose": rng.normal(size=1000).round(3), "lab": rng.choice(["a", "b", "=c", "d", ""], 1000)})
    table["level"] = (np.sin(table["dose"]) + 0.1 * rng.normal(size=1000)).round(3)
    table[:300].drop(columns="lab").to_csv(folder / "trusted.csv", index=False)
    table.loc[table["lab"] == "=c", "level"] += 0.7
    table[300:].round(3).to_csv(folder / "labs.csv", index=False)
    fit = ["fit", folder / "labs.csv", "--target", "level", "-o", folder / "run", "data.ignore=[lab]", *QUICK]
    assert (outcome := call(command.main, *fit)).code == 0, outcome.err
    return folder, partial(call, command.main, "value", folder / "run", "--by", "lab")


@pytest.mark.parametrize("trusted", [True, False])
def test_the_biased_lab_hurts_and_a_retraining_agrees(labs, trusted):
    folder, value = labs
    outcome = value("--check", "-o", folder / "values.csv", *["--for", folder / "trusted.csv"] * trusted)
    table = pd.read_csv(folder / "values.csv")
    assert set(table["lab"]) == {"a", "b", "'=c", "d", "(empty)"}
    assert table["rows"].sum() == 700
    assert table["lab"][table["verdict"] == "hurts"].tolist() == ["'=c"]
    assert "The gain is real" in outcome.out
    assert 0.6 < table["retrained_worth"][0] / table["worth"][0] < (1.5 if trusted else 3)
    assert table["retrained_worth"][1:].isna().all()
    assert (folder / "values.png").read_bytes().startswith(b"\x89PNG")


def test_what_cannot_be_valued_is_refused_and_nothing_is_replaced(labs, tmp_path):
    folder, value = labs
    table = pd.read_csv(folder / "labs.csv")
    table[::-1].to_csv(tmp_path / "other.csv", index=False)
    table[["dose"]].to_csv(tmp_path / "unlabelled.csv", index=False)
    table[:10].to_csv(tmp_path / "few.csv", index=False)
    assert "no column 'labb'" in value("--by", "labb").refusal()
    assert "no longer holds the rows" in value("--data", tmp_path / "other.csv").refusal()
    assert "there is no file" in value("--data", tmp_path / "absent.csv").refusal()
    assert "has no values of 'level'" in value("--for", tmp_path / "unlabelled.csv").refusal()
    assert "too few labelled rows" in value("--for", tmp_path / "few.csv").refusal()
    assert "is an input" in value("-o", folder / "labs.csv").refusal()
    assert "not an earlier output" in value("-o", tmp_path / "few.csv").refusal()


def test_a_check_runs_no_code_that_the_settings_name_without_trust(labs, call, tmp_path):
    settings = shutil.copytree(labs[0] / "run", tmp_path / "run") / "settings.yaml"
    settings.write_text(settings.read_text().replace("paris_lightning.training.networks.losses.MSE", "mine.Loss"))
    refusal = call(command.main, "value", tmp_path / "run", "--by", "lab", "--check").refusal()
    assert "mine.Loss" in refusal
    assert "--trust-code" in refusal


def test_explain_lists_the_cells_of_the_rows_that_push_a_new_one(labs, call):
    outcome = call(command.main, "explain", labs[0] / "run", "--input", labs[0] / "trusted.csv", "--row", "0")
    pushes, table = pd.read_csv(labs[0] / "run/explain/trusted_row_0_pushes.csv"), pd.read_csv(labs[0] / "labs.csv")
    assert pushes["dose"].tolist() == table["dose"][pushes["row"]].tolist()
    assert str(pushes["dose"][0]) in outcome.out
    assert (table["lab"][pushes.nlargest(10, "push")["row"]] == "=c").sum() >= 8


def test_pushes_foretell_a_retraining_in_the_targets_unit():
    rng = np.random.default_rng(0)
    x, weights = rng.uniform(-2, 2, (300, 1)), np.r_[0, np.ones(299)]
    raised = (np.abs(x[:, 0] - 1) < 0.4) & (rng.random(300) < 0.3)
    y = 1000 + 100 * x[:, 0] + 5 * rng.normal(size=300) + 60 * raised
    model = PARISRegressor(audit="none", recalibration="none", ensemble_size=4, max_epochs=30)
    pushes, before = model.fit(x, y, weights).influence([[1.0], [-1.5]]), model.predict([[1.0]])[0]
    assert pushes.shape == (2, 300)
    assert not pushes[:, 0].any()
    fall = before - model.fit(x[~raised], y[~raised]).predict([[1.0]])[0]
    assert pushes[0, raised].sum() == pytest.approx(fall, rel=0.6)
    assert abs(pushes[1, raised].sum()) < fall / 4


@pytest.mark.usefixtures("blank_figures")
def test_the_example_finds_its_vendor_with_a_stand_in_for_the_encoder(call, tmp_path):
    def encode(texts):
        vector = lambda word: np.random.default_rng(zlib.crc32(word.encode())).normal(size=24)  # noqa: E731
        return np.array([sum(map(vector, text.split())) for text in texts])

    example = runpy.run_path(str(Path(__file__).parents[1] / "examples/sentence_sources.py"))
    assert call(lambda: example["main"](tmp_path, encode, QUICK)).code == 0
    values = pd.read_csv(tmp_path / "run/value/values.csv").set_index("vendor")
    assert values.index[values["verdict"] == "hurts"].tolist() == [example["BAD_VENDOR"]]


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize("settings", [[], ["data.ignore=[vendor]"]])
def test_censored_judges_count_so_a_vendor_who_reads_too_low_hurts(settings, call, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"size": rng.uniform(-2, 2, 1600).round(2), "vendor": rng.choice(list("abcd"), 1600)})
    is_low = (table["vendor"] == "d") & (table.index >= 800)
    losses = (np.exp(6 + table["size"] / 5 + rng.normal(0, 0.3, 1600)) * np.where(is_low, 0.5, 1)).round(1)
    table["loss"] = np.where(losses > 480, ">480", losses.astype(str))
    table[:800].to_csv(tmp_path / "trusted.csv", index=False)
    table[800:].to_csv(tmp_path / "train.csv", index=False)
    fit = ["fit", tmp_path / "train.csv", "--target", "loss", "-o", tmp_path / "run", *QUICK, *settings]
    assert call(command.main, *fit).code == 0
    assert call(command.main, "value", tmp_path / "run", "--by", "vendor", "--for", tmp_path / "trusted.csv").code == 0
    values = pd.read_csv(tmp_path / "run/value/values.csv")
    assert values["vendor"][values["verdict"] == "hurts"].tolist() == ["d"]
