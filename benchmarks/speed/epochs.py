"""An epoch of 20 members in float32, beside 20 plain LightningModules. The sizes are those of a storm fold."""

import numpy as np
import torch
from hydra.utils import instantiate
from measuring import of_call
from pytorch_lightning import LightningModule
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from paris_lightning.basics import defaults
from paris_lightning.contracts import Monitor
from paris_lightning.training.networks.custom import CustomEnsemble
from paris_lightning.training.networks.mlp import EnsembleMLP
from paris_lightning.training.stacked import StackedDataModule
from paris_lightning.training.trainer import make_trainer, quiet_lightning

MEMBERS, EPOCHS, BATCH_SIZE = 20, 2, 256
ROWS, VAL_ROWS, INPUTS = 13_588, 3_440, 56


def paper_network(n_inputs):
    layers = [nn.Linear(n_inputs, 100), nn.ReLU(), nn.Linear(100, 100), nn.ReLU(), nn.Linear(100, 50), nn.ReLU()]
    return nn.Sequential(*layers, nn.Linear(50, 1))


class Plain(LightningModule):
    def __init__(self, loss):
        super().__init__()
        self.network = paper_network(INPUTS)
        self.objective = loss.objective(1, lr=2e-3)

    def training_step(self, batch, _):
        x, y = batch
        features = self.network[:-1](x)
        if self.objective is None:
            return nn.functional.mse_loss(self.network[-1](features)[:, 0], y)
        member = torch.zeros(1, dtype=torch.long)
        outputs = self.network[-1](self.objective.calibrate(features[None], y[None], member))[..., 0]
        return self.objective.losses(outputs, y[None], features[None], member).mean()

    def on_train_epoch_end(self):
        if self.objective is not None:
            self.objective.end_epoch()

    def validation_step(self, batch, _):
        self.log("val/loss", nn.functional.mse_loss(self.network(batch[0])[:, 0], batch[1]))

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 2e-3)


def epoch(loss_name, is_custom=False):
    """Both sides' cost of one epoch. It checks that they reach the same validation loss."""
    torch.manual_seed(0)
    x = torch.randn(ROWS + VAL_ROWS, INPUTS)
    y = x[:, 0] + x[:, 1] * x[:, 2].relu() + torch.randn(len(x))
    train, val = TensorDataset(x[:ROWS], y[:ROWS] / y.std()), TensorDataset(x[ROWS:], y[ROWS:] / y.std())
    loss, reached = instantiate(defaults.read(f"loss/{loss_name}")), {}

    def fit(module, **loaders):
        trainer = make_trainer({"max_epochs": EPOCHS, "precision": "32-true", "accelerator": "cpu"}, Monitor())
        with quiet_lightning():
            trainer.fit(module, **loaders)
        return trainer.callback_metrics["val/loss"].item()

    def ours():
        own = {"network": {"_target_": "epochs.paper_network"}} if is_custom else {}
        module = (CustomEnsemble if is_custom else EnsembleMLP)(INPUTS, ensemble_size=MEMBERS, loss=loss, **own)
        reached["ours"] = fit(module, datamodule=StackedDataModule(train, val, BATCH_SIZE, members=MEMBERS, seed=0))

    def plain():
        loaders = {"train_dataloaders": DataLoader(train, BATCH_SIZE, True), "val_dataloaders": DataLoader(val, 256)}
        reached["plain"] = np.mean([fit(Plain(loss), **loaders) for _ in range(MEMBERS)])

    costs = of_call(ours), of_call(plain)
    assert np.isclose(reached["ours"], reached["plain"], rtol=0.15), f"the validation losses differ: {reached}"
    return [cost._replace(seconds=cost.seconds / EPOCHS) for cost in costs]


def products():
    """The time that an epoch's multiplications alone would take at the rate of one large product."""
    weights = [layer.weight.numel() for layer in paper_network(INPUTS) if isinstance(layer, nn.Linear)]
    in_training = 3 * sum(weights) - weights[0]  # the inputs need no gradient
    multiplications = MEMBERS * (ROWS * in_training + VAL_ROWS * sum(weights))
    square = torch.randn(2048, 2048)
    cost = of_call(lambda: square @ square)
    return cost._replace(seconds=cost.seconds * multiplications / 2048**3)
