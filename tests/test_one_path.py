"""The commands and the estimator take a table along one path. All tables are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest

from paris_lightning import DataWarning, PARISRegressor, command
from paris_lightning.basics.notes import Note, find
from paris_lightning.model.pipeline import Pipeline
from paris_lightning.predict import predict
from paris_lightning.runs.model_file import load_model
from paris_lightning.training.networks.ensemble import Ensemble
from paris_lightning.training.stacked import CrossFitDataModule

CHEAP = {"hidden": (8,), "ensemble_size": 2, "max_epochs": 2, "max_pruned": 0.03}
SETTINGS = ["model.hidden=[8]", "model.ensemble_size=2", "trainer.max_epochs=2", "cycles.max_pruned=0.03"]
ODDITIES = ("twins", "ignored", "counter", "leak", "dates", "gaps", "typos")

pytestmark = pytest.mark.usefixtures("blank_figures")


def plain_table(rng, count=120):
    table = pd.DataFrame({"size": rng.normal(50, 10, count).round(2), "town": rng.choice(["Ash", "Elm", "Oak"], count)})
    return table.assign(
        price=(3 * table["size"] * rng.lognormal(0, 0.2, count) + 40 * (table["town"] == "Elm")).round(2)
    )


def odd_table(seed):
    """A table with one oddity that the seed names and a random half of the others; those; and the columns to ignore."""
    rng = np.random.default_rng(seed)
    oddities = {ODDITIES[seed % len(ODDITIES)], *(name for name in ODDITIES if rng.random() < 0.5)}
    table, ignore = plain_table(rng, int(rng.integers(100, 160))), []
    count = len(table)
    if "typos" in oddities:
        table.loc[rng.choice(count, 2, replace=False), "price"] *= 100
    if "leak" in oddities:
        table["commission"] = (0.03 * table["price"]).round(4)
    if "dates" in oddities:
        days = pd.Timestamp("2022-01-01") + pd.to_timedelta(rng.integers(0, 700, count), "D")
        table["sold"] = days.strftime(["%Y-%m-%d", "%d %b %Y"][rng.integers(2)])
    if "gaps" in oddities:
        table[["size", "town"]] = table[["size", "town"]].mask(rng.random((count, 2)) < 0.1)
    if "twins" in oddities:
        table = pd.concat([table, table]).sample(frac=1, random_state=seed, ignore_index=True)
        table["ticket"] = rng.random(len(table)).round(8)  # the only column in which twins differ
        ignore.append("ticket")
    if "ignored" in oddities:
        table["clerk"], table["tax"] = rng.choice(["Ann", "Bo"], len(table)), (0.2 * table["price"]).round(3)
        ignore += ["clerk", "tax"]
    if "counter" in oddities:
        table["position"] = np.arange(len(table)) + 1
    return table[rng.permutation(table.columns)], oddities, ignore


@pytest.fixture
def seen(monkeypatch):
    """The splits of every network that trains, and the notes of every fit. A fit ends after its backtests' fits."""
    record, build, fit = {"splits": [], "notes": []}, CrossFitDataModule.__init__, Pipeline.fit

    def recording_build(self, rows, batch_size, splits, **options):
        record["splits"].append([[part.tolist() for part in split] for split in splits])
        build(self, rows, batch_size, splits, **options)

    def recording_fit(self, *arguments):
        dataset, fitted = fit(self, *arguments)
        record["notes"].append([(note.code, note.values) for note in map(Note.of, [*dataset.notes, *fitted.notes])])
        record["rows"] = dataset.train.info["row"].tolist()
        return dataset, fitted

    monkeypatch.setattr(CrossFitDataModule, "__init__", recording_build)
    monkeypatch.setattr(Pipeline, "fit", recording_fit)
    return record


