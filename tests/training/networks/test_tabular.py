"""The tabular network against autograd, and its cross-fitting."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from omegaconf import OmegaConf

from paris_lightning.basics import defaults
from paris_lightning.contracts import Context, Monitor, Rows
from paris_lightning.tables.splits import cross_splits
from paris_lightning.training.methods.network import Network
from paris_lightning.training.networks.bins import Bins
from paris_lightning.training.networks.losses import MSE
from paris_lightning.training.networks.muon import MuonStack, orthogonalise
from paris_lightning.training.networks.ramps import Ramps
from paris_lightning.training.networks.stack import append_ones, pack
from paris_lightning.training.networks.tabular import TabularEnsemble


def rows(count=300, seed=0, **more):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(count, 3)).astype(np.float32)
    return Rows(
        x, x[:, 0] + 2.0 * (x[:, 1] > 0.3) + 0.1 * rng.normal(size=count), pd.DataFrame(index=range(count)), **more
    )


def fitted(train, splits, monitor=None, precision="32-true", max_epochs=30, **model):
    trainer = {"accelerator": "cpu", "precision": precision, "max_epochs": max_epochs}
    settings = defaults.read("model/tabular") | {"hidden": [15, 7]} | model
    method = Network(model=settings, loss=MSE(), trainer=trainer)
    return method.fit(train, train[np.arange(0)], Context(splits=splits, monitor=monitor or Monitor()))


def test_ramps_cross_their_quantile_bins():
    x = np.c_[np.arange(101), np.arange(101) % 2].astype(np.float32)
    expected = ((x[:, :1] - [0, 25, 50, 75]) / 25).clip(0, 1)
    found = Bins.fit(x, 4, 0.5)(torch.tensor(x)).numpy()
    np.testing.assert_allclose(found, np.c_[x, 0.5 * (expected - expected.mean(0))], atol=1e-6)


def test_the_written_backward_pass_is_autograds():
    data, own = rows(40), {"bins": 4, "hidden": [6, 5], "epochs": 1, "weight_decay": 0, "patience": None}
    module = TabularEnsemble.for_inputs(data.x, ensemble_size=2, **own).double()
    module.scales.data.uniform_(0.5, 2, generator=torch.Generator().manual_seed(0))
    x, y = torch.tensor(data.x).double(), torch.tensor(data.y)
    (module.member_outputs(x) - y).square().sum().backward()
    layers = [*pack(list(module.weights), list(module.biases)), module.scales]
    stack = MuonStack(layers, torch.float64, 0.1, 0, Ramps(module.bins), module._sources, 10, 0)
    stack.backward(stack.prepare_inputs(x).expand(2, -1, -1), lambda output: 2 * (output - y))
    *found, scales = stack.layers(stack.gradient)
    torch.testing.assert_close(scales, module.scales.grad)
    for layer, weight, bias in zip(found, module.weights, module.biases, strict=True):
        torch.testing.assert_close(layer[:, :, : bias.shape[1]], torch.cat([weight.grad, bias.grad[:, None]], 1))


@pytest.mark.parametrize("bins", [0, 7])
def test_looking_ramps_up_is_multiplying_by_them(bins):
    x = np.c_[rows(50).x, np.arange(50) % 2, np.arange(50) % 3].astype(np.float32)
    binning, new = Bins.fit(x, bins, 0.25), 3 * torch.tensor(x)  # many lie past the ends
    ramps, random = Ramps(binning), torch.Generator().manual_seed(0)
    dense, own = append_ones(binning(new), torch.float32).expand(2, -1, -1), ramps.append_places(new).expand(2, -1, -1)
    layer, deltas = (torch.randn(2, size, 5, generator=random) for size in (dense.shape[2], 50))
    torch.testing.assert_close(ramps.write_out(own), dense)
    torch.testing.assert_close(ramps.product(own, layer, torch.empty_like(deltas)), dense @ layer)
    torch.testing.assert_close(ramps.gradient(own, deltas, torch.empty_like(layer)), dense.mT @ deltas)


@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed", "64-true"])
def test_each_precision_learns(precision):
    train, test = rows(), rows(seed=1)
    fit = fitted(train, cross_splits(train, 2, 0.5), precision=precision)
    assert np.std(fit.predictor.predict(test)[0] - test.y) < 0.45


@pytest.mark.parametrize("shape", [(3, 40, 8), (3, 8, 40)])
def test_orthogonalising_keeps_the_singular_vectors_and_evens_their_values(shape):
    matrices = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(matrices, full_matrices=False)
    inner = left.mT @ orthogonalise([matrices])[0] @ right.mT
    values = inner.diagonal(dim1=1, dim2=2)
    torch.testing.assert_close(inner, torch.diag_embed(values), rtol=0, atol=1e-4)
    assert values.min() > 0.6
    assert values.max() < 1.25


@pytest.mark.parametrize(("members", "share"), [(5, 0.2), (10, 0.2), (4, 0.3), (2, 0.1)])
@pytest.mark.parametrize("kind", ["rows", "groups", "times"])
def test_each_member_holds_out_its_share_and_together_they_cover_the_rows(members, share, kind):
    labels = np.random.default_rng(1).integers(0, 150, 1000)
    splits = cross_splits(rows(1000, **{} if kind == "rows" else {kind: labels}), members, share)
    for train, held in splits:
        assert sorted([*train, *held]) == list(range(1000))
        assert len(held) == pytest.approx(1000 * share, abs=15)
        assert kind == "rows" or not set(labels[train]) & set(labels[held])
        assert (
            kind != "times" or not ((labels[train] > labels[held].min()) & (labels[train] < labels[held].max())).any()
        )
    covered = len(np.unique(np.concatenate([held for _, held in splits])))
    assert covered == (1000 if members * share >= 1 else pytest.approx(1000 * members * share, abs=15))
    assert len({tuple(held) for _, held in splits}) == members or kind == "times"


def test_out_of_fold_predictions_come_from_the_member_that_never_trained_on_the_row():
    train = rows()
    splits = cross_splits(train, 4, 0.25)
    fit = fitted(train, splits)
    with torch.no_grad():
        outputs = fit.predictor.module.member_outputs(torch.tensor(train.x)).numpy()
    for member, (_, held) in enumerate(splits):
        expected = outputs[member, held] * fit.predictor.scale + fit.predictor.mean
        np.testing.assert_allclose(fit.validation.predictions[held], expected, atol=1e-5)
    assert np.std(fit.predictor.predict(test := rows(seed=1))[0] - test.y) < 0.35


def test_a_members_own_rows_never_reach_its_gradients(monkeypatch):
    train, seen = rows(), []
    splits, step = cross_splits(train, 3, 1 / 3), TabularEnsemble._step

    def recording_step(self, x, *rest):
        seen.append(x[:, :, 0].clone())  # the next batch is gathered into the same memory
        step(self, x, *rest)

    monkeypatch.setattr(TabularEnsemble, "_step", recording_step)
    fitted(train, splits, patience=1, min_gain=0.99)
    for values, (trains, _) in zip(torch.cat(seen, 1), splits, strict=True):
        assert set(values.tolist()) == set(train.x[trains, 0].tolist())


class Epochs(Monitor):
    count = 0

    def epoch(self, values):
        self.count += 1


def test_patience_and_drops_act_where_they_are_set():
    counts = []
    for model in ({}, {"patience": 2, "min_gain": 0.99}, {"patience": 2, "min_gain": 0.99, "lr_drops": 1}):
        fitted(train := rows(), cross_splits(train, 2, 0.5), monitor := Epochs(), **model)
        counts.append(monitor.count)
    assert counts == [30, 3, 5]


def test_training_ends_soon_on_noise_and_runs_longer_on_an_exact_line():
    def count_epochs(labels):
        monitor, train = Epochs(), replace(rows(), y=labels)
        fitted(train, cross_splits(train, 3, 1 / 3), monitor, max_epochs=1000, batch_size=40)
        return monitor.count

    scheduled = TabularEnsemble.min_steps / 5  # an epoch has five steps
    assert count_epochs(np.random.default_rng(1).normal(size=300)) <= 0.4 * scheduled
    assert count_epochs(rows().x[:, 0].astype(float)) > 1.3 * scheduled


@pytest.mark.parametrize("kind", ["tabular", "mlp"])
def test_every_tensor_of_a_fitted_module_follows_it_to_another_device(kind):
    train, trainer = rows(60), {"accelerator": "cpu", "precision": "32-true", "max_epochs": 2}
    method = Network(model=OmegaConf.to_object(defaults.for_fit(kind).model), loss=MSE(), trainer=trainer)
    module = method.fit(train, train, Context()).predictor.module.to("meta")
    assert not [name for part in module.modules() for name, own in vars(part).items() if isinstance(own, torch.Tensor)]
    assert module(torch.zeros(5, 3, device="meta")).shape == (5,)
    if kind == "mlp":
        stack = module._new_learner(torch.float32, 0.1)
        stack.backward(
            stack.prepare_inputs(torch.zeros(module.ensemble_size, 5, 3, device="meta")), lambda output: output
        )
        assert stack.gradient.is_meta


def test_no_float64_is_asked_of_mps():
    class OnMps(torch.Tensor):
        device = torch.device("mps")

    assert MSE().judged(torch.ones(2).as_subclass(OnMps), torch.ones(2)).dtype == torch.float32


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_orthogonalising_stays_bounded_for_a_dying_layer_and_for_one_of_rank_one(dtype):
    generator = torch.Generator().manual_seed(0)
    single = torch.randn(8, 40, 1, generator=generator) @ torch.randn(8, 1, 16, generator=generator)
    for size in 10.0 ** -np.arange(0, 30, 0.25):
        (result,) = orthogonalise([(size * single / single.norm(dim=(1, 2), keepdim=True)).to(dtype)])
        assert torch.linalg.matrix_norm(result.float(), 2).max() < 2.5


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_the_unit_that_carries_each_bias_stays_at_one(dtype):
    x = torch.from_numpy(rows().x)
    settings = {"bins": 8, "hidden": [7, 7], "epochs": 1, "weight_decay": 0.1, "patience": None, "ensemble_size": 2}
    module = TabularEnsemble.for_inputs(x.numpy(), **settings)
    with torch.no_grad():
        layers = [*pack(list(module.weights), list(module.biases)), module.scales]
        learner = MuonStack(layers, dtype, 0.02, 0, Ramps(module.bins), module._sources, 20, 0.1)
        for _ in range(10):
            learner.backward(learner.prepare_inputs(x).expand(2, -1, -1), lambda output: (output - x[:, 0]) / len(x))
            learner.step()
    for before, after in zip(layers[:2], learner.layers(learner.weights), strict=False):
        assert torch.equal(before[..., -1], after[..., -1])
        assert not torch.equal(before, after)
