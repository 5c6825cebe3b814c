"""A run's model file, which holds the fitted `Model` and the recipe for its inputs. Loading it runs no code."""

import json
import pickle
import zipfile
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from paris_lightning.basics.files import write_json
from paris_lightning.basics.own_code import untrusted
from paris_lightning.contracts import Predictor, Recipe
from paris_lightning.errors import UserError
from paris_lightning.model import Model
from paris_lightning.runs import archive, codec
from paris_lightning.runs.folder import FORMAT_VERSION, check_version
from paris_lightning.runs.upgrades import formats, models

DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RuntimeError,
    EOFError,
    OSError,
    ArithmeticError,
    pickle.PickleError,
    zipfile.error,
)
"""What reading a damaged file can raise."""


def save_model(folder: Path, predictor: Predictor, recipe: Recipe, about: dict[str, Any]) -> None:
    """Write model.json, or model.ckpt if the model holds what JSON cannot: arrays, tensors or NaN."""
    stored = {"format_version": FORMAT_VERSION, "about": about}
    stored |= codec.encode({"recipe": recipe, "model": Model.of(predictor)}, folder)
    try:
        write_json(folder / "model.json", stored)
    except (TypeError, ValueError):
        archive.write(folder / "model.ckpt", stored)


class LoadedModel(NamedTuple):
    model: Model
    recipe: Any
    about: dict[str, Any]
    """What the run knew about its data."""


def load_model(path: Path, trust_code: bool = False) -> LoadedModel:
    """Load a model file, or that of a run's folder."""
    candidates = [path, path / "model.ckpt", path / "model.json"]
    file = next((file for file in candidates if file.is_file()), None)
    if file is None:
        raise UserError(f"{path} has no model.ckpt or model.json. Give the folder of one finished run")
    folder = file.parent
    try:
        stored = _read(file)
        check_version(stored, file)
        with nullcontext() if trust_code else untrusted(path):
            model, recipe = _build(stored, folder)
        if not (isinstance(model, Model) and isinstance(model.predictor, Predictor) and isinstance(recipe, Recipe)):
            raise ValueError("the file holds no model with a recipe")
        return LoadedModel(model, recipe, stored["about"])
    except UserError:
        raise
    except DAMAGE:
        raise UserError(f"{file} is damaged or holds more than a model. Copy it again, or rerun the job") from None


def _build(stored: dict[str, Any], folder: Path) -> tuple[Any, Any]:
    """The model and the recipe, as today's classes."""
    version = stored["format_version"]
    if version <= formats.LAST_VERSION:
        return formats.upgrade(stored, folder)
    if version <= models.LAST_VERSION:
        retired = dict.fromkeys(models.OLD_TAGS, models.Attributes)
        model = models.upgrade(codec.decode(stored["model"], folder, retired))
    else:
        model = codec.decode(stored["model"], folder)
    return model, codec.decode(stored["recipe"], folder)


def _read(file: Path) -> Any:
    if not zipfile.is_zipfile(file):
        return json.loads(file.read_text(encoding="utf-8"))
    return archive.read(file) if archive.is_archive(file) else formats.read_torch_file(file)
