import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import ks_2samp

from paris_lightning.errors import UserError
from paris_lightning.methods import smogn
from paris_lightning.methods.smogn import resample, resample_with_package
from paris_lightning.tails import relevance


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
    assert ((new_y == 0).sum(), (new_y < -2).sum()) == (120, 120)
    assert (set(new_x[:, 1]), set(new_x[:, 2])) == ({-7}, {0, 1})


def test_a_single_outlier_is_copied():
    new_y = resample(table(10)[0], np.r_[np.zeros(9), 5], seed=0)[1]
    assert sorted(new_y) == [0] * 5 + [5] * 5


def test_a_target_with_no_outliers_is_left_alone():
    y = np.linspace(0, 1, 240)
    assert resample(table()[0], y, seed=0)[1] is y


def test_the_missing_package_is_named(monkeypatch):
    monkeypatch.setattr(smogn, "find_spec", lambda name: None)
    with pytest.raises(UserError, match=r"pip install '\.\[smogn\]'"):
        smogn.Smogn(backend="package", neighbours=5, noise=0.02, threshold=0.5, model={}, loss=None, trainer={})
