"""The benchmark's storms, inputs and folds, and the simulator."""

import gzip
import math

import numpy as np
import pandas as pd
import pytest

from paris_lightning.contracts import Monitor, Rows
from paris_lightning.spaceweather import physics
from paris_lightning.spaceweather.inputs import Inputs
from paris_lightning.spaceweather.simulator import simulate
from paris_lightning.spaceweather.sources import Omni, Synthetic
from paris_lightning.spaceweather.storms import find_peaks, fold_storms


@pytest.fixture(scope="module")
def benchmark(real_data):
    years = {"first_year": 1998, "last_year": 2018, "url": "http://127.0.0.1", "timeout": 1, "retries": 0}
    source = Omni(path=real_data / "omni", **years, storms=100, inputs=Inputs(), val_to_train=0)
    series = source.series(Monitor())
    source.series = lambda monitor: series
    return source


def test_the_storms_are_those_of_an_independent_implementation(benchmark, real_data):
    expected = pd.read_csv(real_data / "storms.csv", parse_dates=["peak_time"])
    data = benchmark.load(1, Monitor())
    rows = Rows.joined([data.test, data.val, data.train])
    peaks = rows[np.flatnonzero(rows.info["phase"] == 0)]
    assert peaks.info["storm"].tolist() == expected["rank"].tolist()
    assert peaks.info["time"].tolist() == expected["peak_time"].dt.tz_localize(None).tolist()
    assert peaks.y.tolist() == expected["peak_dst"].tolist()
    assert rows.y.sum() == -675_625
    assert sorted(rows.y)[:5] == [-422, -422, -413, -405, -396]
    assert data.notes[0].startswith(f"{expected['hours_with_gaps'].sum()} of 17,800 input hours had a gap")


def test_every_fold_has_the_papers_sizes_and_its_own_test_storm(benchmark):
    for fold in range(1, 21):
        data = benchmark.load(fold, Monitor())
        assert [part.x.shape for part in (data.train, data.val, data.test)] == [(13_588, 56), (3_440, 56), (172, 56)]
        assert set(data.test.info["storm"]) == {fold}
        assert set(data.val.info["storm"]) == set(range(1, 22)) - {fold}
        assert data.fingerprint == "9adba7a87d06265c"  # finished runs are recognised by it


def test_a_rows_inputs_are_the_seven_records_before_it(benchmark, real_data):
    data = benchmark.load(1, Monitor())
    time, inputs = data.test.info["time"][72], data.test.x[72] * data.recipe.scale + data.recipe.mean
    lines = gzip.decompress((real_data / f"omni/omni2_{time.year}.dat.gz").read_bytes()).splitlines()
    target, expected = (time.day_of_year - 1) * 24 + time.hour, []
    for hour in range(target - 1, target - 8, -1):
        word = [None, *map(float, lines[hour].split())]
        tilt = 23.44 * math.cos(math.tau * (word[2] - 172) / 365.25) + 10.3 * math.cos(math.tau * (word[3] - 16.8) / 24)
        expected += [word[13], word[16], word[17], word[9], word[24], word[25], tilt, hour]
    np.testing.assert_allclose(inputs, expected, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_peaks_follow_the_rule_word_for_word(seed):
    dst = np.random.default_rng(seed).integers(-60, 0, 5000).astype(float)  # full of ties
    dst[:200] = dst[-200:] = 1
    peaks = []
    for hour in sorted(range(200, 4800), key=lambda hour: (dst[hour], hour)):
        if dst[hour] == dst[hour - 24 : hour + 25].min() and all(abs(hour - peak) >= 179 for peak in peaks):
            peaks.append(hour)
    assert find_peaks(dst, 15).tolist() == peaks[:15]


@pytest.mark.parametrize(("gap", "found"), [(427, True), (428, False), (599, False), (600, True)])
def test_a_storm_with_a_missing_target_is_passed_over(gap, found):
    dst = np.abs(np.arange(1000.0) - 500)
    dst[gap] = np.nan
    assert (500 in find_peaks(dst, 1)) == found


def test_half_of_the_validation_storms_can_train_instead():
    train, val, test = fold_storms(3, 100, 0.5)
    assert val.tolist() == [1, 4, 6, 8, 10, 12, 14, 16, 18, 20]
    assert test.tolist() == [3]
    assert sorted([*train, *val, *test]) == list(range(1, 101))


def test_gaps_are_filled_from_earlier_hours_only(omni):
    series = omni.random(10)
    series.iloc[4:7, series.columns.get_loc("speed")] = np.nan
    speeds = Inputs(history=1).table(series, np.arange(10))[:, 5]
    assert speeds.tolist() == series["speed"].iloc[[0, 1, 2, 3, 3, 3, 3, 7, 8, 9]].tolist()


def test_scaling_comes_from_the_training_rows_alone():
    data = Synthetic(years=3, seed=0, storms=30, inputs=Inputs(), val_to_train=0).load(1, Monitor())
    np.testing.assert_allclose(data.train.x.mean(0), 0, atol=1e-4)
    np.testing.assert_allclose(data.train.x.std(0), 1, atol=1e-4)


def test_a_steady_wind_drives_the_ring_current_to_its_balance():
    wind = pd.DataFrame({"bz": [-10.0] * 300, "speed": 500.0, "density": 8.0})  # VBs = 5 mV/m, P = 4 nPa
    balance = -4.4 * (5 - 0.49) * 2.4 * math.exp(9.74 / 9.69)
    assert physics.obrien_dst(wind)[-1] == pytest.approx(balance + 7.26 * 2 - 11)


def test_the_simulator_is_seeded_and_has_a_long_low_tail():
    series = simulate(5, seed=0)
    assert series.equals(simulate(5, seed=0))
    assert not series.equals(simulate(5, seed=1))
    dst = series["dst"]
    assert -30 < dst.median() < 0
    assert dst.skew() < -1.5
    assert -700 < dst.min() < -200
