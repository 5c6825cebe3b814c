"""`PARISCallback` and `run_cycles` with a user's own module."""

import numpy as np
import pytest
import torch
from pytorch_lightning import LightningModule, Trainer
from torch import nn

from paris_lightning import PARISCallback, PrunableDataModule, prune, run_cycles
from paris_lightning.errors import UserError
from paris_lightning.training.cycle_choice import CycleChoice
from paris_lightning.training.cycles import schedule
from paris_lightning.training.trainer import QUIET


class Own(LightningModule):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.net = nn.Sequential(nn.Linear(3, 16), nn.BatchNorm1d(16), nn.ReLU(), nn.Dropout(0.4), nn.Linear(16, 1))

    def forward(self, x):
        return self.net(x)

    def embed(self, x):
        return self.net[:4](x)

    def training_step(self, batch, _):
        return ((self(batch[0])[:, 0] - batch[1]) ** 2).mean()

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.03)


def pairs(count, seed):
    x = np.random.default_rng(seed).normal(size=(count, 3)).astype(np.float32)
    return list(zip(x, 3 + x[:, 0] - np.abs(x[:, 1]), strict=True))


def trainer(*callbacks):
    return Trainer(max_epochs=3, accelerator="cpu", callbacks=list(callbacks), **QUIET)


@pytest.mark.parametrize("how", [{"head": "net.4"}, {"features": "embed"}])
def test_it_prunes_as_prune_does_on_eval_mode_features_in_dataset_order(how):
    model, paris, train, val = Own(), PARISCallback(0.2, **how), pairs(161, 0), pairs(50, 1)
    data = first = PrunableDataModule(train, val, 32)  # 161 rows leave batch norm a batch of one
    everyone = np.array([y for _, y in train], np.float64)

    def arrays(rows):
        x, y = map(np.array, zip(*rows, strict=True))
        features = model.eval().embed(torch.tensor(x)).detach().numpy()
        model.train()
        return np.c_[features, np.ones(len(x))], (y - everyone.mean()) / everyone.std()

    for count in (32, 25):
        trainer(paris).fit(model, datamodule=data)
        expected = prune(*arrays([train[k] for k in data.kept]), *arrays(val), count=count)
        np.testing.assert_array_equal(paris.deletions.removed, data.kept[expected.removed])
        data = paris.pruned_datamodule
    assert len(first.kept) == 161
    assert len(data.kept) == 104
    assert sorted(torch.cat([y for _, y in data.train_dataloader()]).tolist()) == sorted(everyone[data.kept])


def test_watching_the_training_rows_includes_the_deleted_ones():
    model, train, val = Own(), pairs(120, 0), pairs(40, 1)
    paris = PARISCallback(0.1, head="net.4", focus="all", rarity=0, watch_training=True)
    data = PrunableDataModule(train, val, 32).without(np.arange(20))
    trainer(paris).fit(model, datamodule=data)
    x, y = map(np.array, zip(*train, *val, strict=True))
    features = np.c_[model.eval().embed(torch.tensor(x)).detach().numpy(), np.ones(160)]
    y = (y - y[20:120].mean()) / y[20:120].std()
    expected = prune(features[20:120], y[20:120], features, y, count=10, focus="all")
    np.testing.assert_array_equal(paris.deletions.removed, 20 + expected.removed)


def test_modes_and_batch_norm_statistics_are_left_as_found():
    class Watching(PARISCallback):
        def on_train_end(self, trainer, module):
            module.net[3].eval()
            self.before = {name: value.clone() for name, value in module.state_dict().items()}
            super().on_train_end(trainer, module)
            self.modes = [layer.training for layer in module.net]

    model, paris = Own(), Watching(head="net.4")
    trainer(paris).fit(model, datamodule=PrunableDataModule(pairs(64, 0), pairs(20, 1), 32))
    assert paris.modes == [True, True, True, False, True]
    torch.testing.assert_close(dict(model.state_dict()), paris.before, rtol=0, atol=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"head": "net.0"}, "16 outputs, and each target 1.*The linear layers are: net.0, net.4"),
        ({}, "no method 'features'"),
        ({"features": "embed", "ridge": "estimate"}, "Name that layer with head="),
    ],
)
def test_a_wrong_head_is_refused_before_training(options, message):
    fitter = trainer(PARISCallback(**options))
    with pytest.raises(UserError, match=message):
        fitter.fit(Own(), datamodule=PrunableDataModule(pairs(64, 0), pairs(20, 1)))
    assert fitter.global_step == 0


