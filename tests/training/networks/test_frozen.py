import copy

import numpy as np
import pytest
import torch

from paris_lightning.training.networks.frozen import MANY_ROWS, Layers
from paris_lightning.training.networks.tabular import TabularEnsemble


@pytest.fixture(scope="module")
def inputs():
    return np.random.default_rng(0).standard_t(3, (1000, 7)).astype(np.float32)


@pytest.fixture(scope="module")
def module(inputs):
    settings = {"bins": 12, "hidden": [63, 31], "epochs": 1, "weight_decay": 0.1, "patience": None}
    return TabularEnsemble.for_inputs(inputs, ensemble_size=5, **settings)


def frozen(module, **options):
    return Layers(*Layers.of(module.arrays()), 0.0, 1.0, **options)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
def test_the_arrays_predict_what_torch_does(module, inputs, dtype, tolerance):
    expected = copy.deepcopy(module).double().member_outputs(torch.from_numpy(inputs)).detach().numpy()
    np.testing.assert_allclose(frozen(module).member_outputs(inputs, dtype), expected, rtol=0, atol=tolerance)


def test_only_many_rows_of_a_new_model_are_predicted_in_float32(module, inputs):
    many, exact = np.tile(inputs, (MANY_ROWS // len(inputs), 1)), frozen(module).member_outputs(inputs, np.float64)

    def difference(x, **options):
        return np.abs(frozen(module, **options).member_outputs(x)[:, -len(inputs) :] - exact).max()

    assert difference(many) < 1e-14
    assert difference(inputs, float32_from=MANY_ROWS) < 1e-14
    assert 1e-9 < difference(many, float32_from=MANY_ROWS) < 1e-5
    assert frozen(module).member_outputs(inputs[:0]).shape == (5, 0)
