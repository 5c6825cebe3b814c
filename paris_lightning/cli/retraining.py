"""Fitting a finished run's settings again on some of its rows, for `paris value --check`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from hydra.utils import instantiate
from omegaconf import OmegaConf

from paris_lightning.basics.own_code import check_trusted
from paris_lightning.contracts import Context, Monitor, Rows
from paris_lightning.model import Model
from paris_lightning.runs.experiment import pipeline_of
from paris_lightning.runs.job import FINGERPRINTED_KEYS
from paris_lightning.tables import prepare
from paris_lightning.tables.recipe import TableRecipe

USED_KEYS = (*FINGERPRINTED_KEYS, "cycles", "trainer", "fold", "seed", "keep", "criterion", "pruning", "model", "loss")
"""The run's settings that a retraining reads."""
OUR_CLASSES = (
    *("TableSource", "combine", "NoPruning", "QuantileHead", "Pinball", "Forest"),
    *("MSE", "DenseWeight", "LabelSmoothing", "Focal", "Huber", "BalancedMSE", "RankSim", "ConR", "FDS"),
)
"""What a run's settings may name without --trust-code."""


class Retraining:
    """A `Retrain` of `diagnostics/sources.py`. `file` is the run's training file."""

    def __init__(
        self, run: Path, settings: dict[str, Any], file: Path, recipe: TableRecipe, trust_code: bool, monitor: Monitor
    ) -> None:
        used = {key: value for key, value in settings.items() if key in USED_KEYS}
        if not trust_code:
            check_trusted(run, used, OUR_CLASSES)
        files = {"path": str(file), "val_path": None, "test_path": None}
        config = OmegaConf.create(used | {"data": used["data"] | files})
        fold = "all" if used["data"].get("test_path") else config.fold
        self.dataset = instantiate(config.data, _convert_="all").load(fold, monitor)
        self.monitor = monitor
        self.seed = config.seed
        self.pipeline = replace(pipeline_of(config), unfamiliar_rows=False)
        self.recipe = recipe
        self._fits: dict[bytes, Any] = {}  # by the numbers of the rows that each left out

    def __call__(self, without: np.ndarray, judges: Rows | np.ndarray) -> np.ndarray:
        """Fit without the rows of these numbers, and return the errors of the mean on the `judges`.

        Judges that are given as row numbers do not train either.
        """
        rows = self.recipe.narrow(self.dataset.pooled())
        numbers = rows.info["row"].to_numpy()
        if not isinstance(judges, Rows):
            without = np.union1d(without, judges)
            judges = rows[np.searchsorted(numbers, judges)]
        key = without.tobytes()
        if key not in self._fits:
            train = rows[~np.isin(numbers, without)]
            no_rows = rows[np.arange(0)]
            kept = prepare.subset(self.dataset, train, no_rows)
            self._fits[key] = self.pipeline.fit(kept, Context(self.seed, monitor=self.monitor))
        dataset, fit = self._fits[key]
        return judges.y - Model.of(fit.predictor).unadjusted(dataset.recipe.encode(judges))
