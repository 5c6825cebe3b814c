"""Devices, precisions and platforms that the tests' machine need not have."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.utils.checkpoint import checkpoint

from paris_lightning.contracts import Context, Monitor, Rows
from paris_lightning.errors import UserError
from paris_lightning.training import gradients
from paris_lightning.training.trainer import auxiliary_settings, make_trainer


def features_of(module, x, run=None):
    factors = gradients.of_module(module.eval(), run or module, x)
    return gradients.GradientFeatures([factors])(factors)


@pytest.mark.parametrize(("devices", "first"), [([2], [2]), ([3, 1], [3]), ("2,3", [2]), (4, 1), ("auto", 1), (-1, 1)])
def test_an_auxiliary_network_trains_on_the_first_of_the_runs_devices(devices, first):
    assert auxiliary_settings({"accelerator": "gpu", "devices": devices})["devices"] == first


def test_a_mac_trains_on_its_cpu_unless_asked(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr("pytorch_lightning.accelerators.MPSAccelerator.is_available", lambda: True)
    trainer = make_trainer({"accelerator": "auto", "precision": "auto", "max_epochs": 1, "devices": 1}, Monitor())
    assert trainer.strategy.root_device.type == "cpu"


def test_xgboost_keeps_to_one_thread_on_a_mac(monkeypatch):
    import pandas as pd

    from paris_lightning.training.methods import boosting

    monkeypatch.setattr(boosting, "sys", type("Mac", (), {"platform": "darwin"}))
    x = np.random.default_rng(0).random((50, 2), np.float32)
    rows = Rows(x, x.sum(1), pd.DataFrame())
    fit = boosting.Boosting(ensemble_size=1, max_rounds=2, patience=1, parameters={}).fit(rows, rows, Context())
    assert '"nthread":"1"' in fit.predictor.boosters[0].save_config()


def test_gradient_features_work_whatever_the_precisions():
    torch.manual_seed(0)
    module, x = nn.Sequential(nn.Linear(3, 40), nn.LayerNorm(40), nn.PReLU(), nn.Linear(40, 1)), torch.randn(9, 3)
    expected, tf32 = features_of(module, x), torch.backends.cudnn.conv.fp32_precision
    try:
        torch.set_default_dtype(torch.float64)
        torch.backends.cudnn.conv.fp32_precision = "ieee"
        torch.testing.assert_close(features_of(module.double(), x.double()), expected, atol=1e-3, rtol=1e-3)
    finally:
        torch.set_default_dtype(torch.float32)
        torch.backends.cudnn.conv.fp32_precision = tf32
    assert torch.backends.cudnn.enabled


def test_reentrant_checkpointing_is_named_as_the_cause():
    module, x = nn.Sequential(nn.Linear(3, 4), nn.Linear(4, 4), nn.Linear(4, 1)), torch.randn(9, 3)

    def run(reentrant):
        return lambda x: module[2](checkpoint(module[1], module[0](x), use_reentrant=reentrant))

    torch.testing.assert_close(features_of(module, x, run(False)), features_of(module, x))
    with pytest.raises(UserError, match="use_reentrant=False"):
        features_of(module, x, run(True))
