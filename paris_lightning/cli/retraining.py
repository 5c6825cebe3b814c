"""Fitting a finished run's settings again on some of its rows, for `paris value --check`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from hydra.utils import instantiate
from omegaconf import OmegaConf

from paris_lightning.basics.own_code import TARGET
from paris_lightning.basics.phrases import printable
from paris_lightning.contracts import Context, Monitor, Rows
from paris_lightning.errors import UserError
from paris_lightning.experiment import pipeline_of
from paris_lightning.model import Model
from paris_lightning.runs.job import FINGERPRINTED_KEYS
from paris_lightning.tables import prepare

USED_KEYS = (*FINGERPRINTED_KEYS, "cycles", "trainer", "fold", "seed", "keep", "criterion", "pruning", "model", "loss")
"""The run's settings that a retraining reads."""
OUR_CLASSES = (
    "tables.source.TableSource",
    "methods.techniques.combine",
    "methods.controls.NoPruning",
    *(f"models.feature_losses.{name}" for name in ("RankSim", "ConR", "FDS")),
    *(f"models.losses.{name}" for name in ("MSE", "DenseWeight", "LabelSmoothing", "Focal", "Huber", "BalancedMSE")),
    "training.head.QuantileHead",
    "models.quantiles.Pinball",
    "uncertainty.forest.Forest",
)
"""What a run's settings may name without --trust-code."""


class Retraining:
    """A `Retrain` of `runs/sources.py`. `file` is the run's training file, and `needed` the model's columns."""

    def __init__(self, run: Path, settings: dict[str, Any], file: Path, needed: list[str], trust_code: bool) -> None:
        used = {key: value for key, value in settings.items() if key in USED_KEYS}
        if not trust_code and (foreign := _foreign_code(used)):
            raise UserError(f"{run} asks to import and run {printable(foreign)}. If you trust that, add --trust-code")
        files = {"path": str(file), "val_path": None, "test_path": None}
        config = OmegaConf.create(used | {"data": used["data"] | files})
        fold = "all" if used["data"].get("test_path") else config.fold
        self.dataset = instantiate(config.data, _convert_="all").load(fold, Monitor())
        self.seed = config.seed
        pipeline = pipeline_of(config)
        self.pipeline = replace(pipeline, unfamiliar_rows=False)
        self.needed = needed
        self._fits: dict[bytes, Any] = {}  # by the numbers of the rows that each left out

    def __call__(self, without: np.ndarray, judges: Rows | np.ndarray) -> np.ndarray:
        """Fit without the rows of these numbers, and return the errors of the mean on the `judges`.

        Judges that are given as row numbers do not train either.
        """
        rows = self.dataset.pooled()
        assert rows.raw is not None
        # A column's twin, such as a date as it was written, has that column's name before a "\0".
        rows = replace(rows, raw=rows.raw[[name for name in rows.raw if name.partition("\0")[0] in self.needed]])
        numbers = rows.info["row"].to_numpy()
        if not isinstance(judges, Rows):
            without = np.union1d(without, judges)
            judges = rows[np.searchsorted(numbers, judges)]
        if (key := without.tobytes()) not in self._fits:
            kept = prepare.subset(self.dataset, rows[~np.isin(numbers, without)], rows[np.arange(0)])
            self._fits[key] = self.pipeline.fit(kept, Context(self.seed))
        dataset, fit = self._fits[key]
        return judges.y - Model.of(fit.predictor).unadjusted(dataset.recipe.encode(judges))


def _foreign_code(value: Any) -> str | None:
    """The first class, column encoder or resolver in the settings that is not one of ours."""
    if isinstance(value, dict):
        if TARGET in value and value[TARGET] not in [f"paris_lightning.{name}" for name in OUR_CLASSES]:
            return str(value[TARGET])
        if value.get("encoders"):
            return str(value["encoders"])
        value = list(value.values())
    if isinstance(value, list):
        return next(filter(None, map(_foreign_code, value)), None)
    return value if isinstance(value, str) and "${" in value else None
