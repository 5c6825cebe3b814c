"""Upgrading the model files of formats 1 to 3 as they are loaded.

In those formats each class wrote a dict of its own, and some constants were not stored. Their values are fixed here.
Wherever a function takes such a dict, it also takes the object that an old pickle holds in its place.
"""

import math
import pkgutil
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.basics.own_code import import_target
from paris_lightning.basics.tags import ROOT
from paris_lightning.basics.warp import Warp
from paris_lightning.errors import UserError
from paris_lightning.model import Model
from paris_lightning.model.adjustments.drift import Drift
from paris_lightning.runs import codec
from paris_lightning.runs.upgrades import models
from paris_lightning.runs.upgrades.drift import FiveTermOrigin
from paris_lightning.training.methods.linear import LinearPredictor
from paris_lightning.training.methods.stored import StoredNetwork
from paris_lightning.training.networks.frozen import FrozenQuantiles
from paris_lightning.uncertainty.blend import Blend
from paris_lightning.uncertainty.calibration import DistributionModel
from paris_lightning.uncertainty.control import Control
from paris_lightning.uncertainty.forest import Trees
from paris_lightning.uncertainty.noise import Noise
from paris_lightning.uncertainty.recalibration import Curve

LAST_VERSION = 3
LOADERS = {
    "xgboost": "training.methods.boosting.BoostedPredictor.load",
    "table": "runs.upgrades.tables.recipe",
    "forecaster": "runs.upgrades.storms.forecaster",
    "persistence": "runs.upgrades.storms.persistence",
    "obrien": "runs.upgrades.storms.obrien",
    "storms": "runs.upgrades.storms.recipe",
}
"""By a part's stored `kind`, the function that builds it from (saved, folder), where that needs further imports."""


def upgrade(saved: dict[str, Any], folder: Path) -> tuple[Model, Any]:
    """Today's model and recipe, from all that an old model file holds."""
    adjustment = saved.get("adjustment", {"bounds": (None, None), "curve": None})
    law = saved.get("law")
    predictor = _rebuild(saved, folder)
    if law and law != "own":
        law = law | {"experts": [_rebuild(expert, folder) for expert in law["experts"]]}
    parts = adjustment | {"inner": predictor, "law": law, "future": saved.get("future")}
    return model(parts), _rebuild(saved["recipe"], folder)


def _rebuild(saved: dict[str, Any], folder: Path) -> Any:
    """One predictor, recipe or quantile model."""
    kind = saved["kind"]
    if kind == "own":
        return import_target(str(folder), saved).load(saved["saved"], folder)
    if kind == "unloadable":
        raise codec.unloadable(saved["class"])
    if kind == "network":
        return StoredNetwork.load(saved, folder)
    if kind == "linear":
        return linear(saved)
    if kind == "quantiles":
        return quantiles(saved)
    if kind == "trees":
        return Trees(*(saved[name] for name in ("roots", "inputs", "thresholds", "children", "labels", "centre")))
    if kind not in LOADERS:
        raise UserError(f"{folder} holds a model of the unknown kind {kind!r}. Upgrade paris_lightning")
    load = pkgutil.resolve_name(ROOT + LOADERS[kind])
    return load(saved, folder)


def linear(saved: dict[str, Any]) -> LinearPredictor:
    return LinearPredictor(np.array(saved["coefficients"]), saved["intercept"])


def quantiles(saved: dict[str, Any]) -> FrozenQuantiles:
    return FrozenQuantiles(*(saved[name] for name in ("sources", "ramps", "weights", "biases", "mean", "scale")))


def noise(saved: dict[str, Any]) -> Noise:
    return Noise(saved["inputs"], saved["knots"], saved["coefficients"], max_log_size=3.0, max_input=4.0)


def fields_of(stored: Any) -> dict[str, Any]:
    return stored if isinstance(stored, dict) else vars(stored)


def model(adjusted: Any) -> Model:
    """From the parts of what was called `Adjusted`, whose predictor and quantile models are already built."""
    parts = fields_of(adjusted)
    law = parts.get("law")
    future = parts.get("future")
    curve = parts.get("curve")
    of_format_4 = models.Attributes(
        predictor=parts["inner"],
        bounds=parts["bounds"],
        recalibration=Curve(**fields_of(curve)) if curve else None,
        distribution=_distribution(fields_of(law)) if law and law != "own" else None,
        predictor_gives_distribution=law == "own",
        drift=_drift(fields_of(future)) if future else None,
    )
    return models.upgrade(of_format_4)


def _distribution(law: dict[str, Any]) -> DistributionModel:
    control = fields_of(law["control"])
    size = noise(control["noise"]) if control["noise"] else None
    return DistributionModel(
        Warp(**fields_of(law["warp"])),
        Control(control["bends"], control["moves"], size, control["errors"], noisy_flags={"filled": 1.5}),
        law["experts"],
        Blend(**fields_of(law["blend"])),
        law["span"],
        law["shapes"],
        calibration_map=law["moves"],
        reach=1.0,
    )


def _drift(future: dict[str, Any]) -> Drift:
    present = fields_of(future["present"])
    held, *earlier = present["anchors"]
    origin = FiveTermOrigin(present["last"], present["length"], present["place"], held, earlier, present["error"])
    return Drift(origin, future["weights"], future["drift"], initial_variance=0.3, slowing=4.0, tested_horizons=3)


def read_torch_file(file: Path) -> Any:
    """Formats 1 and 2 were written by `torch.save`. They are read as weights only, and no size is taken on trust."""
    import torch

    size = file.stat().st_size
    with zipfile.ZipFile(file) as packed:
        if sum(entry.file_size for entry in packed.infolist()) > size:
            raise ValueError("the entries are larger than the file")
    return _check_sizes(torch.load(file, map_location="cpu", weights_only=True), size)


def _check_sizes(value: Any, size: int) -> Any:
    """The value in plain containers, whatever attributes a pickle gave them, with no tensor larger than its file."""
    if isinstance(value, dict):
        return {key: _check_sizes(item, size) for key, item in dict.items(value)}
    if isinstance(value, list | tuple):
        return [_check_sizes(item, size) for item in value]
    lengths = [length for length in getattr(value, "shape", ()) if length]
    if math.prod(lengths) > size:
        raise ValueError("a tensor is larger than the file")
    return value
