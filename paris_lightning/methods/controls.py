"""Stand-ins for `PARISCallback`, which show what the cycles achieve without its choice of rows."""

import numpy as np
from pytorch_lightning import LightningModule

from paris_lightning.training.callback import Deletions, PARISCallback
from paris_lightning.training.datamodule import PrunableDataModule


class RandomPruning(PARISCallback):
    def _choose(self, module: LightningModule, data: PrunableDataModule, count: int) -> Deletions:
        rng = np.random.default_rng([self.seed, self.state.cycle, 2])
        return Deletions(rng.choice(data.kept, count, replace=False), np.full(count, np.nan))


class NoPruning(PARISCallback):
    def _choose(self, module: LightningModule, data: PrunableDataModule, count: int) -> Deletions:
        return Deletions()
