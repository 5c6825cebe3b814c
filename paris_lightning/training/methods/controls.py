"""A `PARISCallback` that deletes nothing, to show what the cycles achieve without any pruning."""

from pytorch_lightning import LightningModule

from paris_lightning.training.callback import PARISCallback
from paris_lightning.training.datamodule import PrunableDataModule
from paris_lightning.training.state import Deletions


class NoPruning(PARISCallback):
    def _choose(self, module: LightningModule, data: PrunableDataModule, count: int) -> Deletions:
        return Deletions()
