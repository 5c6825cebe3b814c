"""The stacked ensemble against plain torch: autograd, torch.optim.Adam, one network at a time."""

import copy
from functools import cache

import numpy as np
import pytest
import torch
from torch import nn
from torch.utils.data import TensorDataset

from paris_lightning import PARISCallback, PrunableDataModule
from paris_lightning.contracts import Monitor
from paris_lightning.errors import UserError
from paris_lightning.training.networks.custom import CustomEnsemble
from paris_lightning.training.networks.losses import MSE, DenseWeight, Focal
from paris_lightning.training.networks.mlp import EnsembleMLP
from paris_lightning.training.stacked import StackedDataModule
from paris_lightning.training.trainer import make_trainer


def rows(count, seed, dtype=torch.float64):
    generator = torch.Generator().manual_seed(seed)
    x = torch.randn(count, 5, generator=generator, dtype=dtype)
    return TensorDataset(x, x[:, 0] * x[:, 1] + 0.7 * torch.randn(count, generator=generator, dtype=dtype))


def trainer(precision="64-true", epochs=40):
    return make_trainer({"max_epochs": epochs, "precision": precision, "accelerator": "cpu"}, Monitor())


def alone(module, member):
    layers = []
    for weight, bias in zip(module.weights, module.biases, strict=True):
        layer = nn.Linear(*weight.shape[1:]).double()
        layer.load_state_dict({"weight": weight[member].T, "bias": bias[member]})
        layers += [layer, nn.ReLU()]
    return nn.Sequential(*layers[:-1], nn.Flatten(0))


def train_alone(net, orders, data, loss, averaging):
    (x, y), (val_x, val_y) = data.train_set.tensors, data.val_set.tensors
    optimiser, average = torch.optim.Adam(net.parameters(), 0.02), copy.deepcopy(net)
    best, waited, steps = (np.inf, None), 0, 0
    for epoch, order in enumerate(orders):
        for batch in order.split(32):
            squared = (net(x[batch]) - y[batch]) ** 2
            if isinstance(loss, Focal):
                squared = squared * 2 * ((squared - squared.min()) / (squared.max() - squared.min())).detach() ** 1.5
            if data.weights is not None:
                squared = squared * torch.tensor(data.weights)[batch]
            optimiser.zero_grad()
            squared.mean().backward()
            optimiser.step()
            steps += 1
            for mean, new in zip(average.parameters(), net.parameters(), strict=True):
                mean.data += (new.data - mean.data) / max(1, min(averaging, steps / 4))
        error = ((average(val_x) - val_y) ** 2).mean().item()
        best, waited = ((error, copy.deepcopy(average)), 0) if error < best[0] else (best, waited + 1)
        if waited == 3:
            return best[1], epoch
    return best[1], len(orders)


@pytest.mark.parametrize(
    ("loss", "averaging"), [(MSE(), 0), (DenseWeight(alpha=0.9), 0), (Focal(alpha=2, gamma=1.5), 0), (MSE(), 6)]
)
def test_a_stacked_member_trains_as_it_does_alone(loss, averaging):
    module = EnsembleMLP(5, hidden=[12, 7], ensemble_size=4, lr=0.02, patience=3, averaging=averaging, loss=loss)
    train = rows(150, 0)
    data = StackedDataModule(
        train, rows(60, 1), 32, weights=loss.row_weights(train.tensors[1].numpy()), members=4, seed=0
    )
    loader = data.train_dataloader()
    orders = torch.stack([torch.cat(list(loader), 1) for _ in range(40)], 1)
    assert not torch.equal(orders[0], orders[1])
    nets, stops = zip(*(train_alone(alone(module, k), orders[k], data, loss, averaging) for k in range(4)), strict=True)
    assert len(set(stops)) > 1, "every member stopped at once, so dropping members is not tested"
    trainer().fit(module, datamodule=data)
    x = rows(50, 2).tensors[0]
    torch.testing.assert_close(module.member_outputs(x), torch.stack([net(x) for net in nets]), rtol=0, atol=1e-6)


@cache
def fitted(precision="32-true", members=3, epochs=15, **options):
    module = EnsembleMLP(5, hidden=[24, 16], ensemble_size=members, **options)
    data = StackedDataModule(rows(600, 0, torch.float32), rows(200, 1, torch.float32), 32, members=members, seed=0)
    trainer(precision, epochs).fit(module, datamodule=data)
    x, y = data.val_set.tensors
    return module, ((module(x) - y) ** 2).mean().item()


