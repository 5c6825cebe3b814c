"""A user's program for commit 7c2a7b1, which uses every name that its manual documents. All data are simulated.

Run it in a copy of `stored/`.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import torch
from pytorch_lightning import LightningModule, Trainer
from torch import nn
from torch.utils.data import TensorDataset

from paris_lightning import PARISCallback, PARISRegressor, PrunableDataModule, prune, run_cycles
from paris_lightning.predict import predict

torch.manual_seed(0)
x = torch.randn(400, 3)
y = x[:, 0] + x[:, 1].abs()
y[:20] += 6  # wrong labels

# The estimator
model = PARISRegressor(
    tradeoff=0.05,
    side="high",
    validation_fraction=0.25,
    fraction=0.05,
    max_pruned=0.1,
    hidden=(32,),
    ensemble_size=2,
    batch_size=32,
    max_epochs=30,
    random_state=1,
)
X_kept, y_kept = model.fit_resample(x[:300].numpy(), y[:300].numpy(), X_val=x[300:].numpy(), y_val=y[300:].numpy())
assert len(X_kept) == len(y_kept) == len(model.sample_indices_) == 300 - len(model.removed_indices_)
assert (model.removed_indices_ < 20).sum() >= 15
assert model.side_ == "high"
assert model.cycles_["chosen"].sum() == 1
assert model.fit(x[20:].numpy(), y[20:].numpy()).score(x[20:].numpy(), y[20:].numpy()) > 0.8
assert model.predict(x[:5].numpy()).shape == (5,)


# The callback
class Model(LightningModule):
    def __init__(self):
        super().__init__()
        self.net = nn.Sequential(nn.Linear(3, 16), nn.ReLU(), nn.Linear(16, 1))

    def forward(self, x):
        return self.net(x)[:, 0]

    def embed(self, x):
        return self.net[:2](x)

    def training_step(self, batch, _):
        return nn.functional.mse_loss(self(batch[0]), batch[1])

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), lr=0.02)


def trainer(*callbacks):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    return Trainer(max_epochs=5, callbacks=list(callbacks), **quiet)


train_set, val_set = TensorDataset(x[:300], y[:300]), TensorDataset(x[300:], y[300:])
data = PrunableDataModule(train_set, val_set, batch_size=32, steer_set=val_set, weights=np.ones(300), num_workers=0)
for paris in (
    PARISCallback(fraction=0.1, head="net.2", ridge="estimate", rule="paper", hardest=2, solver="cg", seed=1),
    PARISCallback(0.1, features="embed", focus="all", rarity=0, tail_weight=7, side="high", watch_training=True),
    PARISCallback(0.1, head="net.2", members=1, only_helpful=False, block_size=100),
):
    trainer(paris).fit(Model(), datamodule=data)
    assert len(paris.pruned_datamodule.kept) == 270 == 300 - len(paris.deletions.removed)
    assert len(paris.deletions.delta_loss) == 30
    assert paris.suspect_labels in (True, False)

result = run_cycles(
    *(Model(), data, PARISCallback(0.1, head="net.2", focus="all"), trainer),
    max_pruned=0.15,
    select="last",
    tolerance=0.02,
    tradeoff=0.025,
    patience=3,
    fresh=False,
    judge_set=val_set,
    on_cycle=print,
)
assert len(result.kept) == 255
assert result.chosen == 2
assert result.cycles["rows"].tolist() == [300, 270, 255]
assert (result.deletions["position"] < 20).sum() >= 15
assert result.suspect_labels in (True, False)
assert result.unpruned_state.keys() == result.last_state.keys()

# Arrays alone
features = np.c_[x.numpy(), x.abs().numpy(), np.ones(400)]
pruned = prune(
    *(features[:300], y[:300], features[300:], y[300:]),
    count=20,
    ridge=10.0,
    rule="exact",
    focus="all",
    hardest=1,
    weights=np.ones(300),
    val_weights=np.ones(100),
    solver="cholesky",
    only_helpful=False,
    block_size=16_384,
    seed=0,
    progress=print,
)
assert (pruned.removed < 20).sum() >= 15
assert pruned.delta_loss.sum() < 0
assert len(pruned.kept) == 280
assert pruned.coefficients.shape == (7,)

# A finished run, and a table
table, notes = predict(Path("runs/table_paris"), Path("new.csv"))
assert len(table) == len(pd.read_csv("new.csv"))
assert isinstance(notes, list)
