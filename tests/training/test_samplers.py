import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp

from paris_lightning.basics.tails import relevance
from paris_lightning.contracts import Context, Rows
from paris_lightning.errors import UserError
from paris_lightning.tables.splits import cross_splits
from paris_lightning.training.methods.network import Network
from paris_lightning.training.networks.losses import MSE
from paris_lightning.training.samplers import smogn
from paris_lightning.training.samplers.simple import GaussianNoise, Oversample, Undersample, Wercs

SAMPLERS = [smogn.Smogn(), Oversample(), Undersample(), GaussianNoise(noise=0.1), Wercs(over=0.5, under=0.5)]


def resample(x, y, seed, sampler=SAMPLERS[0]):
    result = sampler.resample(x, y, np.random.default_rng(seed))
    return np.r_[x[result.copies], result.invented[:, :-1]], np.r_[y[result.copies], result.invented[:, -1]]


def resample_with_package(x, y, seed):
    return resample(x, y, seed, smogn.Smogn(backend="package"))


def table(rows=240, seed=0):
    x = np.random.default_rng(seed).normal(size=(rows, 3))
    return x, -np.exp(0.8 * x[:, 0]) + 0.05 * x[:, 1]


def test_ours_agrees_with_the_package():
    pytest.importorskip("smogn")
    x, y = table()
    ours, theirs = resample(x, y, seed=0)[1], resample_with_package(x, y, seed=0)[1]
    rare, their_rare = relevance(y, ours) >= 0.5, relevance(y, theirs) >= 0.5
    assert rare.sum() == pytest.approx(their_rare.sum(), abs=6)
    # The one difference: of the common bin we keep N/B rows, and the package drops N/B.
    assert (~rare).sum() == pytest.approx(120, abs=6)
    assert (~their_rare).sum() == pytest.approx((relevance(y, y) < 0.5).sum() - 120, abs=6)
    assert ks_2samp(ours[rare], theirs[their_rare]).pvalue > 0.05
    assert ks_2samp(ours[~rare], theirs[~their_rare]).pvalue > 0.05
    assert ks_2samp(y, theirs).pvalue < 0.05  # the test can tell resampled targets from the original ones


def test_the_package_does_not_depend_on_what_lay_in_memory(monkeypatch):
    pytest.importorskip("smogn")
    x, y = table(80)
    results = []
    for left_over in (np.nan, 7.0):
        dirty = SimpleNamespace(**vars(np) | {"ndarray": partial(np.full, fill_value=left_over)})
        monkeypatch.setattr(sys.modules["smogn.over_sampling"], "np", dirty)
        results.append(resample_with_package(x, y, seed=0)[1])
    np.testing.assert_array_equal(*results)


def test_bins_end_up_equal_and_new_rows_follow_the_data():
    x, y = table(2000)
    new_x, new_y = resample(x, y, seed=0)
    assert len(new_y) == 2000
    assert (relevance(y, new_y) >= 0.5).sum() == pytest.approx(1000, abs=25)
    assert np.isin(y[relevance(y, y) >= 0.5], new_y).all()
    assert np.median(np.abs(new_y + np.exp(0.8 * new_x[:, 0]) - 0.05 * new_x[:, 1])[~np.isin(new_y, y)]) < 0.02


def test_the_seed_decides():
    results = [resample(*table(), seed=seed)[1] for seed in (0, 0, 1)]
    assert np.array_equal(results[0], results[1])
    assert not np.array_equal(results[0], results[2])


def test_a_mostly_zero_target_a_constant_column_and_a_flag():
    x, y = table()
    x[:, 1], x[:, 2] = -7, x[:, 2] > 0
    new_x, new_y = resample(x, np.where(y < -2.5, y, 0), seed=0)
    assert (new_y == 0).sum() == 120
    assert (new_y < -2).sum() == 120
    assert set(new_x[:, 1]) == {-7}
    assert set(new_x[:, 2]) == {0, 1}


def test_a_single_outlier_is_copied():
    new_y = resample(table(10)[0], np.r_[np.zeros(9), 5], seed=0)[1]
    assert sorted(new_y) == [0] * 5 + [5] * 5


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_target_with_no_outliers_is_left_alone(sampler):
    y = np.linspace(0, 1, 240)
    assert sorted(resample(table()[0], y, 0, sampler)[1]) == y.tolist()


@pytest.mark.parametrize(("sampler", "keeps_common"), [(Oversample(), True), (Undersample(), False)])
def test_random_sampling_balances_rare_and_common_rows_by_changing_one_kind(sampler, keeps_common):
    x, y = table(1000)
    is_rare = relevance(y, y) >= 0.5
    new_y = resample(x, y, 0, sampler)[1]
    assert len(new_y) == 2 * (~is_rare if keeps_common else is_rare).sum()
    assert (relevance(y, new_y) >= 0.5).mean() == 0.5
    assert set(y[is_rare]) <= set(new_y)


def test_gaussian_noise_is_a_share_of_the_bins_deviation():
    x, y = table(4000)
    result = GaussianNoise(noise=0.1).resample(x, y, np.random.default_rng(0))
    rows = np.c_[x, y]
    expected = 0.1 * rows[relevance(y, y) >= 0.5].std(0)
    np.testing.assert_allclose((result.invented - rows[result.origins]).std(0), expected, rtol=0.08)


def test_wercs_adds_by_relevance_and_never_removes_the_most_relevant():
    x, y = table(4000)
    rarity = relevance(y, y)
    copies = Wercs(over=0.5, under=0.5).resample(x, y, np.random.default_rng(0)).copies
    assert len(copies) == 4000
    assert set(np.flatnonzero(rarity == 1)) <= set(copies[:2000])
    assert rarity[copies[2000:]].mean() == pytest.approx(np.average(rarity, weights=rarity), abs=0.03)


def test_the_users_relevance_decides_what_is_rare():
    y = np.linspace(0, 1, 240)
    new_y = resample(table()[0], y, 0, Undersample(relevance=[[0.8, 0], [1, 1]]))[1]
    assert len(new_y) == 48
    assert (new_y >= 0.9).sum() == 24


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_nothing_that_a_member_trains_on_comes_from_a_row_that_it_holds_out_or_that_was_pruned(sampler):
    x, y = table()
    model = {"hidden": [4], "batch_size": 32, "ensemble_size": 3}
    trainer = {"max_epochs": 1, "precision": "32-true", "accelerator": "cpu"}
    method = Network(model=model, loss=MSE(), trainer=trainer, sampler=sampler)
    rows = Rows(x.astype(np.float32), y, pd.DataFrame(index=range(240)))
    splits = cross_splits(rows, 3, 1 / 3)
    data = method._prepare(rows, rows[np.arange(0)], Context(splits=splits))[1].without(np.arange(50))
    for member, (_, held) in enumerate(splits):
        drawn = data.train_dataloader().rows[member]
        origins = dict(zip(data.draws[member].rows, data.draws[member].origins, strict=True))
        assert min(origins[row] for row in drawn) >= 50

        moved = Rows(rows.x.copy(), y.copy(), rows.info)
        moved.x[held], moved.y[held] = 99, -99
        other = method._prepare(moved, rows[np.arange(0)], Context(splits=splits))[1].without(np.arange(50))
        assert data.train_set[drawn][0].equal(other.train_set[other.train_dataloader().rows[member]][0])


def test_the_missing_package_is_named(monkeypatch):
    monkeypatch.setattr(smogn, "find_spec", lambda name: None)
    with pytest.raises(UserError, match=r"pip install '\.\[smogn\]'"):
        smogn.Smogn(backend="package")
