"""Where the classes live now that pickles, settings.yaml and model files of formats 1 to 3 name."""

from paris_lightning.basics.storable import ROOT

MOVES = {
    # Formats 1 and 2.
    "baselines.boosting": "methods.boosting",
    "baselines.controls": "methods.controls",
    "baselines.linear": "methods.linear",
    "baselines.reference": "spaceweather.reference",
    "baselines.smogn": "methods.smogn",
    "data.columns": "tables.parsing.column_types",
    "data.encoding": "tables.features",
    "data.scaling": "models.scaling",
    "data.table.Table": "tables.source.TableSource",
    "data.table.TableRecipe": "tables.recipe.TableRecipe",
    "forecast.base": "spaceweather.forecast.base",
    "forecast.forecaster": "spaceweather.forecast.forecaster",
    "forecast.reservoirs": "spaceweather.forecast.reservoirs",
    "forecast.ring_current": "spaceweather.forecast.ring_current",
    "own_code": "basics.own_code",
    "results.tracking": "tracking.trackers",
    "results.wandb_tracker": "tracking.wandb_tracker",
    "training.losses": "models.losses",
    "training.mlp": "models.mlp",
    "training.network": "methods.network",
    "training.pruned": "methods.pruned",
    **{f"tables.features.{name}": f"tables.encoders.{name}" for name in ("Category", "Date", "Number")},
    # Format 3.
    "evaluation.blend": "uncertainty.blend",
    "evaluation.control": "uncertainty.control",
    "evaluation.forest": "uncertainty.forest",
    "evaluation.future": "uncertainty.drift",
    "evaluation.intervals": "compat.intervals",
    "evaluation.law": "uncertainty.calibration",
    "evaluation.noise": "uncertainty.noise",
    "evaluation.recalibration": "uncertainty.recalibration",
    "tables.parts": "tables.encoders",
    # Only pickles name these, and `compat/pickles.py` turns them into today's classes.
    **dict.fromkeys(
        [
            *("evaluation.future.Future", "evaluation.future.Present", "evaluation.law.Law"),
            *("evaluation.recalibration.Adjusted", "tables.features.Wishes"),
        ],
        "compat.pickles.Attributes",
    ),
}
"""From the name of a module, or of one class in it, as it was stored. If it moves again, change the right side."""


def current(path: str) -> str:
    """Today's path of a class. It may have left the module that its old one became."""
    return _look_up(_look_up(path))


def _look_up(path: str) -> str:
    if not path.startswith(ROOT):
        return path
    relative = path.removeprefix(ROOT)
    module, _, name = relative.rpartition(".")
    if relative in MOVES:
        return ROOT + MOVES[relative]
    return f"{ROOT}{MOVES[module]}.{name}" if module in MOVES else path
