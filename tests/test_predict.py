"""`predict`, against the run's own predictions and against gaps counted by hand."""

import functools
import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest

from paris_lightning import predict as command
from paris_lightning.cli.launch import main
from paris_lightning.spaceweather.simulator import simulate

WIND = ["bx", "by", "bz", "b", "density", "speed"]


@pytest.fixture(scope="module")
def run(train, tmp_path_factory):
    @functools.cache
    def folder(method):
        made = tmp_path_factory.mktemp(method)
        assert train(made, f"method={method}").code == 0
        return made

    return folder


@pytest.fixture
def predict(call, tmp_path):
    def forecast(folder, source):
        outcome = call(command.main, folder, source, "--output", tmp_path / "résultats/out.csv")
        assert outcome.code == 0
        assert outcome.err == ""
        return pd.read_csv(tmp_path / "résultats/out.csv"), outcome.out

    return forecast


@pytest.fixture
def listing(omni, tmp_path):
    return omni.listing(omni.random(30), tmp_path / "wind.lst")


def hours(table):
    """The forecast hours, counted from the first record of `omni.random`."""
    return ((pd.to_datetime(table["time"]) - pd.Timestamp("2004-02-27")) // pd.Timedelta(hours=1)).tolist()


def assert_reproduces(table, folder, key, columns=("y_true", "y_pred", "y_std")):
    expected = pd.read_csv(folder / "predictions.csv").set_index(key)[list(columns)]
    pd.testing.assert_frame_equal(table.set_index(key).loc[expected.index, expected.columns], expected, atol=1e-3)


@pytest.mark.parametrize("method", ["paris", "smogn", "xgboost", "ridge", "persistence", "obrien"])
def test_a_runs_own_test_storm_is_reproduced(run, predict, omni, tmp_path, method):
    time = pd.to_datetime(pd.read_csv(run(method) / "predictions.csv")["time"])
    series = simulate(3, 0)[time.min() - pd.Timedelta(days=30) : time.max()]
    (tmp_path / "storm.csv").write_text(omni.cdaweb(series))
    table, out = predict(run(method), tmp_path / "storm.csv")
    assert_reproduces(table, run(method), "time")
    assert table["simulated"].all()
    assert "SIMULATED" in out


@pytest.mark.parametrize("method", ["paris", "xgboost"])
def test_a_tables_own_test_rows_are_reproduced_from_columns_in_another_order(call, predict, tmp_path, method):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"area": rng.normal(80, 20, 300).round(1), "town": rng.choice(["Ay", "Eu", "Oz"], 300)})
    frame["price"] = (np.exp(frame["area"] / 30) + 5 * (frame["town"] == "Eu") + rng.random(300)).round(2)
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame[["price", "town", "area"]].to_csv(tmp_path / "b.csv", index=False)
    data = ["data=table", f"data.path={tmp_path / 'a.csv'}", "data.target=price", f"hydra.run.dir={tmp_path / 'run'}"]
    assert call(main, "experiment=quick", "logger=none", f"method={method}", *data).code == 0
    table, _ = predict(tmp_path / "run", tmp_path / "b.csv")
    assert table["row"].tolist() == list(range(300))
    assert "simulated" not in table
    assert_reproduces(table, tmp_path / "run", "row")


@pytest.mark.slow
def test_a_model_trained_on_omni_forecasts_july_2000_from_the_listing(call, predict, real_data, tmp_path):
    storms, folder = pd.read_csv(real_data / "storms.csv"), tmp_path / "run"
    fold = storms["rank"][storms["peak_time"].str.startswith("2000-07-16")].item()
    data = ["data=omni", f"data.path={real_data / 'omni'}", f"fold={fold}", f"hydra.run.dir={folder}"]
    assert call(main, "experiment=quick", "logger=none", *data).code == 0
    table, out = predict(folder, real_data / "exports/omni_july2000.lst")
    assert table["time"].iloc[[0, -1]].tolist() == ["2000-07-10T07:00", "2000-07-21T00:00"]
    assert len(table) == 258
    assert_reproduces(table, folder, "time", ["y_pred", "y_std"])  # the listing has another revision of Dst
    assert table["y_pred"].min() < -200
    assert table["y_pred"].corr(table["y_true"]) > 0.8
    assert "SIMULATED" not in out
    assert (
        "lacks Bx, By (GSM), Bz (GSM)," in call(command.main, folder, real_data / "exports/cdaweb_2019.csv").refusal()
    )


def test_every_kind_of_file_gives_the_same_forecast_with_or_without_dst(run, predict, omni, tmp_path):
    series = omni.random(30)
    (tmp_path / "omni2_2004.dat").write_text(omni.yearly(series))
    (tmp_path / "wind.csv").write_text(omni.cdaweb(series, WIND))
    sources = [tmp_path / "omni2_2004.dat", tmp_path / "wind.csv", omni.listing(series, tmp_path / "wind.lst", WIND)]
    first, *others = (predict(run("ridge"), source)[0] for source in sources)
    assert hours(first) == list(range(7, 31))
    np.testing.assert_array_equal(first["y_true"], [*series["dst"][7:], np.nan])
    assert all(table.equals(first.drop(columns="y_true")) for table in others)


