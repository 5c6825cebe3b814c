"""An epoch of the stacked ensemble, beside plain Lightning and beside the machine's arithmetic."""

import numpy as np
import torch
from pytorch_lightning import LightningModule
from timing import Line, alternate, faster
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from paris_lightning.contracts import Monitor
from paris_lightning.spaceweather.inputs import Inputs
from paris_lightning.spaceweather.sources import Synthetic
from paris_lightning.training.networks.mlp import EnsembleMLP
from paris_lightning.training.stacked import StackedDataModule
from paris_lightning.training.trainer import make_trainer, quiet_lightning

MEMBERS, EPOCHS = 20, 2


class Plain(LightningModule):
    def __init__(self):
        super().__init__()
        layers = [nn.Linear(56, 100), nn.ReLU(), nn.Linear(100, 100), nn.ReLU(), nn.Linear(100, 50), nn.ReLU()]
        self.net = nn.Sequential(*layers, nn.Linear(50, 1), nn.Flatten(0))

    def training_step(self, batch, _):
        return nn.functional.mse_loss(self.net(batch[0]), batch[1])

    def validation_step(self, batch, _):
        self.log("val/loss", self.training_step(batch, _))

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 2e-3)


def measure() -> list[Line]:
    data = Synthetic(years=21, seed=0, storms=100, inputs=Inputs(), val_to_train=0).load(1, Monitor())
    mean, scale = data.train.y.mean(), data.train.y.std()
    train, val = (
        TensorDataset(torch.tensor(rows.x), torch.tensor((rows.y - mean) / scale).float())
        for rows in (data.train, data.val)
    )

    def fit(module, precision, **loaders) -> float:
        trainer = make_trainer({"max_epochs": EPOCHS, "precision": precision, "accelerator": "cpu"}, Monitor())
        with quiet_lightning():
            trainer.fit(module, **loaders)
        return trainer.callback_metrics["val/loss"].item()

    def stacked(precision: str) -> float:
        return fit(EnsembleMLP(56), precision, datamodule=StackedDataModule(train, val, members=MEMBERS, seed=0))

    def plain() -> float:
        loaders = {"train_dataloaders": DataLoader(train, 256, shuffle=True), "val_dataloaders": DataLoader(val, 256)}
        return np.mean([fit(Plain(), "32-true", **loaders) for _ in range(MEMBERS)])

    square = torch.randn(2048, 2048)
    stacked("auto")
    sides = (lambda: stacked("auto"), lambda: stacked("32-true"), plain, lambda: square @ square)
    (auto, single, theirs, product), losses = alternate(*sides, repeats=3)
    assert np.allclose(losses[:2], losses[2], rtol=0.15), f"the validation losses differ: {losses[:3]}"

    weights = 56 * 100 + 100 * 100 + 100 * 50 + 50
    work = 2 * MEMBERS * EPOCHS * (len(train) * (3 * weights - 56 * 100) + len(val) * weights)
    peak, lines = 2 * 2048**3 / product, []
    for name, seconds in (("precision=auto", auto), ("precision=32-true", single)):
        rates = (f"{rate / 1e9:.0f} GFLOP/s" for rate in (work / seconds, peak))
        lines += [
            faster(f"an epoch of 20 members, {name}", "20 plain LightningModules", seconds / EPOCHS, theirs / EPOCHS),
            Line("the same, as arithmetic", "torch.mm in float32", *rates, f"{work / seconds / peak:.0%}"),
        ]
    return lines
