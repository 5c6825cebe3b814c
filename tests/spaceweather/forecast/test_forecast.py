"""The forecaster on simulated storms: causal, blind to Dst where it says so, and saved whole."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hydra import compose, initialize_config_dir
from hydra.utils import instantiate

from paris_lightning.cli.launch import CONF, main
from paris_lightning.contracts import Context, Monitor, Rows
from paris_lightning.predict import predict
from paris_lightning.report.__main__ import main as report
from paris_lightning.runs import folder, writing
from paris_lightning.spaceweather import physics
from paris_lightning.spaceweather.files.omni2 import POSITIONS
from paris_lightning.spaceweather.forecast.level import LevelCorrection
from paris_lightning.spaceweather.forecast.reservoirs import Reservoirs
from paris_lightning.spaceweather.gaps import GapModel
from paris_lightning.spaceweather.inputs import Inputs
from paris_lightning.spaceweather.lead_in import LeadIn
from paris_lightning.spaceweather.series import FILL_VALUES
from paris_lightning.spaceweather.simulator import simulate
from paris_lightning.spaceweather.sources import Synthetic
from paris_lightning.spaceweather.storms import find_peaks

SMALL = "data=synthetic data.years=2 data.storms=30 model.ensemble_size=2 trainer.max_epochs=2 method.steps=40"
BASE_ALONE = "experiment=forecast method.residual=none method.head=null method.rotations=1 method.steps=5"
"""The cheapest forecaster, for tests of which rows train."""


def trained(run, settings, fold=2, series=None):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = compose("config", f"{SMALL} method.rotations=2 {settings}".split())
    source = instantiate(config.data, _convert_="all")
    if series is not None:
        source.series = lambda _: series
    dataset = source.load(fold, Monitor())
    fit = instantiate(config.method, _convert_="all").fit(dataset.train, dataset.val, Context())
    metrics, predictions = writing.write_results(run, fit, dataset, 0.9)
    folder.write_metrics(run, metrics)
    return run, metrics, predictions


@pytest.fixture(scope="module")
def forecast(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("forecast"), "experiment=forecast")


@pytest.fixture(scope="module")
def operational(tmp_path_factory):
    settings = "experiment=operational horizon=3 method.residual=paris cycles.max_pruned=0.05"
    return trained(tmp_path_factory.mktemp("operational"), settings)


def forecasts(run, series, file):
    words = np.zeros((len(series), 55))
    words[:, :3] = np.column_stack([series.index.year, series.index.day_of_year, series.index.hour])
    for name, position in POSITIONS.items():
        words[:, position] = series[name].fillna(FILL_VALUES[name])
    np.savetxt(file, words, "%g")
    return predict(run, file)[0].drop(columns="y_true", errors="ignore").set_index("time")


@pytest.fixture(scope="module")
def every(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("every"), "experiment=operational horizon=all trainer.max_epochs=9")


@pytest.fixture
def wind():
    series = simulate(1, 5)[:400].copy()
    series.iloc[190:215, [4, 5]] = np.nan  # a plasma gap across the hour from which the tests change the data
    return series


@pytest.mark.slow
@pytest.mark.parametrize(("name", "horizon"), [("forecast", 1), ("operational", 3)])
def test_later_data_change_no_earlier_forecast(name, horizon, wind, request, tmp_path):
    run, changed = request.getfixturevalue(name)[0], wind.copy()
    changed.iloc[200:] = simulate(1, 6)[200:400].to_numpy()
    before, after = (forecasts(run, series, tmp_path / "wind.dat") for series in (wind, changed))
    last = wind.index[199 + horizon]
    pd.testing.assert_frame_equal(before[:last], after[:last], check_exact=True)
    assert before["y_pred"][last:].iloc[1] != after["y_pred"][last:].iloc[1]
    assert before["filled"][wind.index[190 + horizon] :][:25].all()
    assert before.index[-1] == wind.index[-1] + pd.Timedelta(hours=horizon)


def test_forecast_never_reads_dst_and_operational_needs_it(forecast, operational, wind, tmp_path):
    blank, file = wind.assign(dst=np.nan), tmp_path / "wind.dat"
    pd.testing.assert_frame_equal(forecasts(forecast[0], wind, file), forecasts(forecast[0], blank, file))
    with pytest.raises(ValueError, match="lacks Dst"):
        forecasts(operational[0], blank, file)


@pytest.mark.parametrize("name", ["forecast", "operational"])
def test_predict_reproduces_the_test_storm_with_its_intervals(name, request, tmp_path):
    run, metrics, predictions = request.getfixturevalue(name)
    columns = ["y_pred", "y_std", "y_low", "y_high"]
    again = forecasts(run, simulate(2, 0), tmp_path / "wind.dat").loc[predictions["time"]]
    np.testing.assert_allclose(again[columns], predictions[columns], atol=1e-2)
    assert metrics["test/rmse"] < 0.55 * predictions["y_true"].std()


TUNABLE = (
    *("GAP_FACTOR", "STORM_DEPTH", "STORM_TRANSITION", "AVERAGING_HOURS", "PERSISTENT_SHARE", "DECAY_HOURS"),
    *("RELAXATION_HOURS", "LIMITS", "SAMPLE_HOURS", "REPEATS", "RING_HOURS", "BASES", "MEMORY", "NEARLY_LINEAR_WARP"),
    *("MAX_FIELD_GAP", "MAX_PLASMA_GAP", "MAX_DST_GAP", "BASELINE_HALF_LIFE", "TYPICAL_STEP", "MAX_DIURNAL_STEP"),
)


@pytest.mark.parametrize("name", ["forecast", "operational", "every", "format_3"])
def test_a_stored_model_reads_no_tunable_constant(name, wind, request, monkeypatch, tmp_path):
    released = Path(__file__).parents[2] / "released/stored_3/runs/storms_operational"
    run = released if name == "format_3" else request.getfixturevalue(name)[0]
    wind.iloc[100:103, :4] = np.nan
    before = forecasts(run, wind, tmp_path / "wind.dat")
    modules = [module for path, module in sys.modules.items() if path.startswith("paris_lightning.spaceweather.")]
    for constant in TUNABLE:
        holders = [module for module in modules if constant in vars(module)]
        assert holders, constant
        for module in holders:
            monkeypatch.delattr(module, constant)
    pd.testing.assert_frame_equal(forecasts(run, wind, tmp_path / "wind.dat"), before, check_exact=True)


def test_stored_forecasters_predict_without_torch(forecast, every, wind, omni, tmp_path):
    script = (
        "import sys; from pathlib import Path; from paris_lightning.predict import predict\n"
        "for run in sys.argv[2:]: predict(Path(run), Path(sys.argv[1]))\n"
        "assert 'torch' not in sys.modules"
    )
    file = omni.listing(wind, tmp_path / "wind.lst")
    subprocess.run([sys.executable, "-c", script, file, forecast[0], every[0]], check=True)


def test_every_horizon_has_a_line_that_no_later_hour_changes(every, wind, tmp_path):
    changed = wind.copy()
    changed.iloc[200:] = simulate(1, 6)[200:400].to_numpy()
    before, after = (forecasts(every[0], series, tmp_path / "wind.dat") for series in (wind, changed))
    issued = before.index - pd.to_timedelta(before["horizon"].to_numpy(), unit="h")
    assert list(before["horizon"][:7]) == [1, 2, 3, 4, 5, 6, 1]
    assert list(issued[::6]) == list(wind.index[5:])
    pd.testing.assert_frame_equal(before[issued < wind.index[200]], after[issued < wind.index[200]], check_exact=True)
    assert (before["y_pred"] != after["y_pred"])[issued == wind.index[200]].all()


def test_the_intervals_hold_on_every_hour_of_another_year(every, tmp_path):
    series = simulate(1, 9)
    table = forecasts(every[0], series, tmp_path / "wind.dat").join(series["dst"], how="inner")
    for ahead, rows in table.groupby("horizon"):
        assert rows["dst"].between(rows["y_low"], rows["y_high"]).mean() == pytest.approx(0.9, abs=0.04)
        assert (rows["y_pred"] - rows["dst"]).std() < series["dst"].diff(ahead).std()
    assert (table["y_low"] % 1 != 0).all()


def test_the_forecast_follows_the_baseline_of_the_series_that_it_is_given(every, wind, tmp_path):
    plain, shifted = (forecasts(every[0], wind.assign(dst=wind["dst"] + by), tmp_path / "wind.dat") for by in (0, 10))
    columns = ["y_pred", "y_low", "y_high", "y_mean"]
    np.testing.assert_allclose(shifted[columns], plain[columns] + 10, atol=0.02)


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_run_of_every_horizon_is_reported_as_six(every, call, tmp_path):
    settings = f"{SMALL} method.rotations=1 method.steps=2 experiment=operational horizon=all logger=none".split()
    outcome = call(main, *settings, f"hydra.run.dir={tmp_path / 'run'}")
    assert "6 h ahead" in outcome.out
    assert call(report, tmp_path / "run").code == 0
    errors = pd.read_csv(tmp_path / "run/predictions.csv").eval("e = (y_pred - y_true) ** 2").groupby("horizon")["e"]
    reported = pd.concat(map(pd.read_csv, (tmp_path / "run/report").rglob("comparison.csv")))["mean RMSE"]
    np.testing.assert_allclose(sorted(reported), sorted(errors.mean() ** 0.5))
    for other in (["method=ridge"], ["experiment=operational", "method.residual=mse"]):
        refusal = call(main, *settings[:3], *other, "horizon=all", "logger=none", f"hydra.run.dir={tmp_path / 'no'}")
        assert "horizon=all needs" in refusal.refusal()


@pytest.mark.parametrize("density", [0.4, np.nan])
def test_weeks_of_too_low_a_density_are_a_gap_that_is_bridged(forecast, density, tmp_path):
    series = simulate(1, 5)[:400]
    plain, blind = (
        forecasts(forecast[0], given, tmp_path / "wind.dat") for given in (series, series.assign(density=density))
    )
    assert blind.index.equals(plain.index)
    assert blind["filled"].all()
    assert (blind["y_pred"] - plain["y_pred"]).std() < 0.5 * plain["y_pred"].std()
    other = forecasts(forecast[0], series.assign(density=0.8), tmp_path / "wind.dat")
    pd.testing.assert_frame_equal(blind, other)


@pytest.mark.slow
def test_with_past_dst_the_test_storm_teaches_nothing(every, tmp_path):
    series, tested = simulate(2, 0), every[2]
    series.loc[tested["time"][tested["phase"] != 0].unique(), "dst"] += 3
    trained(tmp_path, "experiment=operational horizon=all trainer.max_epochs=9", series=series)
    other = (forecasts(run, simulate(1, 5)[:50], tmp_path / "wind.dat") for run in (tmp_path, every[0]))
    pd.testing.assert_frame_equal(*other)


def test_the_test_storms_dst_changes_no_prediction(forecast, tmp_path):
    series, expected = simulate(2, 0), forecast[2]
    series.loc[expected["time"][expected["phase"] != 0], "dst"] += 3
    changed = trained(tmp_path, "experiment=forecast", series=series)[2]
    assert not changed["y_true"].equals(expected["y_true"])
    pd.testing.assert_frame_equal(changed.drop(columns="y_true"), expected.drop(columns="y_true"))


def test_dst_in_and_just_after_a_gap_teaches_nothing(tmp_path):
    series = simulate(2, 0)
    peak = find_peaks(series["dst"].to_numpy(), 30)[24]
    series.iloc[peak + 5 : peak + 15, [4, 5]] = np.nan

    def predictions(hours):
        changed = series.copy()
        changed.loc[series.index[peak + hours], "dst"] += 3
        return trained(tmp_path, BASE_ALONE, series=changed)[2]["y_pred"]

    plain = predictions(np.arange(0))
    assert predictions(np.arange(8, 37)).equals(plain)
    assert not predictions(np.arange(37, 40)).equals(plain)


def test_fold_all_uses_every_storm(tmp_path, wind):
    _, metrics, _ = trained(tmp_path, "experiment=forecast method.residual=none method.steps=2", fold="all")
    assert metrics["n_train"] > 30 * 172
    assert (metrics["n_val"], metrics["n_test"]) == (21 * 172, 0)
    assert len(forecasts(tmp_path, wind, tmp_path / "wind.dat")) == 398


def test_every_hour_trains_but_those_near_a_storm_that_is_held_out():
    source = Synthetic(years=2, seed=0, storms=30, inputs=Inputs(), val_to_train=0.0, every_hour=True)
    dataset, series = source.load(2, Monitor()), source.series(Monitor())
    held = pd.concat([dataset.val.info, dataset.test.info])["time"]
    near = pd.Series(series.index.isin(held), series.index).rolling(2 * 72 + 1, min_periods=1, center=True).max() > 0
    info = dataset.train.info
    assert set(info["time"][info["storm"] == 0]) == set(series.index[~near][80:]) - set(info["time"][info["storm"] > 0])
    np.testing.assert_array_equal(dataset.train.y, series["dst"][info["time"]])


def test_a_steady_error_shifts_only_the_later_hours_and_fades():
    def hours(start, count, storm=0):
        info = pd.DataFrame({"time": pd.date_range(start, periods=count, freq="h"), "storm": storm})
        return Rows(np.zeros((count, 1)), np.full(count, -10.0), info)

    def zeros(rows):
        return np.zeros(len(rows))

    year, later = hours("2001", 8760), hours("2002", 8760)
    level = LevelCorrection.fit(year, zeros)
    assert not level.at(year).any()
    np.testing.assert_allclose(level.at(later)[[0, 270 * 24]], [-7, -7 / np.e], rtol=0.01)
    assert not LevelCorrection.fit(hours("2001", 8760, storm=1), zeros).at(later).any()


def test_a_stored_forecaster_follows_a_level_that_moved_at_the_end_of_its_data(tmp_path):
    series, means = simulate(3, 0), []
    for shift in (0, 20):
        known = series[:-2000].copy()
        known.loc[known.index[-1500:], "dst"] += shift
        (run := tmp_path / str(shift)).mkdir()
        trained(run, "experiment=forecast method.residual=none method.head=null method.rotations=1", "all", known)
        means.append(forecasts(run, series[-2000:-1500], tmp_path / "omni2_2003.dat")["y_pred"].mean())
    assert 8 < means[1] - means[0] < 20


def test_a_short_history_starts_from_the_usual_wind():
    series = simulate(1, 0)
    started = LeadIn.fit(series).before(series[:10])
    assert (started.index == pd.date_range(end=series.index[9], periods=len(started), freq="h")).all()
    for hours in (30, 600):
        level = physics.decaying_average(physics.newell(started), hours, 0.0)[-11]
        assert level == pytest.approx(physics.newell(series).mean(), rel=0.15)


def test_the_reservoirs_gradient_equals_finite_differences():
    torch.manual_seed(0)
    inputs = [torch.rand(shape, dtype=torch.float64, requires_grad=True) for shape in [(2, 9, 3), (2, 9, 3), (3,)]]
    assert torch.autograd.gradcheck(Reservoirs.apply, inputs)


def test_coupling_and_averages_equal_their_closed_forms():
    wind = pd.DataFrame({"speed": 1000.0, "by": [0, 8, 0.0], "bz": [-8, 0, 8.0]})
    np.testing.assert_allclose(physics.newell(wind), [4, 4 * 2 ** (-4 / 3), 0], atol=1e-12)
    np.testing.assert_allclose(physics.decaying_average(np.ones(5), 2, 3.0), 1 + 2 * np.exp(-np.arange(1, 6) / 2))


def test_in_a_gap_speed_follows_the_field_and_the_last_departure_fades():
    series = simulate(1, 0)
    series["speed"] = law = 300 * series["b"] ** 0.3
    model, gappy = GapModel.fit(series, np.arange(5000)), series.copy()
    gappy.loc[series.index[-49], "speed"] *= 1.5
    gappy.loc[series.index[-48:], "speed"] = np.nan
    filled = model.fill(gappy)[list(gappy)]
    pd.testing.assert_frame_equal(filled[:-48], gappy[:-48])
    np.testing.assert_allclose(filled["speed"][-48:], law[-48:] * 1.5 ** np.exp(-np.arange(1, 49) / 24), rtol=1e-6)
