"""Each loss against its formula, written out and left to autograd."""

import numpy as np
import pytest
import torch
from torch.nn import functional

from paris_lightning.training.networks.losses import BalancedMSE, Custom, Huber, LabelSmoothing

ALL = torch.arange(3)


def batch(seed):
    return torch.randn(2, 3, 40, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


@pytest.mark.parametrize(
    ("loss", "formula"),
    [
        (Huber(delta=0.7), lambda p, t: functional.huber_loss(p, t, reduction="none", delta=0.7)),
        (Custom(function=lambda p, t: (p - t).cosh().log()), lambda p, t: (p - t).cosh().log()),
    ],
)
def test_values_and_slopes(loss, formula):
    outputs, targets = batch(0)
    values, slopes = loss.criterion(3)(outputs, targets, ALL)
    expected = formula(outputs.requires_grad_(), targets)
    torch.testing.assert_close((values, slopes), (expected, torch.autograd.grad(expected.sum(), outputs)[0]))


def test_balanced_mse_and_the_sigma_that_each_member_learns():
    criterion = BalancedMSE(sigma=0.8, sigma_lr=0.05).criterion(3)
    log_sigma = torch.full((3,), 0.8, dtype=torch.float64).log().requires_grad_()
    optimiser = torch.optim.Adam([log_sigma], 0.05)
    for step in range(8):
        noise, targets = batch(step)
        outputs = (targets + noise * torch.tensor([[0.1], [0.8], [3]])).requires_grad_()
        expected = torch.stack(
            [
                functional.cross_entropy(-((p[:, None] - t) ** 2) / (2 * s**2), torch.arange(40), reduction="none")
                * (2 * s.detach() ** 2)
                for p, t, s in zip(outputs, targets, log_sigma.exp(), strict=True)
            ]
        )
        optimiser.zero_grad()
        expected.mean(1).sum().backward()
        optimiser.step()
        found = criterion(outputs.detach(), targets, ALL)
        torch.testing.assert_close(found, (expected, 40 * outputs.grad), rtol=1e-4, atol=1e-5)
    assert log_sigma[0] < np.log(0.8) < log_sigma[2]


def test_label_distribution_smoothing():
    y = np.random.default_rng(0).lognormal(size=500)
    places = np.minimum((y - y.min()) / np.ptp(y) * 50, 49).astype(int)
    apart = places[:, None] - places
    weights = (np.exp(-(apart**2) / 8) * (abs(apart) <= 2)).sum(1) ** -0.5
    np.testing.assert_allclose(LabelSmoothing(bins=50, sigma=2, window=5).row_weights(y), weights / weights.mean())