def test_bfloat16_reaches_the_same_error():
    assert fitted("bf16-mixed")[1] == pytest.approx(fitted()[1], rel=0.03)
    assert fitted()[1] < 0.75 * fitted(epochs=1)[1]


def test_a_member_does_not_depend_on_the_ensembles_size():
    torch.testing.assert_close(fitted(members=1)[0].weights[0][0], fitted()[0].weights[0][0], rtol=0, atol=1e-4)


def test_a_diverging_loss_stops_the_run():
    with pytest.raises(UserError, match=r"NaN.*Lower model\.lr"):
        fitted(lr=1e30)


def test_it_trains_and_is_pruned_from_a_plain_datamodule_with_no_head():
    module, paris = EnsembleMLP(5, hidden=[8], ensemble_size=2), PARISCallback(0.1)
    before, fitter = module.weights[0].clone(), trainer("32-true", 2)
    fitter.callbacks.append(paris)
    fitter.fit(module, datamodule=PrunableDataModule(rows(100, 0), rows(30, 1), 16))
    assert len(paris.pruned_datamodule.kept) == 90
    assert not torch.equal(before, module.weights[0])


class Relu(nn.Sequential):
    def __init__(self, n_inputs):
        super().__init__(nn.Linear(n_inputs, 12), nn.ReLU(), nn.Linear(12, 7), nn.ReLU(), nn.Linear(7, 1))


class Noisy(nn.Sequential):
    def __init__(self, n_inputs):
        super().__init__(nn.LazyLinear(16), nn.BatchNorm1d(16), nn.ReLU(), nn.Dropout(0.1), nn.Linear(16, 1))


def custom(network, monkeypatch, **options):
    monkeypatch.setattr(nn, "Own", network, raising=False)
    return CustomEnsemble(5, network={"_target_": "torch.nn.Own"}, **options)


@pytest.mark.parametrize("clipping", [{}, {"gradient_clip_val": 0.3}])
def test_a_custom_network_trains_as_the_built_in_one_with_its_weights(monkeypatch, clipping):
    options = {"ensemble_size": 4, "lr": 0.02, "patience": 3, "averaging": 6, "lr_drops": 1}
    ours, own = EnsembleMLP(5, hidden=[12, 7], **options), custom(Relu, monkeypatch, **options).double()
    for member, network in enumerate(own.members):
        network.load_state_dict(alone(ours, member).state_dict())
    for module in (ours, own):
        settings = {"max_epochs": 40, "precision": "64-true", "accelerator": "cpu", **clipping}
        data = StackedDataModule(rows(150, 0), rows(60, 1), 32, members=4, seed=0)
        make_trainer(settings, Monitor()).fit(module, datamodule=data)
    x = rows(50, 2).tensors[0]
    torch.testing.assert_close(own.member_outputs(x), ours.member_outputs(x))
    torch.testing.assert_close((own.features(x), own.heads()), (ours.features(x), ours.heads()))


@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed"])
def test_dropout_and_batch_norm_learn_repeatably_and_leave_the_global_generator(monkeypatch, precision):
    data = StackedDataModule(rows(609, 0, torch.float32), rows(200, 1, torch.float32), 32, members=2, seed=0)
    (x, y), outputs, state = data.val_set.tensors, [], torch.get_rng_state()
    for _ in range(2):
        module = custom(Noisy, monkeypatch, ensemble_size=2, lr=0.02)
        trainer(precision, 8).fit(module, datamodule=data)
        outputs.append(module(x))
    assert torch.equal(*outputs)
    assert torch.equal(state, torch.get_rng_state())
    assert ((outputs[0] - y) ** 2).mean() < 0.65 * y.var()


def test_clipping_and_a_last_step_between_validations_are_plain_torchs():
    module = EnsembleMLP(5, hidden=[6], ensemble_size=2, lr=0.02)
    data, net = StackedDataModule(rows(150, 0), rows(60, 1), 32, members=2, seed=0), alone(module, 1)
    data.steps_per_batch, (x, y) = 1, data.train_set.tensors
    optimiser = torch.optim.Adam(net.parameters(), 0.02)
    for batch in list(data.train_dataloader())[:3]:
        optimiser.zero_grad()
        ((net(x[batch[1]]) - y[batch[1]]) ** 2).mean().backward()
        nn.utils.clip_grad_norm_(net.parameters(), 0.05)
        optimiser.step()
    settings = {
        "max_epochs": 9,
        "precision": "64-true",
        "accelerator": "cpu",
        "max_steps": 3,
        "gradient_clip_val": 0.05,
    }
    make_trainer(settings, Monitor()).fit(module, datamodule=data)
    torch.testing.assert_close(module.member_outputs(x)[1], net(x))
