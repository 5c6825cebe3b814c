"""The audit, on simulated tables with planted faults."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score

from paris_lightning import PARISRegressor, explain
from paris_lightning.audit import audit, main
from paris_lightning.cli import launch
from paris_lightning.contracts import Context, Rows
from paris_lightning.diagnostics.auditing.deletion import RidgeHeads
from paris_lightning.diagnostics.auditing.judges import Judge

SLIPS = {17: 1000, 140: 10, 263: 0.01, 30: -1}


def flats(rows=400, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"area": rng.lognormal(4.3, 0.4, rows).round(), "age": rng.integers(0, 90, rows)})
    table["station"] = rng.choice(list("ABCD"), rows)
    return table.assign(price=(table["area"] * (3 - table["age"] / 90) * rng.lognormal(0, 0.06, rows)).round(1))


def mistyped():
    table = flats()
    table.loc[list(SLIPS), "price"] *= list(SLIPS.values())
    return table


def audited(table, trusted=None):
    others = () if trusted is None else (trusted.drop(columns="price"), trusted["price"])
    return audit(table.drop(columns="price"), table["price"], *others)


def test_slips_are_named_and_the_true_tail_is_rare():
    table = mistyped()
    table.loc[[5, 6, 7], "price"], table.loc[8, "price"] = -999, np.nan
    found = audited(table).set_index("row")
    assert set(found.index[found["verdict"] == "wrong"]) == {*SLIPS, 5, 6, 7}
    assert 8 not in found.index
    words = {17: "1,000 times", 140: "10 times", 263: "misplaced decimal point", 30: "flipped sign", 5: "missing value"}
    assert all(word in found["reason"][row] for row, word in words.items()), found["reason"][list(words)]
    assert (found["verdict"][flats()["price"].drop([*SLIPS, 5, 6, 7, 8]).nlargest(15).index] == "rare").all()
    assert found["expected"][17] == pytest.approx(flats()["price"][17], rel=0.2)


@pytest.mark.parametrize("kind", ["plain", "mostly zero", "drizzle", "ratings", "spikes", "heavy noise"])
def test_a_clean_table_keeps_its_rows(kind):
    table, rng = flats(1200), np.random.default_rng(1)
    spike = (table["age"] < 3) & (table["station"] == "A")
    table["price"] = {
        "plain": table["price"],
        "mostly zero": table["price"] * (rng.random(1200) < 0.08),
        "drizzle": (table["price"] * rng.gamma(0.6, 0.05, 1200) * (rng.random(1200) < 0.7)).round(1),
        "ratings": (table["price"] / 80).round().clip(1, 5),
        "spikes": table["price"] * np.where(spike, 10, 1),
        "heavy noise": table["price"] * rng.lognormal(0, 1.2, 1200),
    }[kind]
    assert (audited(table)["verdict"] == "wrong").sum() <= 2


def test_trusted_rows_show_a_bad_batch_and_its_cluster():
    table, trusted = flats(1500), flats(300, 1)
    wrong = (table["station"] == "B") & (np.random.default_rng(0).random(1500) < 0.7)
    found = audited(table.assign(price=table["price"] + 80 * wrong), trusted)
    assert average_precision_score(wrong, found["score"]) > 0.95
    assert ((found["verdict"] == "wrong") != wrong).mean() < 0.02
    case, cluster = found.attrs["notes"]
    assert "bad batch" in case
    assert re.fullmatch(r"\d+ of \d+ suspects have station = B, and read (7[5-9]|8[0-5])\S* too high.", cluster)


def test_dropping_none_wins_on_clean_rows_and_a_drift_is_called_one():
    table, trusted = flats(1500), flats(300, 1)
    found = audited(table, trusted)
    assert (found["verdict"] == "wrong").sum() <= 2
    assert "agree" in found.attrs["notes"][0]
    off = (table["age"] - 45) * np.log(table["area"] / 74) * 2
    found = audited(table.assign(price=table["price"] + off), trusted)
    assert "miscalibrated" in found.attrs["notes"][0]
    assert average_precision_score(off.abs() > off.abs().quantile(0.95), found["score"]) > 0.6


def test_dropping_rows_from_the_heads_equals_refitting_them():
    rng = np.random.default_rng(0)
    x, y, scores = rng.normal(size=(110, 2)).astype(np.float32), rng.normal(size=100), rng.random(100)
    judge = Judge.fit(Rows(x[:100], y, pd.DataFrame(index=range(100))), y, Context(trainer={"max_epochs": 2}))
    found = RidgeHeads(judge, x[:100], y, np.ones(100, bool), x[100:]).predict_without(scores, np.array([0, 20, 5]))
    for line, count in zip(found, (0, 20, 5), strict=True):
        refits = []
        for member, (rows, _) in enumerate(judge.data.splits):
            phi, kept = judge.features(x, member).astype(float), np.setdiff1d(rows, np.argsort(-scores)[:count])
            refits.append(phi[100:] @ np.linalg.solve(phi[kept].T @ phi[kept] + 10 * np.eye(64), y[kept] @ phi[kept]))
        np.testing.assert_allclose(line, np.mean(refits, axis=0), atol=1e-5)


@pytest.mark.parametrize("name", ["dirty.csv", "dirty.xlsx", "dirty.parquet"])
def test_the_command(call, tmp_path, name, request):
    if not name.endswith("csv"):
        request.getfixturevalue("blank_figures")
    table, file, output = mistyped().assign(note="<script>x</script>", code="007"), tmp_path / name, tmp_path / "out"
    table.loc[[3, 17], "note"], table.loc[4, "price"] = "two\nlines; <b>", np.nan
    options = {"sep": ";", "decimal": ","} if name.endswith("csv") else {}
    getattr(table, {".csv": "to_csv", ".xlsx": "to_excel", ".parquet": "to_parquet"}[file.suffix])(
        file, index=False, **options
    )
    before = file.read_bytes()
    outcome = call(main, file, "--target", "price", "data.ignore=[note]", "--output", output)
    assert outcome.code == 0
    assert "399 labels: 4 wrong" in outcome.out
    assert file.read_bytes() == before
    cleaned = pd.read_csv(output / "cleaned.csv", dtype={"code": str}, **options)
    pd.testing.assert_frame_equal(cleaned, table.drop(list(SLIPS)).reset_index(drop=True), check_dtype=False)
    found, page = pd.read_csv(output / "audit.csv"), (output / "report.html").read_text()
    assert list(found) == ["row", "y", "expected", "score", "verdict", "reason", "column"]
    assert found["reason"].dropna().str.match(r"\w").all()
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "http" not in re.sub('base64,[^"]*', "", page)
    assert re.search(r"the rows that were kept.*>-\d\d+%", page)
    assert "is an input" in call(main, output / "cleaned.csv", "--target", "price", "--output", output).refusal()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--target prize --output out", "Did you mean 'price'?"),
        ("--target price --output dirty.csv", "is a file"),
        ("--target price --output mine", "is not from an audit"),
        ("--target price --output out data.ignor=[a]", "Did you mean 'data.ignore'?"),
        ("--target price --output out other.csv", "Give one file"),
        ("--target price --output out --trusted absent.csv", "there is no file absent.csv"),
    ],
)
def test_bad_input(call, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    flats().to_csv("dirty.csv", index=False)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/cleaned.csv").write_text("mine")
    assert message in call(main, "dirty.csv", *arguments.split()).refusal()
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("method", ["paris", "ridge"])
def test_a_run_names_wrong_rows_wherever_they_lie_and_learns_as_if_they_were_absent(call, tmp_path, method):
    def run(name, table):
        table.to_csv(file := tmp_path / f"{name}.csv", index=False)
        settings = [
            "data=table",
            f"data.path={file}",
            "data.target=price",
            "logger=none",
            f"method={method}",
            "data.folds=2",
            "model.ensemble_size=3",
        ]
        outcome = call(
            launch.main,
            *settings,
            "experiment=fit" if method == "paris" else "audit=labels",
            f"hydra.run.dir={tmp_path / name}",
        )
        return json.loads((tmp_path / name / "metrics.json").read_text()), outcome.out

    (metrics, out), found = (
        run("dirty", mistyped()),
        pd.read_csv(tmp_path / "dirty/audit.csv").query("verdict == 'wrong'"),
    )
    assert set(found["row"]) == set(SLIPS)
    assert set(found["part"]) == {"train", "test"}
    aside, pruning = found.query("part == 'train'"), pd.read_csv(tmp_path / "dirty/pruning.csv")
    assert pruning["row"][: len(aside)].tolist() == aside.sort_values("score", ascending=False)["row"].tolist()
    assert (pruning["cycle"][: len(aside)] == 0).all()
    assert f"set aside {len(aside)} row" in out
    assert metrics["n_train"] + metrics["n_val"] + metrics["n_wrong"] == 200
    tested = pd.read_csv(tmp_path / "dirty/predictions.csv").query("row not in @SLIPS")
    assert metrics["test/rmse_without_wrong"] == pytest.approx(
        np.sqrt(((tested["y_pred"] - tested["y_true"]) ** 2).mean())
    )
    assert metrics["test/rmse_without_wrong"] < 30 < metrics["test/rmse"]
    if method == "paris":
        assert "the audit set row" in call(explain.main, tmp_path / "dirty", "--row", aside["row"].iloc[0]).refusal()


def test_the_estimator_resamples_only_the_wrong_rows_and_none_of_them_scales_it():
    table = mistyped()
    table.loc[17, "age"] = np.nan  # the only gap, which the inputs would get a mark for
    model = PARISRegressor(max_epochs=20, ensemble_size=3)
    X, _ = model.fit_resample(table.drop(columns="price"), table["price"])
    assert set(model.removed_indices_) == set(SLIPS)
    assert X.index.tolist() == sorted(set(range(400)) - set(SLIPS))
    assert model.audit_["score"][model.removed_indices_].is_monotonic_decreasing
    assert not set(model.pruned_indices_) & set(SLIPS)
    assert not model.recipe_.encoder.parts["age"].marked
    assert model.predictor_.head.bounds == (0, None)
    assert model.predictor_.predictor.scale < 100


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 3])
def test_a_few_plainly_shifted_labels_are_not_taken_for_a_drift(seed):
    x = np.random.default_rng(seed).normal(size=(400, 3))
    y = x[:, 0] + np.abs(x[:, 1]) + 6 * (np.arange(400) < 20)
    wrong = audit(x[:300], y[:300], x[300:], y[300:])["verdict"] == "wrong"
    assert wrong[:20].sum() >= 15
    assert wrong[20:].sum() <= 1
