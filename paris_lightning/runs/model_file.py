"""Saving a fitted model with its input recipe, in forms that run no code when loaded."""

import json
import pickle
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

from paris_lightning.contracts import Predictor, Recipe
from paris_lightning.errors import UserError
from paris_lightning.files import atomic, write_json
from paris_lightning.runs.folder import FORMAT_VERSION, check_version

# The only classes that a file can name. The keys are stored in files, so they never change.
KINDS = {
    "network": "methods.network.NetworkPredictor",
    "forecaster": "spaceweather.forecast.forecaster.ForecastPredictor",
    "xgboost": "methods.boosting.BoostedPredictor",
    "linear": "methods.linear.LinearPredictor",
    "persistence": "spaceweather.reference.Persistence",
    "obrien": "spaceweather.reference.OBrien",
    "table": "tables.source.TableRecipe",
    "storms": "spaceweather.inputs.StormRecipe",
}


def saved_form(part: Any, folder: Path) -> dict[str, Any]:
    name = type(part).__name__
    return {
        "kind": next((kind for kind, path in KINDS.items() if path.endswith(f".{name}")), name),
        **part.save(folder),
    }


def rebuilt(saved: dict[str, Any], folder: Path) -> Any:
    if saved["kind"] not in KINDS:
        raise UserError(f"{folder} holds a model of the unknown kind {saved['kind']!r}. Upgrade paris_lightning")
    module, _, name = KINDS[saved["kind"]].rpartition(".")
    return getattr(import_module(f"paris_lightning.{module}"), name).load(saved, folder)


def save_model(folder: Path, predictor: Predictor, recipe: Recipe, about: dict[str, Any]) -> None:
    """model.ckpt if the model holds tensors, else model.json."""
    saved = {"format_version": FORMAT_VERSION, "about": about, "recipe": saved_form(recipe, folder)}
    saved |= saved_form(predictor, folder)
    try:
        write_json(folder / "model.json", saved)
    except TypeError:
        import torch

        with atomic(folder / "model.ckpt") as partial, partial.open("wb") as out:
            torch.save(saved, out)


def load_model(folder: Path) -> tuple[Any, Any, dict[str, Any]]:
    """The predictor, the recipe, and what the run knew about its data."""
    file = next((file for file in (folder / "model.ckpt", folder / "model.json") if file.exists()), None)
    if file is None:
        raise UserError(f"{folder} has no model.ckpt or model.json. Give the folder of one finished run")
    try:
        if file.suffix == ".json":
            saved = json.loads(file.read_text(encoding="utf-8"))
        else:
            import torch

            saved = torch.load(file, map_location="cpu", weights_only=True)
        check_version(saved, file)
        return rebuilt(saved, folder), rebuilt(saved["recipe"], folder), saved["about"]
    except UserError:
        raise
    except (ValueError, LookupError, TypeError, RuntimeError, EOFError, OSError, pickle.PickleError, zipfile.error):
        raise UserError(f"{file} is damaged or holds more than a model. Copy it again, or rerun the job") from None
