"""`make test-gpu`: what runs on a GPU must give the CPU's answer, up to rounding."""

import numpy as np
import pytest
import torch
from pytorch_lightning import LightningModule, Trainer
from torch import nn
from torch.utils.data import TensorDataset

from paris_lightning import PARISCallback, PARISRegressor, PrunableDataModule
from paris_lightning.contracts import Monitor
from paris_lightning.training.networks.custom import CustomEnsemble
from paris_lightning.training.stacked import StackedDataModule
from paris_lightning.training.trainer import make_trainer

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")
ACCELERATORS = ("cpu", "gpu")


def simulated(rows, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 4)).astype(np.float32)
    return x, (np.exp(0.5 * x[:, 0]) + x[:, 1] + 0.1 * rng.normal(size=rows)).astype(np.float32)


def dataset(rows, seed):
    return TensorDataset(*map(torch.from_numpy, simulated(rows, seed)))


def network(n_inputs):
    """Its LayerNorm has weights whose gradients are no outer product, and so take the other way."""
    return nn.Sequential(nn.Linear(n_inputs, 16), nn.LayerNorm(16), nn.Tanh(), nn.Linear(16, 1))


class Module(LightningModule):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.net = network(4)

    def forward(self, x):
        return self.net(x)[:, 0]

    def training_step(self, batch, _):
        return nn.functional.mse_loss(self(batch[0]), batch[1])

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.05)


def fit_with(callback, accelerator):
    """Each epoch is one batch, so the order of the rows does not matter."""
    module, data = Module(), PrunableDataModule(dataset(200, 0), dataset(80, 1), batch_size=200)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    Trainer(max_epochs=20, accelerator=accelerator, devices=1, callbacks=[callback], **quiet).fit(
        module, datamodule=data
    )
    return module, data


@pytest.mark.parametrize(
    "options",
    [
        {"fraction": 0.1, "head": "net.3"},
        {"fraction": 0.1, "gradients": True},
        {"fraction": 0.9, "criterion": "selection"},
    ],
    ids=["deletion", "deletion by gradients", "selection"],
)
def test_the_callback_changes_the_same_rows(options):
    changed = []
    for accelerator in ACCELERATORS:
        callback = PARISCallback(**options)
        fit_with(callback, accelerator)
        kept = set(callback.pruned_datamodule.kept)
        changed.append(min(kept, set(range(200)) - kept, key=len))
    assert len(changed[0] & changed[1]) >= 16  # of 20; rounding may turn a near tie


def test_gradient_features_give_the_same_influences():
    callback = PARISCallback(fraction=0.1, gradients=True)
    module, data = fit_with(callback, "cpu")
    expected = callback.influence(module, data, dataset(10, 2))
    actual = callback.influence(module.to("cuda"), data, dataset(10, 2))
    np.testing.assert_allclose(actual, expected, atol=0.02 * np.abs(expected).max())


def test_a_custom_network_learns_the_same():
    predictions = []
    for accelerator in ACCELERATORS:
        module = CustomEnsemble(4, network={"_target_": f"{__name__}.network"}, ensemble_size=2)
        data = StackedDataModule(dataset(200, 0), dataset(80, 1), 50, members=2, seed=0)
        settings = {"max_epochs": 5, "precision": "32-true", "accelerator": accelerator}
        make_trainer(settings, Monitor()).fit(module, datamodule=data)
        predictions.append(module.member_predictions(dataset(20, 2).tensors[0]))
    np.testing.assert_allclose(*predictions, atol=1e-3)


def test_the_default_fit_is_as_accurate():
    """Rounding moves the epoch at which a member stops, so the two agree only to well within the noise of 0.1."""
    new, _ = simulated(200, 2)
    cpu, gpu = (PARISRegressor(accelerator=name).fit(*simulated(500, 0)).predict(new) for name in ACCELERATORS)
    assert np.sqrt(np.mean((cpu - gpu) ** 2)) < 0.05