def test_a_spent_trainer_is_refused():
    fitter, data = trainer(PARISCallback(head="net.4")), PrunableDataModule(pairs(64, 0), pairs(20, 1))
    fitter.fit(Own(), datamodule=data)
    with pytest.raises(UserError, match="new one each cycle"):
        fitter.fit(Own(), datamodule=data)


def test_cycles_find_wrong_labels_and_leave_the_chosen_weights():
    train, val, model = pairs(200, 0), pairs(100, 1), Own()
    train[:20] = [(x, y + 8) for x, y in train[:20]]
    paris = PARISCallback(0.15, head="net.4", focus="all")
    result = run_cycles(model, PrunableDataModule(train, val, 32), paris, trainer, max_pruned=0.3)
    assert result.cycles["rows"].tolist() == [200, 170, 145, 140]
    assert result.chosen == result.cycles["val_rmse"].argmin() > 0
    assert len(result.kept) == result.cycles["rows"][result.chosen]
    assert np.isin(np.arange(20), result.kept).sum() <= 4
    x, y = map(np.array, zip(*val, strict=True))
    error = np.sqrt(np.mean((model.eval()(torch.tensor(x)).detach().numpy()[:, 0] - y) ** 2))
    assert error == pytest.approx(result.cycles["val_rmse"].min(), rel=1e-5)


def test_the_schedule_stops_at_exactly_three_quarters():
    counts = schedule(13_588, 0.13, 0.75)
    assert len(counts) == 10
    assert counts[0] == 1766
    assert sum(counts) == 10_191
    assert schedule(4, 0.05, 0.75) == [1, 1, 1]


def test_the_three_ways_to_choose_a_cycle():
    errors = np.outer([10, 9, 9.5, 9.1, 11], np.ones(4))
    ways = [CycleChoice(select, 0.02, 0, "low") for select in ("best", "smallest", "last")]
    assert [way.choose(errors, np.arange(4)) for way in ways] == [1, 3, 4]


def test_the_tradeoff_bounds_what_the_tail_may_cost():
    targets = np.random.default_rng(0).normal(size=4000)
    errors = np.array([shift - targets for shift in (0, 0.1, 0.2, 0.5)])  # they cost 0, 0.5, 2 and 12% of RMSE
    chosen = [CycleChoice("tail", 0, tradeoff, "high").choose(errors, targets) for tradeoff in (0, 0.01, 0.05, 0.2)]
    assert chosen == [0, 1, 2, 3]
    assert CycleChoice("tail", 0, 0.2, "low").choose(errors, targets) == 0


def test_a_clear_gain_is_taken_and_a_lucky_one_is_not():
    selection, targets = CycleChoice("tail", 0, 0.02, "high"), np.array([1.0, -1, 1, -1, 1, 1])
    errors = np.array([-targets, 0.5 - targets])  # the shift looks better, on six rows
    assert selection.choose(errors, targets) == 0
    assert selection.choose(np.tile(errors, 100), np.tile(targets, 100)) == 1


def test_a_trainer_that_already_holds_the_callback_prunes_once(monkeypatch):
    paris, calls = PARISCallback(0.1, head="net.4"), []
    monkeypatch.setattr(
        "paris_lightning.training.criteria.deletion.prune", lambda *a, **k: calls.append(1) or prune(*a, **k)
    )
    data = PrunableDataModule(pairs(100, 0), pairs(20, 1), 32)
    result = run_cycles(Own(), data, paris, lambda: trainer(paris), max_pruned=0.19)
    assert result.cycles["rows"].tolist() == [100, 90, 81]
    assert len(calls) == 2
