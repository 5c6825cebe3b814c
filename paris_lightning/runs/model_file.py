"""Saving a fitted model with its input recipe, in forms that run no code when loaded."""

import json
import math
import pickle
import pkgutil
import zipfile
from contextlib import nullcontext
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.basics.files import write_json
from paris_lightning.basics.own_code import TARGET, located, untrusted
from paris_lightning.compat.moves import ROOT
from paris_lightning.contracts import Predictor, Recipe
from paris_lightning.errors import UserError
from paris_lightning.methods.stored import stored_network
from paris_lightning.models.frozen import FrozenNetwork
from paris_lightning.runs import archive
from paris_lightning.runs.folder import FORMAT_VERSION, check_version
from paris_lightning.uncertainty.calibration import Law, OwnLaw
from paris_lightning.uncertainty.drift import Future, Present
from paris_lightning.uncertainty.recalibration import Adjusted

# The only classes that a file can name without --trust-code. The keys are stored in files, so they never change.
KINDS = {
    "network": "methods.network.NetworkPredictor",
    "forecaster": "spaceweather.forecast.predictor.ForecastPredictor",
    "xgboost": "methods.boosting.BoostedPredictor",
    "linear": "methods.linear.LinearPredictor",
    "persistence": "spaceweather.reference.Persistence",
    "obrien": "spaceweather.reference.OBrien",
    "quantiles": "models.frozen.FrozenQuantiles",
    "trees": "evaluation.forest.Trees",
    "table": "tables.recipe.TableRecipe",
    "storms": "spaceweather.inputs.StormRecipe",
}
DAMAGE = (
    *(ValueError, LookupError, TypeError, AttributeError, RuntimeError, EOFError, OSError, ArithmeticError),
    *(pickle.PickleError, zipfile.error),
)


def saved_form(part: Any, folder: Path) -> dict[str, Any]:
    """A user's own class is named, and its code is never stored."""
    path = f"{type(part).__module__}.{type(part).__qualname__}"
    kind = next((kind for kind, own in KINDS.items() if path == ROOT + own), None)
    kind = "network" if isinstance(part, FrozenNetwork) else kind
    if kind is None and not callable(getattr(part, "load", None)):
        return {"kind": "unloadable", "class": path}
    saved = part.save(folder)
    return {"kind": kind, **saved} if kind else {"kind": "own", TARGET: path, "saved": _plain(saved)}


def _plain(value: Any) -> Any:
    """NumPy's arrays and numbers as Python's, which is how a user's `load` has always got them."""
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def rebuilt(saved: dict[str, Any], folder: Path) -> Any:
    if saved["kind"] == "own":
        return located(str(folder), saved).load(saved["saved"], folder)
    if saved["kind"] == "unloadable":
        raise UserError(f"{saved['class']} had no classmethod load(saved, folder). Add one, and run the job again")
    if saved["kind"] not in KINDS:
        raise UserError(f"{folder} holds a model of the unknown kind {saved['kind']!r}. Upgrade paris_lightning")
    if saved["kind"] == "network":
        return stored_network(saved, folder)
    return pkgutil.resolve_name(ROOT + KINDS[saved["kind"]]).load(saved, folder)


def save_model(folder: Path, predictor: Predictor, recipe: Recipe, about: dict[str, Any]) -> None:
    """model.ckpt if the model holds arrays, else model.json."""
    saved = {"format_version": FORMAT_VERSION, "about": about, "recipe": saved_form(recipe, folder)}
    if isinstance(predictor, Adjusted):
        saved["law"] = predictor.law and predictor.law.save(partial(saved_form, folder=folder))
        saved["future"] = predictor.future and asdict(predictor.future)
        saved["adjustment"], predictor = predictor.save(folder), predictor.inner
    saved |= saved_form(predictor, folder)
    try:
        write_json(folder / "model.json", saved)
    except (TypeError, ValueError):  # arrays, or NaN
        archive.write(folder / "model.ckpt", saved)


def _read(file: Path) -> Any:
    if file.suffix == ".json":
        return json.loads(file.read_text(encoding="utf-8"))
    if archive.is_archive(file):
        return archive.read(file)
    import torch

    with zipfile.ZipFile(file) as packed:
        if sum(entry.file_size for entry in packed.infolist()) > (size := file.stat().st_size):
            raise ValueError("the entries are larger than the file")
    return _checked(torch.load(file, map_location="cpu", weights_only=True), size)


def _checked(value: Any, size: int) -> Any:
    """In plain containers, whatever attributes a pickle gave them, and with no tensor larger than its file."""
    if isinstance(value, dict):
        return {key: _checked(inner, size) for key, inner in dict.items(value)}
    if isinstance(value, list | tuple):
        return [_checked(inner, size) for inner in value]
    if math.prod(filter(None, getattr(value, "shape", ()))) > size:
        raise ValueError("a tensor is larger than the file")
    return value


def load_model(folder: Path, trust_code: bool = False) -> tuple[Any, Any, dict[str, Any]]:
    """The predictor, the recipe, and what the run knew about its data."""
    file = next((file for file in (folder / "model.ckpt", folder / "model.json") if file.exists()), None)
    if file is None:
        raise UserError(f"{folder} has no model.ckpt or model.json. Give the folder of one finished run")
    try:
        check_version(saved := _read(file), file)
        with nullcontext() if trust_code else untrusted(folder):
            predictor = rebuilt(saved, folder)
            if "adjustment" in saved:
                law: Any = saved.get("law")
                law = OwnLaw(predictor) if law == "own" else law and Law.load(law, partial(rebuilt, folder=folder))
                if future := saved.get("future"):
                    future = Future(**future | {"present": Present(**future["present"])})
                predictor = replace(Adjusted.around(predictor, saved["adjustment"]), law=law, future=future)
            return predictor, rebuilt(saved["recipe"], folder), saved["about"]
    except UserError:
        raise
    except DAMAGE:
        raise UserError(f"{file} is damaged or holds more than a model. Copy it again, or rerun the job") from None
