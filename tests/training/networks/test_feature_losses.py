"""Each loss on features against its formula, written out row by row; and the backward pass against autograd."""

import copy

import numpy as np
import pytest
import torch
from scipy.stats import rankdata
from torch import nn

from paris_lightning.training.networks.custom import CustomEnsemble
from paris_lightning.training.networks.feature_losses import FDS, ConR, RankSim
from paris_lightning.training.networks.mlp import EnsembleMLP
from paris_lightning.training.networks.objectives import ObjectiveStep, OwnObjective

MEMBERS = torch.arange(2)


def batch(seed=0, rows=24):
    generator = torch.Generator().manual_seed(seed)
    features = torch.rand(2, rows, 5, generator=generator, dtype=torch.float64)
    outputs, targets = torch.randn(2, 2, rows, generator=generator, dtype=torch.float64)
    return outputs, targets, features


def cosines(features):
    unit = features / features.norm(dim=-1, keepdim=True)
    return unit @ unit.mT


def ranks(values):
    return torch.tensor(rankdata(-values.detach().numpy(), "ordinal")) / len(values)


def test_ranksim_and_its_gradient_over_distinct_labels():
    outputs, targets, features = batch()
    targets[:, 5] = targets[:, 2]
    similarities = cosines(features).requires_grad_()
    penalties = RankSim(weight=1, rows=24, interpolation=0.3).penalty(similarities, targets, outputs)
    penalties.sum().backward()
    distinct = [row for row in range(24) if row != 5]
    for member in MEMBERS:
        y, total = targets[member, distinct], 0
        for place, row in enumerate(distinct):
            line = similarities[member, row, distinct]
            differences = ranks(line) - ranks(-(y - y[place]).abs())
            total += differences.square().mean() / 23
            blackbox = -(ranks(line) - ranks(line + 0.3 * 2 * differences)) / 0.3
            torch.testing.assert_close(similarities.grad[member, row, distinct], blackbox.double() / 23**2)
        assert penalties[member].item() == pytest.approx(total.item())


def test_descending_ranksims_gradient_orders_the_features():
    outputs, targets, features = batch()
    loss = RankSim(weight=1, rows=24, interpolation=0.1)
    optimiser = torch.optim.Adam([features.requires_grad_()], 0.05)
    penalties = []
    for _ in range(60):
        optimiser.zero_grad()
        penalties.append(loss.penalty(cosines(features), targets, outputs).sum())
        penalties[-1].backward()
        optimiser.step()
    assert penalties[-1] < penalties[0] / 5


def test_conr():
    outputs, targets, features = batch()
    loss = ConR(weight=0.7, rows=24, window=0.4, temperature=0.2, push=0.5)
    found = loss.losses(outputs, targets, features, MEMBERS)
    for member in MEMBERS:
        y, predicted, terms = targets[member], outputs[member], []
        for row, line in enumerate((cosines(features[member]) / 0.2).exp()):
            near = (y - y[row]).abs() <= 0.4
            positives = line[near & (torch.arange(24) != row)]
            negatives = (line * (0.5 * (y - y[row]).abs()).exp())[~near & ((predicted - predicted[row]).abs() <= 0.4)]
            if len(positives) and len(negatives):
                terms.append(-(positives / (positives.sum() + negatives.sum())).log().mean())
        assert len(terms) > 10
        torch.testing.assert_close(found[member], (predicted - y) ** 2 + 0.7 * sum(terms) / 24)


def test_fds_after_two_epochs():
    smoothing = FDS(bin_width=1.0, sigma=2.0, window=3, momentum=0.9).objective(2, 0.1)
    statistics = []
    for epoch in range(2):
        _, targets, features = batch(epoch, rows=400)
        targets = targets.clamp(-1.9, 1.9)
        features = features * (1 + targets.abs()[..., None])
        calibrated = smoothing.calibrate(features, targets, MEMBERS)
        assert torch.equal(calibrated, features) == (epoch == 0)
        smoothing.end_epoch()
        bins = [features[1][targets[1].floor() == edge] for edge in (-2, -1, 0, 1)]
        statistics.append(np.array([[rows.mean(0), rows.var(0)] for rows in bins]))
    running = 0.9 * statistics[0] + 0.1 * statistics[1]
    kernel = np.exp([-1 / 8, 0, -1 / 8])
    smooth_mean, smooth_variance = np.tensordot(kernel / kernel.sum(), running[1:], 1)  # around the bin from 0 to 1
    mean, variance = running[2]
    z = features[1:, :1]
    found = smoothing.calibrate(z, torch.full((1, 1), 0.5), MEMBERS[1:])
    np.testing.assert_allclose(found, (z.numpy() - mean) * np.sqrt(smooth_variance / variance) + smooth_mean)


def total(outputs, features):
    return (outputs.square() * features.sum(2)).sum()


STEP = ObjectiveStep(lambda features, _: 2 * features + 1, total, reads_features=True)


def test_the_stacks_backward_pass_through_an_objective_is_autograds():
    module = EnsembleMLP(3, hidden=[7, 5], ensemble_size=2).double()
    learner, x = module._new_learner(torch.float64, 0.1), torch.randn(9, 3, dtype=torch.float64)
    learner.backward(learner.prepare_inputs(x).expand(2, -1, -1), STEP)
    features, (weights, biases) = module.features(x), module.heads()
    total(((2 * features + 1) @ weights[..., None])[..., 0] + biases[:, None], features).backward()
    for layer, weight, bias in zip(learner.layers(learner.gradient), module.weights, module.biases, strict=True):
        torch.testing.assert_close(layer[:, :-1, : weight.shape[2]], weight.grad)
        torch.testing.assert_close(layer[:, -1, : weight.shape[2]], bias.grad)


def test_a_network_of_ones_own_gives_each_member_its_own_features():
    network = {"_target_": "torch.nn.Linear", "out_features": 1}
    module = CustomEnsemble(3, network=network, ensemble_size=2)
    learner, x = module._new_learner(torch.float32, 0.1), torch.randn(2, 9, 3)
    learner.backward(x, STEP)
    for member, original in enumerate(copy.deepcopy(module.members)):
        total(original(2 * x[member] + 1).T, x[member][None]).backward()
        torch.testing.assert_close(learner.networks[member].weight.grad, original.weight.grad)


def test_each_member_learns_its_own_copy_of_a_losses_parameters():
    class Gaussian(nn.Module):
        def __init__(self):
            super().__init__()
            self.log_sigma = nn.Parameter(torch.zeros(()))

        def forward(self, prediction, target):
            return self.log_sigma + 0.5 * ((prediction - target) / self.log_sigma.exp()) ** 2

    objective = OwnObjective(Gaussian(), reads_features=False, members=2, lr=0.05)
    for _ in range(200):
        objective.losses(torch.tensor([[0.5], [3.0]]), torch.zeros(2, 1), None, MEMBERS).sum().backward()
        objective.step()
    assert [function.log_sigma.exp().item() for function in objective.functions] == pytest.approx([0.5, 3], rel=0.01)
