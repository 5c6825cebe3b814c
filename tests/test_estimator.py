import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from paris_lightning import PARISRegressor
from paris_lightning.cli.launch import CONF

SMALL = {"hidden": (32,), "ensemble_size": 1, "max_epochs": 25, "batch_size": 32}


def test_it_passes_scikit_learns_checks():
    results = check_estimator(PARISRegressor(**SMALL, max_pruned=0.03), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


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
    pipeline = make_pipeline(StandardScaler(), PARISRegressor(**SMALL, max_pruned=0.03))
    search = GridSearchCV(pipeline, {"parisregressor__max_epochs": [1, 25]}, cv=2).fit(x, x[:, 0] - x[:, 1])
    assert search.best_params_ == {"parisregressor__max_epochs": 25}
    assert search.best_score_ > 0.9


def test_its_defaults_are_those_of_the_command_line():
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = OmegaConf.to_container(compose("config", ["data=table"]))
    for group, settings in PARISRegressor(hidden=[100, 100, 50])._settings().items():
        assert settings == {name: config[group][name] for name in settings}


@pytest.mark.parametrize(
    ("name", "holds"),
    [
        ("estimator.py", lambda seen: seen["paris"].score(seen["X_test"], seen["y_test"]) > 0.55),
        ("own_module.py", lambda seen: (seen["result"].deletions["position"] < 100).sum() >= 85),
    ],
)
def test_the_examples_run(name, holds):
    assert holds(runpy.run_path(Path(__file__).parents[1] / "examples" / name))
