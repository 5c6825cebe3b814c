"""A sequence model with padded dict batches finds its wrong labels. Simulated: the label is a series' peak."""

import pytorch_lightning as L
import torch
from torch import nn

from paris_lightning import PARISCallback, PrunableDataModule, run_cycles

WRONG = 40


def padded(rows):
    series, peaks = zip(*rows, strict=True)
    lengths = torch.tensor([len(steps) for steps in series])
    return {
        "series": nn.utils.rnn.pad_sequence(series, batch_first=True),
        "length": lengths,
        "peak": torch.stack(peaks),
    }


class Model(L.LightningModule):
    def __init__(self):
        super().__init__()
        self.memory, self.head = nn.GRU(1, 16, batch_first=True), nn.Linear(16, 1)

    def forward(self, series, length):
        states, _ = self.memory(series[:, :, None])
        return self.head(states[torch.arange(len(length)), length - 1])[:, 0]

    def training_step(self, batch, _):
        return nn.functional.mse_loss(self(batch["series"], batch["length"]), batch["peak"])

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), lr=0.02)


def new_trainer():
    return L.Trainer(max_epochs=5, logger=False, enable_checkpointing=False, enable_progress_bar=False)


torch.manual_seed(0)
series = [torch.randn(length) for length in torch.randint(3, 12, (800,))]
rows = [(steps, steps.max() + 3 * (place < WRONG)) for place, steps in enumerate(series)]
data = PrunableDataModule(rows[:600], rows[600:], batch_size=32, collate_fn=padded)

paris = PARISCallback(fraction=0.04, head="head", target="peak", focus="all", rarity=0)
result = run_cycles(Model(), data, paris, new_trainer, max_pruned=0.08)
found = (result.deletions["position"] < WRONG).sum()
print(result.cycles[["cycle", "rows", "tail_rows", "val_rmse", "fine_tuned", "chosen"]].to_string(index=False))
print(f"simulated data: {found} of the {WRONG} planted wrong labels are among {len(result.deletions)} deleted rows")
