"""Where released names live now. Old imports, `_target_` paths, pickles and fingerprints all go through this table."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

ROOT = "paris_lightning."

MOVES = {
    **{name: f"basics.{name}" for name in ("compiled", "defaults", "files", "machine", "own_code", "pages", "phrases")},
    "baselines.boosting": "methods.boosting",
    "baselines.controls": "methods.controls",
    "baselines.linear": "methods.linear",
    "baselines.reference": "spaceweather.reference",
    "baselines.smogn": "methods.smogn",
    "cli.machine": "basics.machine",
    "data.columns": "tables.parsing.column_types",
    "data.dataset": "contracts",
    "data.dates": "tables.parsing.dates",
    "data.decoding": "tables.files.charsets",
    "data.delimited": "tables.files.delimited",
    "data.dtypes": "tables.parsing.dtypes",
    "data.encoding": "tables.features",
    "data.grid": "tables.files.grid",
    "data.headers": "tables.files.headers",
    "data.identifiers": "tables.parsing.identifiers",
    "data.layout": "tables.files.layout",
    "data.limits": "tables.limits",
    "data.missing": "tables.files.missing",
    "data.numerals": "tables.parsing.numerals",
    "data.parquet": "tables.files.parquet",
    "data.rarity": "tails",
    "data.readings": "tables.parsing.cells",
    "data.relevance": "tails",
    "data.scaling": "models.scaling",
    "data.splits": "tables.splits",
    "data.table": "tables.source",
    "data.table.Table": "tables.source.TableSource",
    "data.table.TableRecipe": "tables.recipe.TableRecipe",
    "data.table_contents": "tables.contents",
    "data.table_file": "tables.files.opening",
    "data.table_format": "tables.files.settings",
    "data.splits.detect_side": "tails.detect_side",
    "data.wording": "basics.phrases",
    "data.workbook": "tables.files.workbook",
    "forecast.base": "spaceweather.forecast.base",
    "forecast.forecaster": "spaceweather.forecast.forecaster",
    "forecast.reservoirs": "spaceweather.forecast.reservoirs",
    "forecast.ring_current": "spaceweather.forecast.ring_current",
    "report.words": "basics.phrases",
    "report.words.listed": "basics.phrases.with_and",
    "results.attribution": "runs.attribution",
    "results.folder": "runs.folder",
    "results.intervals": "compat.intervals",
    "results.metrics": "evaluation.metrics",
    "results.model_file": "runs.model_file",
    "results.plot": "tracking.plot",
    "results.tracking": "tracking.trackers",
    "results.tracking.Job": "runs.job.Job",
    "results.wandb_tracker": "tracking.wandb_tracker",
    "results.writing": "runs.writing",
    "spaceweather.cdaweb": "spaceweather.files.cdaweb",
    "spaceweather.columns": "spaceweather.files.exports",
    "spaceweather.download": "spaceweather.files.download",
    "spaceweather.omni2": "spaceweather.files.omni2",
    "spaceweather.omniweb": "spaceweather.files.omniweb",
    "spaceweather.reading": "spaceweather.files.loading",
    "training.datamodule.MemberOrders": "training.stacked.MemberOrders",
    "training.datamodule.Slices": "training.stacked.Slices",
    "training.datamodule.StackedDataModule": "training.stacked.StackedDataModule",
    "training.losses": "models.losses",
    "training.mlp": "models.mlp",
    "training.network": "methods.network",
    "training.pruned": "methods.pruned",
    "training.sizing": "models.sizing",
    "training.stack": "models.stack",
    # Moved after version 0.3.
    "basics.moves": "compat.moves",
    "basics.phrases.Notes": "basics.notes.ColumnNotes",
    "evaluation.blend": "uncertainty.blend",
    "evaluation.control": "uncertainty.control",
    "evaluation.forest": "uncertainty.forest",
    "evaluation.future": "uncertainty.drift",
    "evaluation.law": "uncertainty.calibration",
    "evaluation.law.Expert": "uncertainty.members.QuantileModel",
    "evaluation.law.Learner": "uncertainty.members.Learner",
    "evaluation.law.out_of_fold": "uncertainty.members.out_of_fold",
    "evaluation.intervals": "compat.intervals",
    "evaluation.noise": "uncertainty.noise",
    "evaluation.recalibration": "uncertainty.recalibration",
    "fit": "cli.fit",
    **{f"dashboard.{name}": f"cli.dashboard.{name}" for name in ("Panel", "build_workspace", "outline", "parser")},
    "dashboard.save_workspace": "cli.dashboard.save_workspace",
    **{f"explain.{name}": f"cli.explain.{name}" for name in ("explain", "fate", "find_row")},
    "explain.draw": "cli.explain_rows.draw",
    "predict.check_output": "cli.predict.check_output",
    "methods.pipeline": "pipeline",
    "moves": "compat.moves",
    "report.__main__.parser": "cli.report.parser",
    "report.error_figures.thresholds_without_gaps": "report.storms.thresholds_without_gaps",
    "report.score_tables.without_gaps": "report.storms.without_gaps",
    **{f"tables.features.{name}": f"tables.encoders.{name}" for name in ("Category", "Date", "Number")},
    "tables.contents.Contents": "tables.table.Table",
    "tables.parts": "tables.encoders",
    "runs.model_file.rebuilt": "compat.formats.rebuilt",
    "runs.model_file.saved_form": "runs.codec.encode",
    # Only pickles name these, and `compat/pickles.py` turns them into today's classes.
    **dict.fromkeys(
        [
            *("evaluation.future.Future", "evaluation.future.Present", "evaluation.law.Law"),
            *("evaluation.recalibration.Adjusted", "tables.features.Wishes"),
        ],
        "compat.pickles.Attributes",
    ),
}
"""From the name of a module, or of one thing in it, as first released. If it moves again, change the right side."""


def current(path: str) -> str:
    """Today's path of a module, class or function. A name may have left the module that its old one became."""
    return _looked_up(_looked_up(path, MOVES), MOVES)


