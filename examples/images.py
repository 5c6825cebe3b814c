"""An image regressor finds its wrong labels. Simulated: each picture shows a disc, and the label is its radius."""

import pytorch_lightning as L
import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from paris_lightning import PARISCallback, PrunableDataModule, run_cycles

WRONG = 40


class Discs(L.LightningDataModule):
    def setup(self, stage):
        radius, centre = 1.5 + 4 * torch.rand(800), 6 + 4 * torch.rand(800, 1, 1, 2)
        grid = torch.cartesian_prod(torch.arange(16), torch.arange(16)).view(16, 16, 2)
        pictures = (255 * torch.sigmoid(2 * (radius[:, None, None] - (grid - centre).norm(dim=-1)))).byte()
        radius[:WRONG] *= 2  # the diameter was written down
        self.train, self.val = TensorDataset(pictures[:600], radius[:600]), TensorDataset(pictures[600:], radius[600:])

    def train_dataloader(self):
        return DataLoader(self.train, batch_size=32, shuffle=True)

    def val_dataloader(self):
        return DataLoader(self.val, batch_size=200)

    def on_after_batch_transfer(self, batch, _):
        return batch[0][:, None] / 255, batch[1]


class Model(L.LightningModule):
    def __init__(self):
        super().__init__()
        self.body = nn.Sequential(nn.Conv2d(1, 8, 4, 2), nn.ReLU(), nn.Flatten(), nn.Linear(8 * 7 * 7, 16), nn.ReLU())
        self.head = nn.Linear(16, 1)

    def forward(self, pictures):
        return self.head(self.body(pictures))[:, 0]

    def training_step(self, batch, _):
        return nn.functional.mse_loss(self(batch[0]), batch[1])

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), lr=0.005)


def new_trainer():
    return L.Trainer(max_epochs=5, logger=False, enable_checkpointing=False, enable_progress_bar=False)


torch.manual_seed(0)
paris = PARISCallback(fraction=0.04, head="head", focus="all", rarity=0)
result = run_cycles(Model(), PrunableDataModule.wrap(Discs()), paris, new_trainer, max_pruned=0.08)
found = (result.deletions["position"] < WRONG).sum()
print(result.cycles[["cycle", "rows", "tail_rows", "val_rmse", "fine_tuned", "chosen"]].to_string(index=False))
print(f"simulated data: {found} of the {WRONG} planted wrong labels are among {len(result.deletions)} deleted rows")
