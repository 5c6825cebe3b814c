"""A model holds no training row, and no command replaces a file that is not its own. The table is simulated."""

import copy
import pickle
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from paris_lightning import PARISForecaster, PARISRegressor, command
from paris_lightning.errors import UserError

QUICK = ["model.ensemble_size=3", "trainer.max_epochs=4", "data.backtests=1"]
TARGET = "cost_$_per_$1000"
NUMBERS = ["dose", "mass", TARGET]


def patients(count=400, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"dose": rng.uniform(10, 90, count), "mass": rng.normal(70, 9, count)})
    table["day"] = (pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 700, count), "D")).astype(str)
    table["ward"] = rng.choice(["east", "west", "north"], count)
    table["town"] = [f"t{number}" for number in rng.integers(0, 120, count)]  # so many are encoded by their labels
    table[TARGET] = 100 + table["dose"] * rng.lognormal(0, 0.2, count)
    table.loc[4, TARGET] *= 100  # a planted typo, which the audit then describes
    return table.round(5)


def found_in(content, values):
    """The values that occur in the bytes: as text, or as a float of 4 or 8 bytes in either order."""
    words = set(re.findall(rb"\d+\.\d{4,}", content))
    written = np.array([float(word) for word in words]).round(5)
    spellings = ([np.array(value, kind).tobytes() for kind in ("<f8", ">f8", "<f4")] for value in values)
    return {
        value
        for value, forms in zip(values, spellings, strict=True)
        if value in written or any(form in content for form in forms)
    }


def leaked(content, table):
    """A model knows each column's range and some of its quantiles. Those are single values, and name no row."""
    return {name: found_in(content, table[name].to_numpy()) for name in table.columns.intersection(NUMBERS)}


def assert_holds_no_row(content, table):
    found = leaked(content, table)
    assert max(map(len, found.values())) <= 4, found
    # The ends of a range are always there, and the weights' bytes match one more value now and then by coincidence.
    cells = table[list(found)].apply(lambda column: column.isin(found[column.name] - {column.min(), column.max()}))
    assert cells.sum(axis=1).max() <= 1


def unzipped(file):
    with zipfile.ZipFile(file) as archive:
        return b"".join(archive.read(name) for name in archive.namelist())


@pytest.fixture(scope="module")
def fitted(call, tmp_path_factory):
    """A folder with train.csv, new.csv and a run that was fitted from there, and logged to W&B."""
    folder = tmp_path_factory.mktemp("patients")
    patients().to_csv(folder / "train.csv", index=False)
    patients(5, 1).drop(columns=TARGET).to_csv(folder / "new.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        settings = [
            "experiment=fit",
            "data=table",
            "data.path=train.csv",
            f"data.target='{TARGET}'",
            "fold=1",
            "logger=wandb",
        ]
        outcome = call(command.main, "run", *settings, *QUICK, "hydra.run.dir=run")
    assert outcome.code == 0, outcome.err
    return folder


@pytest.fixture
def folder(fitted, tmp_path):
    """A copy, which is used from another working directory than the fit's."""
    return Path(shutil.copytree(fitted, tmp_path / "moved", ignore=shutil.ignore_patterns("wandb")))


@pytest.fixture(scope="module")
def estimator():
    table = patients()
    X, y = table.drop(columns=TARGET), table[TARGET]
    return PARISRegressor(ensemble_size=3, max_epochs=4, backtests=1).fit(X, y), X, y


def test_the_search_finds_rows_where_they_are(fitted):
    table = patients()
    for content in (pickle.dumps(table), table[NUMBERS].to_numpy(np.float32).tobytes(), table.to_csv().encode()):
        assert all(len(found) > 390 for found in leaked(content, table).values())


def test_the_model_file_and_the_record_hold_no_row(fitted):
    for name in ("model.ckpt", "attribution.npz"):
        assert_holds_no_row(unzipped(fitted / "run" / name), patients())


def test_wandb_gets_no_row_unless_asked(fitted, call, tmp_path):
    def logged(run):
        files = [file for file in (run / "wandb").rglob("*") if file.is_file() and file.suffix != ".png"]
        assert any(file.suffix == ".wandb" for file in files)
        return b"".join(file.read_bytes() for file in files)

    assert not any(leaked(logged(fitted / "run"), patients()).values())
    settings = [
        "experiment=fit",
        "data=table",
        f"data.path={fitted / 'train.csv'}",
        f"data.target='{TARGET}'",
        "method=mse",
    ]
    asked = ["logger=wandb", "logger.rows=true", "data.backtests=0", f"hydra.run.dir={tmp_path}"]
    assert call(command.main, "run", *settings, *QUICK[:2], *asked).code == 0
    assert len(leaked(logged(tmp_path), patients())[TARGET]) > 390


