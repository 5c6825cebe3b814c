import numpy as np
import pytest
from pytest import approx

from paris_lightning.report.comparison.scores import difference, score


def root_mean_square(values):
    return np.sqrt(np.mean(np.square(values)))


def test_mean_rmse_averages_folds_and_crmse_pools_their_rows(sweep):
    errors = np.random.default_rng(1).normal(size=(3, 41)) * [[5], [20], [40]]
    for fold, error in enumerate(errors, 1):
        sweep.storm("mse", fold, error)
    study = sweep.study()
    scores = score(study, study.baseline)

    assert scores["mean RMSE"].value == approx(np.mean([root_mean_square(error) for error in errors]))
    truth = np.concatenate([sweep.truth(fold) for fold in (1, 2, 3)])
    for percent in (1, 2, 5, 10, 20, 50):
        tail = errors.ravel()[truth <= np.percentile(truth, percent)]
        assert scores[f"cRMSE {percent}%"].value == approx(root_mean_square(tail))


def test_intervals_match_a_plain_bootstrap_of_whole_storms(sweep):
    random = np.random.default_rng(2)
    sizes = random.uniform(5, 50, 12)
    for fold, size in enumerate(sizes, 1):
        sweep.storm("mse", fold, size)
    study = sweep.study()
    scores = score(study, study.baseline)

    truth = np.array([sweep.truth(fold) for fold in range(1, 13)])
    in_tail = (truth <= np.percentile(truth, 20)).sum(axis=1)
    draws = random.integers(12, size=(20_000, 12))
    tail = np.sqrt((in_tail * sizes**2)[draws].sum(axis=1) / in_tail[draws].sum(axis=1))
    for name, values in {"mean RMSE": sizes[draws].mean(axis=1), "cRMSE 20%": tail}.items():
        assert [scores[name].low, scores[name].high] == approx(np.percentile(values, [2.5, 97.5]), rel=0.03)


def test_pairing_shows_a_small_steady_gain_that_overlapping_intervals_hide(sweep):
    for fold in range(1, 7):
        sweep.storm("mse", fold, 10 * fold)
        sweep.storm("paris", fold, 10 * fold - 1)
        sweep.storm("focal", fold, 10 * fold + (-1) ** fold * 5)
    study = sweep.study()
    paris, mse, focal = study.variants

    assert score(study, paris)["mean RMSE"].high > score(study, mse)["mean RMSE"].value
    gain, noise = difference(study, paris)["mean RMSE"], difference(study, focal)["mean RMSE"]
    assert gain.value == approx(-1)
    assert gain.low == approx(-1)
    assert gain.high == approx(-1)
    assert gain.clear
    assert noise.low < 0 < noise.high
    assert not noise.clear
    assert not difference(study, paris)["cRMSE 1%"].clear  # that tail lies in three storms
    assert difference(study, mse) == {}


def test_differences_use_only_common_folds_and_few_storms_prove_nothing(sweep):
    for fold, error in {1: 10, 2: 20, 3: 90}.items():
        sweep.storm("mse", fold, error)
    for fold, error in {1: 8, 2: 16, 4: 1}.items():
        sweep.storm("paris", fold, error)
    study = sweep.study()
    change = difference(study, study.variants[0])["mean RMSE"]
    assert change.value == approx(-3)
    assert change.low == approx(-4)
    assert change.high == approx(-2)
    assert not change.clear


def test_seeds_are_scored_apart_and_one_storm_has_no_interval(sweep):
    for seed, error in enumerate([10, -20, 30]):
        sweep.storm("mse", 1, error, seed=seed)
    study = sweep.study()
    for estimate in score(study, study.baseline).values():
        assert (estimate.value, estimate.spread) == approx((20, 10))
        assert np.isnan(estimate.low)


def test_a_difference_pairs_seeds_only_if_they_are_the_same(sweep):
    for seed, (mse, paris) in enumerate([(10, 9), (20, 18), (30, 27)]):
        sweep.storm("mse", 1, mse, seed=seed)
        sweep.storm("paris", 1, paris, seed=seed)
    sweep.storm("ridge", 1, 25)
    study = sweep.study()
    paris, ridge = (difference(study, variant)["mean RMSE"] for variant in study.variants[::2])
    assert (paris.value, paris.spread, ridge.value, ridge.spread) == approx((-2, 1, 5, np.nan), nan_ok=True)


@pytest.mark.parametrize(("side", "tail"), [("low", range(10)), ("high", range(90, 100)), ("both", range(-5, 5))])
def test_a_table_follows_its_rare_side(sweep, side, tail):
    truth = np.arange(100.0)
    sweep.table("mse", 1, truth, truth / 10, side=side, columns={"relevance": truth / 100})
    study = sweep.study()
    scores = score(study, study.baseline)
    assert scores["cRMSE 10%"].value == approx(root_mean_square(truth[list(tail)] / 10))
    assert scores["SERA"].value == approx((99 * 100 / 2) ** 2 / 1e4)  # the sum of cubes


def test_bundled_rows_give_the_textbook_interval_and_groups_a_wider_one(sweep):
    random = np.random.default_rng(3)
    truth, group = random.normal(size=5000), np.arange(5000) // 500
    sweep.table("mse", 1, truth, random.normal(size=5000))
    sweep.table("mse", 1, truth, 0.2 * group, columns={"group": group}, data="shops.csv", data_fingerprint="g")
    rows, groups = (score(study, study.baseline)["mean RMSE"] for study in sweep.studies())
    assert rows.high - rows.low == approx(2 * 1.96 / np.sqrt(2 * 5000), rel=0.1)
    assert groups.high - groups.low > 0.5
