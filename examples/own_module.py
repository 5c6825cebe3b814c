"""Pruning for your own LightningModule: find wrong labels in simulated data."""

import torch
from pytorch_lightning import LightningModule, Trainer
from torch import nn
from torch.utils.data import TensorDataset

from paris_lightning import PARISCallback, PrunableDataModule, run_cycles


class Model(LightningModule):
    def __init__(self):
        super().__init__()
        self.net = nn.Sequential(nn.Linear(4, 32), nn.BatchNorm1d(32), nn.ReLU(), nn.Dropout(0.1), nn.Linear(32, 1))

    def forward(self, x):
        return self.net(x)[:, 0]

    def training_step(self, batch, _):
        x, y = batch
        return nn.functional.mse_loss(self(x), y)

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), lr=0.01)


def new_trainer():
    return Trainer(max_epochs=10, logger=False, enable_checkpointing=False, enable_progress_bar=False)


torch.manual_seed(0)
x = torch.randn(1400, 4)
y = x[:, 0] + x[:, 1].abs()
y[:100] += 4  # wrong labels
data = PrunableDataModule(TensorDataset(x[:1000], y[:1000]), TensorDataset(x[1000:], y[1000:]), batch_size=64)

model, paris = Model(), PARISCallback(fraction=0.05, head="net.4", focus="all")
result = run_cycles(model, data, paris, new_trainer, max_pruned=0.15)  # model ends as the best cycle

print(result.cycles[["cycle", "rows", "tail_rows", "val_rmse", "fine_tuned", "chosen"]].to_string(index=False))
print(f"simulated data: {(result.deletions['position'] < 100).sum()} of the 100 wrong labels were deleted")