@pytest.mark.parametrize(
    ("column", "length", "lost"),
    [("bz", 3, []), ("bz", 4, range(24, 31)), ("speed", 72, []), ("density", 74, range(93, 101)), ("dst", 80, [])],
)
def test_short_gaps_are_bridged_and_hours_after_long_ones_are_counted(
    run, predict, omni, tmp_path, column, length, lost
):
    series = omni.random(120)
    series.loc[series.index[20 : 20 + length], column] = np.nan
    table, out = predict(run("ridge"), omni.listing(series, tmp_path / "gap.lst"))
    assert hours(table) == [hour for hour in range(7, 121) if hour not in lost]
    assert f"Left out {len(lost)} hours" in out if lost else "Left out" not in out
    bridged, _ = predict(run("ridge"), omni.listing(series.ffill(), tmp_path / "held.lst"))
    assert table["y_pred"].tolist() == pytest.approx(bridged["y_pred"][bridged["time"].isin(table["time"])].tolist())


def test_absent_lines_are_a_gap_and_nothing_is_invented_before_the_first_measurement(run, predict, omni, tmp_path):
    series = omni.random(50)
    series.loc[series.index[:2], "speed"] = np.nan
    table, _ = predict(run("ridge"), omni.listing(series.drop(series.index[20:30]), tmp_path / "gap.lst"))
    assert hours(table) == [*range(9, 24), *range(37, 51)]


def test_persistence_needs_the_dst_of_the_hour_before(run, predict, call, omni, tmp_path):
    series = omni.random(30)
    series.loc[series.index[15], "dst"] = np.nan
    table, out = predict(run("persistence"), omni.listing(series, tmp_path / "a.lst"))
    assert 16 not in hours(table)
    assert "1 after an hour without Dst" in out
    assert table["y_pred"].tolist() == [series["dst"].iloc[hour - 1] for hour in hours(table)]
    assert (
        "lacks Dst" in call(command.main, run("persistence"), omni.listing(series, tmp_path / "b.lst", WIND)).refusal()
    )


def test_input_that_gives_no_forecast_is_refused(run, call, omni, tmp_path):
    def refusal(series, columns=None):
        return call(command.main, run("ridge"), omni.listing(series, tmp_path / "a.lst", columns)).refusal()

    assert "lacks By (GSM), Bz (GSM)" in refusal(omni.random(30), ["bx", "by_gse", "bz_gse", "b", "density", "speed"])
    assert "holds 6 hours, and a forecast needs 7" in refusal(omni.random(6))
    assert "too many gaps" in refusal(omni.random(240)[::24])


def test_without_an_output_file_only_csv_is_printed(run, call, listing):
    outcome = call(command.main, run("ridge"), listing)
    assert len(pd.read_csv(io.StringIO(outcome.out))) == 24
    assert "Read 30 hours" in outcome.err


def test_the_input_and_the_run_are_never_overwritten(run, call, listing, tmp_path):
    (tmp_path / "link.csv").symlink_to(listing)
    own = run("ridge") / "predictions.csv"
    for source, output in [
        (listing, listing),
        (listing, "wind.fmt"),
        (listing, "link.csv"),
        (tmp_path, listing),
        (listing, own),
    ]:
        before = (tmp_path / output).read_bytes()
        assert "another name" in call(command.main, run("ridge"), source, "--output", tmp_path / output).refusal()
        assert (tmp_path / output).read_bytes() == before


@pytest.mark.parametrize("name", ["metrics.json", "model.json"])
def test_a_newer_format_is_refused(run, call, listing, tmp_path, name):
    file = shutil.copytree(run("ridge"), tmp_path / "run") / name
    file.write_text(json.dumps({**json.loads(file.read_text()), "format_version": 99}))
    assert "format version 99" in call(command.main, file.parent, listing).refusal()


def test_a_folder_that_is_no_finished_run_is_refused(run, call, listing, tmp_path):
    assert "is not a folder" in call(command.main, tmp_path / "absent", listing).refusal()
    folder = shutil.copytree(run("ridge"), tmp_path / "sweep/job")
    assert f"such as {folder}" in call(command.main, folder.parent, listing).refusal()
    (folder / "metrics.json").unlink()
    assert "no finished run" in call(command.main, folder, listing).refusal()


def test_loading_a_run_executes_no_code_from_it(run, call, listing, tmp_path):
    import torch

    class MakesAFile:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    folder = shutil.copytree(run("paris"), tmp_path / "run")
    torch.save({"format_version": 1, "kind": MakesAFile()}, folder / "model.ckpt")
    assert "holds more than a model" in call(command.main, folder, listing).refusal()
    assert not (tmp_path / "ran").exists()
