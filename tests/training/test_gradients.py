"""Gradient features, pushes and block deletion, against autograd and refits; and the controls and the rule's hook."""

import numpy as np
import pytest
import torch
from pytorch_lightning import LightningModule, Trainer
from torch import nn
from torch.utils.data import TensorDataset

from paris_lightning import PARISCallback, PrunableDataModule, run_cycles
from paris_lightning.errors import UserError
from paris_lightning.pruning.influence import influence_matrix
from paris_lightning.pruning.ridge import WeightedRows
from paris_lightning.pruning.sources import BlockDeletion
from paris_lightning.training import gradients
from paris_lightning.training.networks.losses import Custom
from paris_lightning.training.networks.mlp import EnsembleMLP
from paris_lightning.training.networks.quantiles import KnotLoss
from paris_lightning.training.trainer import QUIET, quiet_lightning


class Mixed(nn.Module):
    """A layer of each kind: used on a sequence, used twice, frozen, normalising, and perhaps recurrent."""

    def __init__(self, recurrent):
        super().__init__()
        self.steps = nn.GRU(1, 3, batch_first=True) if recurrent else nn.Linear(1, 3)
        self.twice, self.norm, self.frozen = nn.Linear(3, 3), nn.LayerNorm(3), nn.Linear(3, 3).requires_grad_(False)
        self.hidden, self.head = nn.Linear(3, 5), nn.Linear(5, 1, bias=False)

    def forward(self, x):
        steps = self.steps(x[:, :, None])
        x = self.twice(self.twice((steps[0] if isinstance(steps, tuple) else steps).tanh().mean(1)).tanh())
        return self.head(self.hidden(self.frozen(self.norm(x))).relu_())


def products(factors):
    return sum((a @ a.T) * (g @ g.T) for a, g in factors)


def whole_products(run, weights, x):
    rows = [torch.autograd.grad(run(row[None]).sum(), weights, materialize_grads=True) for row in x]
    flat = torch.stack([torch.cat([part.flatten() for part in row]) for row in rows])
    return flat @ flat.T


@pytest.mark.parametrize("recurrent", [False, True])
def test_the_factors_of_any_module_multiply_to_its_whole_gradients(recurrent):
    torch.manual_seed(0)
    module, x = Mixed(recurrent).eval(), torch.randn(7, 4)
    expected = whole_products(module, [weight for weight in module.parameters() if weight.requires_grad], x)
    with torch.no_grad():
        torch.testing.assert_close(products(gradients.of_module(module, module, x)), expected, rtol=1e-3, atol=1e-4)


def test_so_do_those_of_our_ensemble_and_its_features_keep_the_kernel():
    module, x = EnsembleMLP(4, hidden=[6, 5], ensemble_size=3), torch.randn(9, 4, generator=torch.manual_seed(0))
    factors = gradients.of_ensemble(module, x, [1])
    expected = whole_products(lambda row: module.member_outputs(row)[1], list(module.parameters()), x)
    torch.testing.assert_close(products(factors), expected, rtol=1e-4, atol=1e-5)
    features = gradients.GradientFeatures([factors])
    torch.testing.assert_close(features(factors) @ features(factors).T, features.kernel(factors), rtol=0, atol=1e-3)
    assert features.kernel(factors).diagonal().mean() == pytest.approx(1)


def ridge(phi, y, weights, rows):
    return np.linalg.solve(phi[rows].T * weights[rows] @ phi[rows] + 0.5 * np.eye(6), phi[rows].T @ (weights * y)[rows])


@pytest.mark.parametrize("size", [1, 4, 15])
def test_pushes_and_block_deletions_equal_refits(size):
    rng = np.random.default_rng(size)
    phi, y, weights, queries = (
        rng.normal(size=(40, 6)),
        rng.normal(size=40),
        rng.uniform(0.5, 2, 40),
        rng.normal(size=(3, 6)),
    )
    train, every, block = WeightedRows.of(phi, y, weights), np.arange(40), np.arange(size)
    whole, without = ridge(phi, y, weights, every), ridge(phi, y, weights, every[size:])
    push = influence_matrix(train, queries, 0.5)[:, size]
    np.testing.assert_allclose(push, queries @ (whole - ridge(phi, y, weights, every != size)), atol=1e-9)
    deletion = BlockDeletion(train, 0.5)
    np.testing.assert_allclose(deletion.shifts_without(block, queries), queries @ (without - whole), atol=1e-7)
    left_out = y[39] - phi[39] @ ridge(phi, y, weights, every[size:39])
    assert deletion.held_out_errors_without(block, every[39:])[0] == pytest.approx(left_out, abs=1e-7)


