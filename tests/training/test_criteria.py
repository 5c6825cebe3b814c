"""Each criterion through `PARISCallback`, on a module of the user's."""

import numpy as np
import pytest
import torch
from pytorch_lightning import LightningModule, Trainer
from torch import nn
from torch.utils.data import TensorDataset

from paris_lightning import PARISCallback, PrunableDataModule, run_cycles
from paris_lightning.errors import UserError
from paris_lightning.training.criteria.clusters import spread_centres
from paris_lightning.training.criteria.selection import _draw_candidates
from paris_lightning.training.trainer import QUIET

ROWS, WRONG = 300, 15


class Net(LightningModule):
    def __init__(self, outputs=1):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(2, 16), nn.ReLU(), nn.Linear(16, outputs))

    def forward(self, x):
        return self.layers(x).squeeze(1)

    def training_step(self, batch, _):
        return nn.functional.mse_loss(self(batch[0]), batch[1])

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.03)


@pytest.fixture
def data():
    """The first labels are wrong."""
    torch.manual_seed(0)
    x = torch.randn(ROWS + 50, 2)
    y = (0.7 * x[:, 0]).exp() + 0.3 * x[:, 1] + 0.05 * torch.randn(len(x))
    y[:WRONG] += 4 * torch.tensor([1.0, -1.0]).repeat(WRONG)[:WRONG]
    return PrunableDataModule(TensorDataset(x[:ROWS], y[:ROWS]), TensorDataset(x[ROWS:], y[ROWS:]), 100)


def trainer(*callbacks, epochs=15):
    return Trainer(max_epochs=epochs, accelerator="cpu", callbacks=list(callbacks), **QUIET)


def kept_by(criterion, data, module=None, **options):
    paris = PARISCallback(fraction=0.8, criterion=criterion, side="high", **options)
    trainer(paris).fit(module or Net(), datamodule=data)
    return paris.pruned_datamodule.kept, paris


def test_selection_passes_over_wrong_labels_and_keeps_the_tail(data):
    kept, paris = kept_by("selection", data)
    y = data.train_set.tensors[1].numpy()
    assert len(kept) == 60
    assert sorted(paris.deletions.ranking) == kept.tolist()
    assert (kept < WRONG).sum() <= 1  # chance would keep 3
    assert y[kept[kept >= WRONG]].max() > np.quantile(y[WRONG:], 0.99)


def test_error_keeps_the_rows_that_are_fitted_worst(data):
    module = Net()
    kept = kept_by("error", data, module)[0]
    x, y = data.train_set.tensors
    assert kept.tolist() == sorted((module(x) - y).abs().topk(60).indices.tolist())


@pytest.mark.parametrize("criterion", ["clusters", "random"])
def test_the_other_criteria_keep_their_count_and_need_no_head(data, criterion):
    assert len(kept_by(criterion, data)[0]) == 60


def test_each_centre_is_the_farthest_row_of_the_largest_cluster():
    points = np.random.default_rng(0).normal(size=(80, 3))
    centres = spread_centres(points, np.ones(80), 12)
    for count in range(1, 12):
        distances = ((points[:, None] - points[centres[:count]]) ** 2).sum(2)
        nearest, cluster = distances.min(1), distances.argmin(1)
        largest = np.bincount(cluster, nearest).argmax()
        assert centres[count] == np.where(cluster == largest, nearest, -1).argmax()


def test_a_sample_of_candidates_holds_every_row_that_is_far_off_and_weighs_up_to_all():
    aims = np.random.default_rng(0).normal(size=200_000)
    aims[:5] = 50
    drawn, probabilities = _draw_candidates(np.ones(len(aims)), aims, np.array([7]), 100, np.random.default_rng(1))
    assert drawn[:5].tolist() == [0, 1, 2, 3, 4]
    assert 7 not in drawn
    assert (1 / probabilities).sum() == pytest.approx(len(aims), rel=0.03)


def test_a_criterion_of_ones_own_gets_positions_predictions_and_losses(data):
    class Recorder:
        needs_losses = True

        def scores(self, rows):
            self.seen = rows.positions, rows.predictions, rows.losses, rows.features.shape
            return rows.positions

    module, recorder = Net(), Recorder()
    kept = kept_by(recorder, data.without([0, 1]), module, head="layers.2")[0]
    positions, predictions, losses, shape = recorder.seen
    x, y = (tensor[2:] for tensor in data.train_set.tensors)
    expected = ((module(x) - y.mean()) / y.std(correction=0)).detach().numpy()
    assert positions.tolist() == list(range(2, ROWS))
    assert kept.tolist() == list(range(ROWS - 60, ROWS))
    assert shape == (ROWS - 2, 17)
    np.testing.assert_allclose(predictions, expected, atol=1e-5)
    assert losses.shape == (15, ROWS - 2)
    np.testing.assert_allclose(losses[-1], ((module(x) - y) ** 2 / y.var(correction=0)).detach(), atol=1e-4)
    assert losses[0].mean() > losses[-1].mean()


def test_the_cycles_count_the_tail_and_say_what_was_fine_tuned(data):
    y = data.train_set.tensors[1].numpy()
    paris = PARISCallback(fraction=0.05, criterion=lambda rows: -rows.targets, side="high")
    cycles = run_cycles(Net(), data, paris, lambda: trainer(epochs=1), max_pruned=0.05).cycles
    assert cycles["tail_rows"].tolist() == [(y >= np.quantile(y, 0.9)).sum(), 15]
    assert cycles["fine_tuned"].tolist() == [False, True]


def test_a_module_without_gradient_features_is_refused_before_it_trains():
    rows = TensorDataset(torch.randn(20, 2), torch.randn(20, 3))
    fitter = trainer(PARISCallback(criterion="selection"))
    with pytest.raises(UserError, match="one output for each row"):
        fitter.fit(Net(outputs=3), datamodule=PrunableDataModule(rows, rows))
    assert fitter.global_step == 0


@pytest.mark.parametrize("criterion", ["selecton", 3, Net])
def test_what_is_no_criterion_is_refused(criterion):
    with pytest.raises(UserError, match="criterion must be"):
        PARISCallback(criterion=criterion)
