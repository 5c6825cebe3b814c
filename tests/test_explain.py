"""`explain`, and `predict`, on one small table run."""

import numpy as np
import pandas as pd
import pytest
import torch

from paris_lightning import PARISRegressor
from paris_lightning.cli import explain
from paris_lightning.cli.launch import main
from paris_lightning.predict import predict
from paris_lightning.runs import answers
from paris_lightning.runs.model_file import load_model
from paris_lightning.runs.training_rows import load_rows
from paris_lightning.training.gradients import StoredModule, of_ensemble


@pytest.fixture(scope="module")
def run(tmp_path_factory, call):
    folder, rng = tmp_path_factory.mktemp("explain"), np.random.default_rng(0)
    table = pd.DataFrame({"size": rng.normal(size=200), "town": rng.choice(["Lyon", "Nice"], 200)})
    table["price"] = 100 * np.exp(table["size"] / 2) + rng.normal(size=200)
    table.loc[0, "price"] = np.nan  # so that row numbers are not positions
    table.to_csv(folder / "sales.csv", index=False)
    settings = "data=table data.target=price experiment=quick logger=none loss=denseweight cycles.select=last"
    outcome = call(main, *settings.split(), f"data.path={folder / 'sales.csv'}", f"hydra.run.dir={folder / 'run'}")
    assert outcome.code == 0, outcome.err
    return folder / "run"


def test_predict_reproduces_the_runs_test_predictions(run):
    expected = pd.read_csv(run / "predictions.csv")
    again = predict(run, run.parent / "sales.csv")[0].set_index("row").loc[expected["row"]]
    np.testing.assert_allclose(again[["y_pred", "y_std"]], expected[["y_pred", "y_std"]], rtol=1e-4)


def test_blocks_of_rows_get_the_answers_of_the_whole_table(run, monkeypatch):
    whole, notes = predict(run, run.parent / "sales.csv", above=[150])
    monkeypatch.setattr(answers, "BLOCK_ROWS", 30)
    in_blocks, block_notes = predict(run, run.parent / "sales.csv", above=[150])
    pd.testing.assert_frame_equal(in_blocks, whole)
    assert block_notes == notes


def test_contributions_add_up_and_pushes_come_in_order(run, call):
    row = pd.read_csv(run / "predictions.csv")["row"][3]
    printed = call(explain.main, run, "--row", row, "--top", 5).out
    table = pd.read_csv(run / "explain" / f"test_row_{row}.csv")
    model, recipe, _ = load_model(run)
    rows = load_rows(run, recipe)
    parts, head, predictor = rows.parts, rows.head, model.predictor
    train = parts["train"][head.kept]
    with torch.no_grad():
        features = predictor.module.features(torch.tensor(np.vstack([train.x, parts["test"].x[3]]))).double().numpy()

    def refit(use):
        results = []
        for member, trains in zip(features, head.trains, strict=True):
            phi = np.c_[member, np.ones(len(member))]
            weighted = phi[:-1].T * head.weights * use * trains
            weights = np.linalg.solve(
                weighted @ phi[:-1] + np.eye(phi.shape[1]) * head.ridge, weighted @ (train.y - predictor.mean)
            )
            results.append(phi[-1] @ weights)
        return np.mean(results)

    assert table["contribution"].sum() == pytest.approx(refit(1), rel=1e-5)
    assert table["push"].abs().is_monotonic_decreasing
    assert len(table) == len(parts["train"])
    assert table["push"].abs().max() < train.y.std()
    np.testing.assert_allclose(table["y"], pd.read_csv(run.parent / "sales.csv")["price"][table["row"]])
    assert f"Row {row}, a test row" in printed
    assert (run / "explain" / f"test_row_{row}.png").read_bytes().startswith(b"\x89PNG")


def test_a_stored_network_has_the_gradients_of_its_module():
    x = np.random.default_rng(0).normal(size=(50, 3)).astype(np.float32)
    network = PARISRegressor(audit="none", ensemble_size=2, max_epochs=1).fit(x, x[:, 0] ** 2).predictor_.predictor
    stored, trained = (of_ensemble(module, torch.tensor(x), [1]) for module in (StoredModule(network), network.module))
    torch.testing.assert_close(stored, trained, rtol=1e-4, atol=1e-5)


def test_a_training_row_is_told_its_fate(run, call):
    pruning = pd.read_csv(run / "pruning.csv")
    first, kept = pruning["row"][[pruning["order"].idxmin(), pruning["kept"].idxmax()]]
    assert "It was pruned before cycle 1, as deletion 1: without it" in call(explain.main, run, "--row", first).out
    assert "It was kept in every cycle" in call(explain.main, run, "--row", kept).out


@pytest.mark.parametrize(("row", "message"), [("0", "has no row 0"), ("2003-10-30", "Give a row number, from 0")])
def test_an_unknown_row_is_refused(run, call, row, message):
    assert message in call(explain.main, run, "--row", row).refusal()
