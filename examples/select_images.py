"""Keep a tenth of a small CNN's pictures, train a new CNN on those alone, and compare with chance.

Simulated: each picture shows a disc, and the label is its area. Large discs are rare.
"""

import logging

import pytorch_lightning as L
import torch
from torch import nn
from torch.utils.data import Subset, TensorDataset

from paris_lightning import PARISCallback, PrunableDataModule

ROWS, STEPS = 1500, 400


def discs(count):
    radius = (2 * (0.35 * torch.randn(count)).exp()).clamp(max=6)
    centre = 5 + 6 * torch.rand(count, 1, 1, 2)
    grid = torch.cartesian_prod(torch.arange(16), torch.arange(16)).view(16, 16, 2)
    pictures = torch.sigmoid(2 * (radius[:, None, None] - (grid - centre).norm(dim=-1)))
    pictures = pictures * (0.5 + torch.rand(count, 1, 1))  # each has a brightness of its own
    return TensorDataset(pictures[:, None], radius**2 / 4 + 0.2 * torch.randn(count))


class Model(L.LightningModule):
    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv2d(1, 8, 4, 2), nn.ReLU(), nn.Flatten(), nn.Linear(8 * 7 * 7, 16), nn.ReLU(), nn.Linear(16, 1)
        )

    def forward(self, pictures):
        return self.layers(pictures)[:, 0]

    def training_step(self, batch, _):
        return nn.functional.mse_loss(self(batch[0]), batch[1])

    def configure_optimizers(self):
        optimiser = torch.optim.Adam(self.parameters(), lr=0.01)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS)
        return [optimiser], [{"scheduler": schedule, "interval": "step"}]


def train(rows, callbacks=()):
    """A CNN that starts from new weights, and takes the same number of steps on any rows."""
    quiet = {
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
    }
    model = Model()
    trainer = L.Trainer(max_steps=STEPS, callbacks=list(callbacks), **quiet)
    trainer.fit(model, datamodule=PrunableDataModule(rows, val_set, batch_size=50))
    return model


@torch.no_grad()
def test_error(model):
    pictures, areas = test_set.tensors
    return (model(pictures) - areas).square().mean().sqrt().item()


logging.getLogger("pytorch_lightning").setLevel(logging.ERROR)
torch.manual_seed(0)
train_set, val_set, test_set = discs(ROWS), discs(100), discs(2000)

paris = PARISCallback(fraction=0.9, criterion="selection", side="high")
errors = {"all rows": test_error(train(train_set, [paris]))}
kept = paris.pruned_datamodule.kept
errors["selection"] = test_error(train(Subset(train_set, kept)))
draws = [torch.randperm(ROWS)[: len(kept)] for _ in range(3)]
errors["chance"] = sum(test_error(train(Subset(train_set, rows))) for rows in draws) / len(draws)

areas = train_set.tensors[1]
is_rare = areas >= areas.quantile(0.9)
print(f"simulated data: kept {len(kept)} of {ROWS} pictures, with {is_rare[kept].sum()} of the {is_rare.sum()} rarest")
for name, error in errors.items():
    print(f"test RMSE from new weights, {name}: {error:.3f}")