@pytest.mark.filterwarnings("ignore::paris_lightning.DataWarning")
@pytest.mark.parametrize("seed", range(len(ODDITIES)))
def test_an_odd_table_gets_the_same_splits_notes_and_predictions(seed, seen, call, tmp_path):
    table, oddities, ignore = odd_table(seed)
    table.to_csv(file := tmp_path / "table.csv", index=False)
    settings, run = [*SETTINGS, f"data.ignore=[{','.join(ignore)}]", "data.backtests=1"], tmp_path / "run"
    if seed % 3 == 0:
        outcome = call(command.main, "fit", file, "--target", "price", "--output", run, *settings)
    else:
        source = ["experiment=fit", "data=table", f"data.path={file}", "data.target=price", "fold=all", "logger=none"]
        outcome = call(command.main, "run", *source, f"hydra.run.dir={run}", *settings)
    assert outcome.code == 0, outcome.err
    by_command = dict(seen)
    seen.update(splits=[], notes=[])

    X = table.drop(columns="price")
    model = PARISRegressor(**CHEAP, ignore=ignore, backtests=1).fit(X, table["price"])
    assert seen["notes"] == by_command["notes"]
    assert seen["rows"] == by_command["rows"]
    assert seen["splits"] == by_command["splits"] != []
    distribution, written = model.predict_distribution(X), predict(run, file)[0]
    answers = np.column_stack([model.predict(X), distribution.mean(), distribution.interval()])
    np.testing.assert_allclose(answers, written[["y_pred", "y_mean", "y_low", "y_high"]], rtol=1e-9)

    # The two agree, and they are also right.
    inputs = set(model.recipe_.encoder.parts)
    assert not inputs & {"ticket", "clerk", "tax", "position"}
    assert {"size", "town"} <= inputs
    for oddity, code in {"twins": "copies", "leak": "leak", "dates": "backtests"}.items():
        assert (find(model.notes_, code) is not None) == (oddity in oddities)
    if "twins" in oddities and "dates" not in oddities:  # the last networks are then those of the whole table
        pairs = table.groupby(["size", "price"], dropna=False).ngroup().to_numpy()[seen["rows"]]
        assert all(not set(pairs[train]) & set(pairs[held]) for train, held in seen["splits"][-1])


@pytest.mark.parametrize(("names", "used"), [([1, 2, 3], ["x1", "x2"]), (["a", "b", "c"], ["a", "c"])])
def test_a_number_in_ignore_is_a_name_if_columns_are_named_by_numbers_and_else_a_position(names, used):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(40, 3)), columns=names)
    model = PARISRegressor(**CHEAP, audit="none", ignore=[1]).fit(X, rng.normal(size=40))
    assert list(model.recipe_.encoder.parts) == used


def test_the_estimator_warns_of_a_leak_unless_that_column_is_ignored():
    table = plain_table(np.random.default_rng(0))
    X, y = table.assign(tax=0.2 * table["price"]).drop(columns="price"), table["price"]
    with pytest.warns(DataWarning, match="tax is a copy of price") as caught:
        model = PARISRegressor(**CHEAP, audit="none").fit(X, y)
    assert caught[0].filename == __file__
    assert find(model.notes_, "leak").values == {"columns": ["tax"]}
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        model.set_params(ignore=["tax"]).fit(X, y)


def test_the_estimators_audit_keeps_to_max_epochs(monkeypatch):
    trainers, table = [], plain_table(np.random.default_rng(0))
    monkeypatch.setattr(Ensemble, "on_fit_start", lambda self: trainers.append(self.trainer))
    X, y, counts = table.drop(columns="price"), table["price"], []
    for audit in ("none", "labels"):
        PARISRegressor(**CHEAP, audit=audit).fit(X, y, X_val=X[:40], y_val=y[:40])
        counts.append(len(trainers) - sum(counts))
    assert counts[1] > counts[0]
    assert {trainer.max_epochs for trainer in trainers} == {2}


@pytest.mark.slow
def test_a_fit_does_not_call_categories_of_its_training_rows_unseen(call, tmp_path):
    table = plain_table(np.random.default_rng(0))
    table.loc[:29, "town"] = [f"hamlet {number}" for number in range(30)]  # some fall among the validation rows
    table.to_csv(file := tmp_path / "table.csv", index=False)
    asked = ["fit", file, "--target", "price", *SETTINGS, "audit=none", "distribution=control", "--output"]
    assert "not seen in training" not in call(command.main, *asked, tmp_path / "all").out
    assert load_model(tmp_path / "all")[0].head.distribution.members == []
    assert "not seen in training" in call(command.main, *asked, tmp_path / "tested", "fold=1").out
    model = PARISRegressor(**CHEAP, audit="none").fit(table.drop(columns="price"), table["price"])
    assert "not seen in training" not in " ".join(model.notes_)