def first_released(path: str) -> str:
    """The path under which a class was first released, whichever of its paths is given."""
    return _looked_up(current(path), {new: old for old, new in MOVES.items()})


def _looked_up(path: str, table: dict[str, str]) -> str:
    if not path.startswith(ROOT):
        return path
    relative = path.removeprefix(ROOT)
    module, _, name = relative.rpartition(".")
    if relative in table:
        return ROOT + table[relative]
    return f"{ROOT}{table[module]}.{name}" if module in table else path


def _forwarding(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module that names have left."""

    def forwarded(name: str) -> Any:
        home, _, new_name = current(f"{module}.{name}").rpartition(".")
        if (home, new_name) == (module, name):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(home), new_name)

    return forwarded


class _ForwardingLoader(SourceFileLoader):
    """Loads a module that still exists, and forwards the names that have left it."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module).setdefault("__getattr__", _forwarding(module.__name__))


class _OldModules:
    """An import hook. A module that has moved becomes a shell, which forwards each name to its new place."""

    def find_spec(self, name: str, path: Any = None, *_: Any) -> ModuleSpec | None:
        if not name.startswith(ROOT) or not any(f"{ROOT}{old}.".startswith(f"{name}.") for old in MOVES):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:  # a folder that holds only old bytecode is no package either
            return ModuleSpec(name, self, is_package=current(name) == name)  # type: ignore[arg-type]
        if isinstance(spec.loader, SourceFileLoader):
            spec.loader = _ForwardingLoader(name, spec.origin)
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        renamed = [path.rpartition(".")[2] for path in MOVES if (ROOT + path).rpartition(".")[0] == old]
        if current(old) != old:  # or else it is a package whose modules have all moved
            public = [name for name in vars(import_module(current(old))) if not name.startswith("_")]
            vars(module).update(__getattr__=_forwarding(old), __all__=public + renamed)


def install() -> None:
    sys.meta_path.insert(0, _OldModules())