@pytest.mark.slow
def test_a_pickle_holds_no_row_and_takes_them_for_influence(estimator):
    model, X, y = estimator
    content, expected = pickle.dumps(model), model.influence(X[:3])
    assert_holds_no_row(content, patients())
    assert "y" in model.audit_
    assert "y_true" in model.backtests_
    np.testing.assert_array_equal(copy.deepcopy(model).influence(X[:3]), expected)

    loaded = pickle.loads(content)
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))
    np.testing.assert_allclose(loaded.influence(X[:3], X, y), expected, atol=1e-6)
    with pytest.raises(UserError, match=r"holds no training rows. Give them: influence\(X, X_train, y_train\)"):
        loaded.influence(X[:3])
    for other_X, other_y in ((X, y + (y.index == 3)), (X[:300], y[:300]), (X.assign(mass=X["dose"]), y)):
        with pytest.raises(UserError, match="not the rows that trained"):
            loaded.influence(X[:3], other_X, other_y)
    with pytest.raises(UserError, match="such as sample_weight"):
        loaded.influence(X[:3], X, y, sample_weight=1 + y.index % 3)


def test_a_pickled_forecaster_holds_no_history():
    table = patients(300).assign(day=pd.date_range("2020-01-01", periods=300))[["day", "dose", TARGET]]
    model = PARISForecaster(2, regressor=PARISRegressor(ensemble_size=3, max_epochs=3)).fit(table, TARGET)
    assert_holds_no_row(pickle.dumps(model), table)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).predict(table), model.predict(table))


@pytest.mark.parametrize("method", [None, "xgboost"])
def test_the_model_file_stands_alone(folder, call, tmp_path, method):
    run = folder / "run"
    if method:
        run, settings = tmp_path / "trees", [f"data.path={folder / 'train.csv'}", f"data.target='{TARGET}'"]
        options = ["method=xgboost", "method.max_rounds=5", "logger=none", f"hydra.run.dir={run}"]
        assert call(command.main, "run", "data=table", *settings, *options).code == 0
    expected = call(command.main, "predict", run, folder / "new.csv", "--above", 200)
    alone = shutil.copy(run / "model.ckpt", tmp_path / "costs")
    shutil.rmtree(run)
    assert call(command.main, "predict", alone, folder / "new.csv", "--above", 200) == expected
    assert expected.out.count("\n") == 6


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_explain_and_value_read_the_training_file_again(folder, fitted, call, tmp_path):
    commands = [("explain", folder / "run", "--row", 3), ("value", folder / "run", "--by", "ward")]
    expected = [call(command.main, *words) for words in commands]
    assert [outcome.code for outcome in expected] == [0, 0]

    patients().assign(remark="checked").to_parquet(tmp_path / "elsewhere.parquet")
    changed = patients()
    changed.loc[20, "mass"] += 1
    changed.to_csv(folder / "train.csv", index=False)
    for words, outcome in zip(commands, expected, strict=True):
        assert "no longer holds the rows" in call(command.main, *words).refusal()
        assert call(command.main, *words, "--train", tmp_path / "elsewhere.parquet") == outcome
        assert "there is no file" in call(command.main, *words, "--train", tmp_path / "absent.csv").refusal()


@pytest.mark.parametrize(
    "settings", ["data.censored=capped", "data.exposure=years data.weight=weight", "keep=0.5 data.test_path=test.csv"]
)
@pytest.mark.usefixtures("blank_figures")
def test_the_rows_of_any_kind_of_run_are_found_again(call, tmp_path, monkeypatch, settings):
    monkeypatch.chdir(tmp_path)
    for name, seed in (("train", 0), ("test", 1)):
        table = patients(200, seed).assign(capped=lambda table: table["dose"] > 75)
        table.assign(years=table["mass"] / 70, weight=table["dose"] / 50).to_csv(f"{name}.csv", index=False)
    words = ["data=table", "data.path=train.csv", f"data.target='{TARGET}'", "method=mse", "logger=none", *QUICK[:2]]
    assert call(command.main, "run", *words, *settings.split(), "hydra.run.dir=run").code == 0
    row = pd.read_csv("run/predictions.csv")["row"][0]
    assert call(command.main, "explain", "run", "--row", row, "--part", "test").code == 0


def test_predict_replaces_only_its_own_output(folder, call):
    def predict(output, *more):
        return call(command.main, "predict", folder / "run", folder / "new.csv", "--output", output, *more)

    before = (folder / "train.csv").read_bytes()
    assert "not an earlier output of paris predict" in predict(folder / "train.csv").refusal()
    assert "is the input" in predict(folder / "new.csv", "--force").refusal()
    assert "belongs to the run" in predict(folder / "run" / "model.ckpt", "--force").refusal()
    assert (folder / "train.csv").read_bytes() == before

    output = folder / "out.csv"
    output.touch()
    for options in (["--above", 150], ["--quantiles", "0.1"], ["--sum"], []):
        assert predict(output, *options).code == 0
    pd.read_csv(output).assign(checked="yes").to_csv(output, index=False)
    assert "or add --force" in predict(output).refusal()
    assert predict(output, "--force").code == 0
    assert "checked" not in pd.read_csv(output)


def test_a_picture_of_the_users_is_not_replaced(folder, call):
    def value(*more):
        return call(command.main, "value", folder / "run", "--by", "ward", "--output", folder / "wards.csv", *more)

    Figure().savefig(folder / "wards.png")
    assert "wards.png is not an earlier output" in value().refusal()
    assert value("--force").code == 0
    assert value().code == 0