class Net(LightningModule):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.net = nn.Sequential(nn.Linear(2, 16), nn.LayerNorm(16), nn.Tanh(), nn.Linear(16, 1))

    def forward(self, x):
        return self.net(x)[:, 0]

    def training_step(self, batch, _):
        return (self(batch[0]) - batch[1]).square().mean()

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.03)


@pytest.fixture
def data():
    """The first 20 of the 200 training labels are too high by 4."""
    x = torch.randn(400, 2, generator=torch.manual_seed(1))
    y = x[:, 0] + 4 * (torch.arange(400) < 20)
    data = PrunableDataModule(TensorDataset(x[:200], y[:200]), TensorDataset(x[200:300], y[200:300]), 200)
    with quiet_lightning():
        yield data, TensorDataset(x[300:], y[300:])


def trainer(*callbacks):
    return Trainer(max_epochs=25, accelerator="cpu", callbacks=list(callbacks), limit_val_batches=0, **QUIET)


def test_gradients_find_the_bad_rows_with_no_head_and_the_controls_do_not(data):
    module, paris = Net(), PARISCallback(0.1, gradients=True, focus="all", rarity=0)
    result = run_cycles(module, data[0], paris, trainer, max_pruned=0.1, judge_set=data[1], controls=True)
    assert np.isin(result.deletions["position"], range(20)).mean() >= 0.9
    errors, (x, y) = result.controls["val_rmse"], data[1].tensors
    assert list(errors.index) == ["paris", "no pruning", "random pruning", "linear map", "trusted rows added"]
    assert errors["paris"] < 0.5 * errors["random pruning"]
    assert errors["trusted rows added"] < errors["no pruning"]
    for name, control in result.control_modules.items():
        assert (control(x) - y).square().mean().sqrt().item() == pytest.approx(errors[name], rel=1e-4)
    assert errors["linear map"] < 0.8 * result.cycles["val_rmse"][0]


def test_the_linear_map_of_a_module_that_returns_a_tuple_does_so_too(data):
    class Pair(Net):
        def forward(self, x):
            return super().forward(x), x

        def training_step(self, batch, _):
            return nn.functional.mse_loss(self(batch[0])[0], batch[1])

    paris = PARISCallback.for_ordinary_data(head="net.3", fraction=0.1)
    assert paris.criterion.strategy.focus == "all"
    assert paris.criterion.tail_weight == 7
    assert paris.fraction == 0.1
    result = run_cycles(Pair(), data[0], paris, trainer, max_pruned=0.1, judge_set=data[1], controls=True)
    x, y = data[1].tensors
    mapped, other = result.control_modules["linear map"](x)
    assert other is x
    assert (mapped - y).square().mean().sqrt().item() == pytest.approx(
        result.controls["val_rmse"]["linear map"], rel=1e-4
    )


def test_the_callback_gives_pushes_in_which_high_labels_push_up(data):
    trainer().fit(module := Net(), datamodule=data[0])
    pushes = PARISCallback().influence(module, data[0].without([199]), data[1])
    assert pushes.shape == (100, 200)
    assert not pushes[:, 199].any()
    assert pushes.sum(0)[:20].min() > 0 > np.median(pushes.sum(0)[20:])


def test_a_rule_of_ones_own_chooses_the_rows(data):
    class Highest(PARISCallback):
        def scores(self, train, watched):
            return -train.targets

    class Short(PARISCallback):
        def scores(self, train, watched):
            return watched.weights

    trainer(rule := Highest(0.05, head="net.3")).fit(Net(), datamodule=data[0])
    assert rule.deletions.removed.tolist() == data[0].train_set.tensors[1].argsort(descending=True)[:10].tolist()
    with pytest.raises(UserError, match="one finite number for each of the 200 training rows"):
        trainer(Short(head="net.3")).fit(Net(), datamodule=data[0])


def test_a_users_loss_sees_one_member_at_a_time():
    class Scaled(nn.Module):
        def __init__(self):
            super().__init__()
            self.log_scale = nn.Parameter(torch.zeros(()))

        def forward(self, prediction, target):
            return (prediction - prediction.mean() - target) ** 2 * self.log_scale.exp()

    loss = Custom(function=Scaled())
    outputs = torch.tensor([[1.0, 3.0], [101.0, 103.0]])
    assert loss.judged(outputs, torch.zeros(2)).tolist() == [[1, 1], [1, 1]]
    seen = []
    KnotLoss(lambda knots, *_: seen.append(len(knots)) or knots).judged(torch.zeros(3, 8, 20), torch.zeros(3, 8, 2))
    assert seen == [8, 8, 8]
