import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from sklearn.model_selection import GridSearchCV, GroupKFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from paris_lightning import PARISRegressor
from paris_lightning.cli.launch import CONF
from paris_lightning.training.stacked import CrossFitDataModule

SMALL = {"hidden": (32,), "ensemble_size": 1, "max_epochs": 25, "batch_size": 32}


@pytest.mark.slow
def test_it_passes_scikit_learns_checks():
    repeated = {"check_sample_weight_equivalence_on_dense_data": "repeated rows fall into other batches"}
    model = PARISRegressor(**SMALL | {"ensemble_size": 3, "max_epochs": 3, "batch_size": 16}, max_pruned=0.03)
    results = check_estimator(model, on_skip=None, expected_failed_checks=repeated)
    assert sum(result["status"] == "passed" for result in results) > 45


def table(rows, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"size": rng.normal(size=rows), "kind": rng.choice(["a", "b"], rows)})
    frame.index = rng.choice(["x", "y", "z"], rows)  # not numbers, and not unique
    return frame, np.exp(0.5 * frame["size"]) + (frame["kind"] == "a").to_numpy()


def test_fit_resample_drops_wrong_labels_from_a_frame_with_any_index():
    (frame, y), (val_frame, val_y) = table(400, 0), table(200, 1)
    y.iloc[:40] -= 3
    model = PARISRegressor(**SMALL)
    kept_frame, kept_y = model.fit_resample(frame, y, X_val=val_frame, y_val=val_y)
    assert (model.removed_indices_ < 40).sum() >= 34
    assert sorted([*model.removed_indices_, *model.sample_indices_]) == list(range(400))
    pd.testing.assert_frame_equal(kept_frame, frame.iloc[model.sample_indices_])
    pd.testing.assert_series_equal(kept_y, y.iloc[model.sample_indices_])
    assert model.score(*table(200, 2)) > 0.9


def test_it_works_in_a_pipeline_and_a_grid_search():
    x = np.random.default_rng(0).normal(size=(300, 2))
    y = np.abs(x[:, 0]) - x[:, 1]  # not a straight line, which the linear member would fit after any number of epochs
    pipeline = make_pipeline(StandardScaler(), PARISRegressor(**SMALL, max_pruned=0.03))
    search = GridSearchCV(pipeline, {"parisregressor__max_epochs": [1, 25]}, cv=2).fit(x, y)
    assert search.best_params_ == {"parisregressor__max_epochs": 25}
    assert search.best_score_ > 0.9


GROUPS = ("model", "trainer", "pruning", "cycles", "distribution")


@pytest.mark.parametrize("model", ["tabular", "mlp"])
def test_its_defaults_are_those_of_the_command_line(model):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = compose("config", ["data=table", "experiment=fit", f"model={model}"])
    ours = PARISRegressor(model=model)._settings()
    assert all(OmegaConf.to_object(ours[name]) == OmegaConf.to_object(config[name]) for name in GROUPS)
    assert all(ours[name] == config[name] for name in ("audit", "criterion", "linear_member"))


CROSS = SMALL | {"ensemble_size": 3, "max_epochs": 2, "max_pruned": 0.03}


@pytest.mark.slow
def test_polars_and_arrow_give_the_predictions_of_pandas():
    frame, y = table(120, 0)
    frame = frame.reset_index(drop=True).assign(day=pd.date_range("2020-01-01", periods=120, freq="5D"))
    expected = PARISRegressor(**CROSS).fit(frame, y).predict(frame)
    for other in (polars.from_pandas(frame), pyarrow.Table.from_pandas(frame)):
        model = PARISRegressor(**CROSS)
        assert type(model.fit_resample(other, polars.Series(y.to_numpy()))[0]) is type(other)
        np.testing.assert_array_equal(model.predict(other), expected)


@pytest.mark.parametrize("members", [1, 3])
def test_weights_count_and_a_row_of_weight_0_is_absent(members):
    (frame, y), options = table(300, 0), SMALL | {"ensemble_size": members, "recalibration": "none"}
    odd = np.arange(300) % 2 == 1
    without = PARISRegressor(**options).fit(frame[~odd], y[~odd]).predict(frame)
    np.testing.assert_array_equal(PARISRegressor(**options).fit(frame, y + 99 * odd, ~odd).predict(frame), without)
    weighted = PARISRegressor(**options).fit(frame, y + odd, np.where(odd, 9, 1)).predict(frame)
    assert np.mean(weighted - y) == pytest.approx(0.9, abs=0.08)


@pytest.mark.parametrize("cv", [None, 3, GroupKFold(3), TimeSeriesSplit(3), [(np.arange(80), np.arange(80, 120))]])
def test_members_hold_out_whole_groups_or_the_splits_given(monkeypatch, cv):
    (frame, y), groups, seen = table(120, 0), np.arange(120) // 10, []
    build = CrossFitDataModule.__init__
    monkeypatch.setattr(CrossFitDataModule, "__init__", lambda *a, **k: seen.append(a[3]) or build(*a, **k))
    PARISRegressor(**CROSS, cv=cv).fit(frame, y, groups=None if isinstance(cv, TimeSeriesSplit) else groups)
    # The last two are the network and the quantile head. Without cv, the audit's head is used again, so it comes first.
    assert [len(splits) for splits in seen[-2:]] == ([5, 3] if cv is None else [3, 5])
    for train, held in seen[-2] + seen[-1]:
        assert not set(groups[train]) & set(groups[held])
        assert train.max() < held.min() or not isinstance(cv, TimeSeriesSplit | list)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "holds"),
    [
        ("estimator.py", lambda seen: seen["paris"].score(seen["X_test"], seen["y_test"]) > 0.55),
        ("images.py", lambda seen: seen["found"] >= 32),
        ("select_images.py", lambda seen: seen["errors"]["selection"] < 0.9 * seen["errors"]["chance"]),
        ("sequences.py", lambda seen: seen["found"] >= 32),
        ("own_module.py", lambda seen: (seen["result"].deletions["position"] < 100).sum() >= 85),
    ],
)
def test_the_examples_run(name, holds):
    assert holds(runpy.run_path(str(Path(__file__).parents[1] / "examples" / name)))
