"""Upgrading a `PARISRegressor` that releases 0.1 to 0.4 pickled."""

import sys
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.tags import ROOT, find_class, module_exists
from paris_lightning.contracts import RidgeHead, Rows
from paris_lightning.diagnostics.attribution import InfluenceSource, TrainingRows
from paris_lightning.model import Model
from paris_lightning.runs.upgrades import formats, models, tables
from paris_lightning.runs.upgrades.models import Attributes
from paris_lightning.tables.features import Encoder
from paris_lightning.tables.parsing.column_types import Known
from paris_lightning.tables.recipe import TableRecipe

IMPLIED_ARGUMENTS = {
    "model": "mlp",
    "recalibration": "none",
    "audit": "none",
    "bounds": "none",
    "cv": None,
    "accelerator": "auto",
    "ignore": (),
    "numeric": (),
    "categorical": (),
    "text": (),
    "encoders": (),
    "exposure": None,
    "time": None,
    "holidays": None,
    "backtests": "auto",
}
"""Each argument that is newer than the first release, with the value that means what happened before it existed."""
IMPLIED_FORECASTER_ARGUMENTS = {"absent": None, "censored": None, "weight": None, "text": ()}
"""The same for `PARISForecaster`."""
PICKLED_MODULES = {
    "": "forecast_model model warp",
    "data.": "columns encoding scaling",
    "evaluation.": "blend control forest future law noise recalibration",
    "methods.": "attribution network",
    "models.": "bins frozen losses mlp quantiles scaling tabular",
    "rates.": "boosting counts glm hurdle model regression",
    "tables.": "calendar features parts recipe",
    "tables.encoders.": "category date number text",
    "tables.files.": "settings",
    "tables.parsing.": "column_types false_dates",
    "tables.series.": "baseline clock lags recipe",
    "training.": "losses mlp network",
    "uncertainty.": "blend calibration control dependence drift extrapolation forest linear noise recalibration"
    " splines tail",
}
"""By package, the modules that the pickles of those releases name. Later pickles go by tags, so this never grows."""
RETIRED_TAGS = ("Adjusted", "ForecastModel", "Future", "Law", "Present", "RateModel", "Wishes")
"""The classes that such a pickle may hold, and that are gone."""


def register_pickled_names() -> None:
    """Let `pickle` find the classes of an earlier release. It imports the estimator, which calls this, before them."""
    for package, names in PICKLED_MODULES.items():
        for name in names.split():
            path = ROOT + package + name
            if path not in sys.modules and not module_exists(path):
                sys.modules[path] = ModuleType(path)
            if path in sys.modules:
                vars(sys.modules[path])["__getattr__"] = partial(_find_moved_class, path)


def _find_moved_class(module: str, tag: str) -> type:
    if tag in RETIRED_TAGS:
        return Attributes
    found = find_class(f"{module}.{tag}") if tag[0].isupper() else None
    if found is None:
        raise AttributeError(f"module {module!r} has no attribute {tag!r}")
    return found


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's attributes as today's release has them. Those that already are stay as they are."""
    state = IMPLIED_ARGUMENTS | state
    if "_training" in state:
        state["_influence"] = _influence_source(*state.pop("_training"))
    if "encoder_" not in state:
        return upgrade_model(state, "predictor_")
    encoder = state.pop("encoder_")
    predictor = state["predictor_"]
    added = {"audit_": None, "backtests_": None, "notes_": [], "pruned_indices_": state["removed_indices_"][:0]}
    model = formats.model(predictor) if isinstance(predictor, Attributes) else Model.of(predictor)
    return added | state | {"recipe_": _recipe(vars(encoder)), "predictor_": model}


def upgrade_model(state: dict[str, Any], name: str) -> dict[str, Any]:
    """The attributes with today's `Model` under this name, if the estimator was fitted."""
    if name not in state:
        return state
    return state | {name: models.upgrade(state[name])}


def _influence_source(training: TrainingRows, numbers: np.ndarray, count: int) -> InfluenceSource:
    rows = Rows(training.x, training.y, pd.DataFrame({"row": numbers}), weights=training.weights)
    held_out = None if training.errors is None else training.y - training.errors
    head = RidgeHead(kept=np.arange(len(rows)), weights=training.weights, ridge=0.0, held_out=held_out)
    return InfluenceSource.of(rows, head, count)


def _recipe(encoder: dict[str, Any]) -> TableRecipe:
    parts = {name: tables.column_encoder(part.kind, part) for name, part in encoder["parts"].items()}
    types = {name: Known(part.kind) for name, part in parts.items()} | encoder.get("known", {})
    return TableRecipe("y", Encoder(parts, encoder.get("time")), types)
