"""NOAA's feeds, written here from their descriptions: as files, and from a server on loopback."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from paris_lightning import predict
from paris_lightning.basics.files import write_picture
from paris_lightning.errors import UserError
from paris_lightning.spaceweather.files import download, live
from paris_lightning.spaceweather.files.loading import read_any
from paris_lightning.spaceweather.forecast import outlook
from paris_lightning.spaceweather.series import DRIVERS
from paris_lightning.spaceweather.simulator import simulate

HOURS = simulate(1, 3)[500:740].assign(speed=500.0)
DELAY = pd.Timedelta(minutes=50)  # 1.5 million km at that speed
FIELD = {"bx": "bx_gsm", "by": "by_gsm", "bz": "bz_gsm", "b": "bt"}


def minutes(first=0, last=48, extra=20):
    """Those hours by the minute and `extra` more, labelled by when they were measured."""
    arrival = pd.date_range(HOURS.index[first], periods=(last - first) * 60 + extra, freq="min")
    table = HOURS.loc[arrival.floor("h"), DRIVERS].reset_index(drop=True)
    return table.assign(time_tag=arrival - DELAY, propagated_time_tag=arrival)


def encoded(table, form):
    stamp = {"strings": "%Y-%m-%d %H:%M:%S.000", "numbers": "%Y-%m-%dT%H:%M:%SZ", "objects": "%Y-%m-%dT%H:%M:%S"}[form]
    table = table.assign(**{name: table[name].dt.strftime(stamp) for name in table if name.endswith("time_tag")})
    if form == "objects":
        return table.to_json(orient="records")
    cells = json.loads((table.astype(str) if form == "strings" else table).to_json(orient="values"))
    return json.dumps([list(table), *cells])


def propagated(table, form="numbers"):
    return encoded(table.rename(columns={"b": "bt"}), form)


def dst(first=0, last=49, form="objects"):
    return encoded(HOURS["dst"][first:last].rename_axis("time_tag").reset_index(), form)


def rtsw(table):
    other = table.assign(active=False, **dict.fromkeys(set(table) - {"time_tag"}, 123.0))
    return encoded(pd.concat([table.assign(active=True), other]).sort_values("time_tag", ascending=False), "objects")


def files(kind, table):
    mag, plasma = table[["time_tag", *FIELD]].rename(columns=FIELD), table[["time_tag", "density", "speed"]]
    if kind == "pair":
        return {"mag.json": encoded(mag, "strings"), "plasma.txt": encoded(plasma[::2], "strings")}
    if kind == "rtsw":
        wind = plasma.rename(columns={"density": "proton_density", "speed": "proton_speed"})
        return {"mag.json": rtsw(mag.assign(bz_gse=9.0)), "wind.json": rtsw(wind)}
    return {"wind.json": propagated(table, kind)}


def read(folder, contents):
    for name, text in contents.items():
        (folder / name).write_text(text)
    return read_any(folder)


@pytest.mark.parametrize("kind", ["strings", "numbers", "pair", "rtsw"])
def test_every_layout_gives_the_hours_at_the_earth_and_no_unfinished_one(kind, tmp_path):
    contents = files(kind, minutes()) | {"dst.json": dst(last=48, form="strings" if kind == "pair" else "objects")}
    series, notes = read(tmp_path, contents)
    expected = HOURS[:48].copy()
    expected.loc[expected.index[-1], "dst"] = np.nan  # it was not over when the wind was last measured
    pd.testing.assert_frame_equal(series[list(expected)], expected, check_freq=False)
    assert "unfinished hour" in " ".join(notes)


def test_stand_ins_and_thin_hours_are_gaps_and_arrivals_may_step_back(tmp_path):
    table = minutes()
    table.loc[60:70, "density"], table.loc[75:80, "bz"], table.loc[85:90, "by"] = 0, -9999, np.nan
    table.loc[200:205, "propagated_time_tag"] = table["propagated_time_tag"][190]
    series = read(tmp_path, files("numbers", table.drop(range(300, 355))))[0]
    assert series.iloc[5].isna().all()
    np.testing.assert_allclose(series[DRIVERS].dropna(), HOURS[DRIVERS][:48].drop(HOURS.index[5]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *[("", "is empty"), ("[]", "no records"), ('[["time_tag","bt"]]', "no records"), ("<html>", "not JSON")],
        *[(dst()[:-30], "cut off"), ('{"error":1}', "not a list"), ('[{"time_tag":"2026-01-01","kp":3}]', "none of")],
        *[('[["time_tag","bt"],["2026-01-01"]]', "do not fit"), ('[{"time_tag":"noon","bt":3}]', "not a time")],
        *[('[{"time_tag":"2026-01-01","bt":"x"}]', "not a number"), (propagated(minutes(0, 0)), "no finished hour")],
    ],
    ids=lambda value: value[:14],
)
def test_a_bad_file_is_named_with_its_fault(text, cause, tmp_path):
    (file := tmp_path / "feed.json").write_text(text)
    with pytest.raises(UserError, match=f"feed.json.*{cause}"):
        read_any(file)


def test_the_real_samples(real_data, tmp_path):
    for month in ("2026-06", "2026-01"):
        (folder := tmp_path / month).mkdir()
        for file in (real_data / "swpc").glob(f"{month}_*.json"):
            (folder / file.name).symlink_to(file)
    quiet, storm = (read_any(tmp_path / month) for month in ("2026-06", "2026-01"))
    assert quiet[0]["dst"].last_valid_index() == pd.Timestamp("2026-06-30 10:00")
    assert quiet[0]["b"].count() > 160
    assert quiet[0]["speed"].between(250, 900).sum() > 160
    assert "the speed does not" in storm[1][0]
    assert "the speed does not" not in " ".join(quiet[1])
    assert not (storm[0]["speed"][storm[0]["b"] > 25] < 330).any()


@pytest.fixture(scope="module")
def runs(train, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for name, more in {"wind": [], "dst": ["inputs.past_dst=true", "horizon=3"]}.items():
        assert train(folder / name, "method=ridge", *more).code == 0
    return folder


def draw_blank(table, fetched, level, file):
    write_picture(file, Figure(figsize=(0.1, 0.1)), dpi=50)


@pytest.fixture
def service(monkeypatch, tmp_path, call, runs):
    """Gives `predict --live` these replies, `late` after the newest measurement of hour `last`.

    Drawing takes most of the time, so the picture is blank unless `picture` is set.
    """
    replies, asked, draw = {}, [], outlook.draw
    monkeypatch.setenv("PARIS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(download, "sleep", lambda _: None)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            reply = replies[self.path]
            reply = reply.pop(0) if isinstance(reply, list) else reply
            if reply is None:
                return time.sleep(0.5)
            self.send_response(reply if isinstance(reply, int) else 200)
            if replies["written"]:
                self.send_header("Last-Modified", f"{replies['written']:%a, %d %b %Y %H:%M:%S} GMT")
            self.end_headers()
            self.wfile.write(str(reply).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()

        def ask(wind, index="", run="wind", last=48, late="4min", written=None, feed="", picture=False):
            monkeypatch.setattr(outlook, "draw", draw if picture else draw_blank)
            replies.update({f"/{feed or live.WIND}": wind, f"/{live.DST}": index, "written": written})
            now = HOURS.index[last] + pd.Timedelta(minutes=19) - DELAY + pd.Timedelta(late)
            monkeypatch.setattr(live, "time", now.timestamp)
            options = ["--url", f"http://127.0.0.1:{server.server_port}/{feed}"]
            options += ["--timeout", 0.1 if wind is None else 30]
            return call(predict.main, runs / run, "--live", *options, "--output", tmp_path / "now.csv")

        ask.asked = asked
        yield ask
        server.shutdown()


def test_live_prints_the_coming_hours_as_the_same_hours_of_omni_give_them(service, runs, omni, tmp_path):
    outcome = service(propagated(minutes()), picture=True)
    same = omni.listing(HOURS[:48], tmp_path / "same.lst")
    expected = predict.predict(runs / "wind", same, quantiles=[0.5], below=[-50])[0]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "now.csv")["y_pred"], expected["y_pred"], atol=1e-3)
    lines = [line for line in outcome.out.splitlines() if " nT " in line]
    assert len(lines) == 2
    assert f"{HOURS.index[48]:%Y-%m-%d %H:00}" in lines[1]
    assert "90% interval" in outcome.out
    assert f"{round(expected['q0.5'].iloc[-1])} nT" in lines[1]
    assert "4 min ago" in outcome.out
    shown = float(lines[1].split()[-3].strip("<>%")) / 100
    assert shown == pytest.approx(expected["p_below_-50"].iloc[-1], abs=0.006)
    assert "great <-250" in outcome.out
    assert (tmp_path / "now.png").read_bytes().startswith(b"\x89PNG")
    assert service.asked == [f"/{live.WIND}"]


def test_live_reads_dst_if_the_run_does_and_never_its_unfinished_hour(service, tmp_path):
    assert service(propagated(minutes()), dst(last=48), "dst", picture=True).code == 0
    assert pd.read_csv(tmp_path / "now.csv")["time"].map(pd.Timestamp).max().tz_localize(None) == HOURS.index[49]
    assert "stale" in service(propagated(minutes()), dst(last=40), "dst").refusal()
    assert "cut off" in service(propagated(minutes()), dst()[:-9], "dst").refusal()


@pytest.mark.parametrize(("written", "last"), [(None, 49), ("59min", 49), ("61min", 50)])
def test_the_last_dst_is_final_only_if_its_hour_was_over_when_it_was_written(written, last, service, tmp_path):
    written = written and HOURS.index[47] + pd.Timedelta(written)
    assert service(propagated(minutes()), dst(last=48), "dst", late="40min", written=written).code == 0
    assert pd.to_datetime(pd.read_csv(tmp_path / "now.csv")["time"]).max() == HOURS.index[last]


def test_a_passing_503_is_retried(service):
    assert service([503, 503, propagated(minutes())]).code == 0
    assert len(service.asked) == 3


def test_a_cut_off_reply_is_asked_for_again(service):
    wind, index = propagated(minutes()), dst(last=48)
    outcome = service([wind[:-99], "", wind], [index[:-9], index], "dst")
    assert outcome.code == 0
    assert "Read 48 hours" in outcome.out
    assert service.asked == [f"/{live.WIND}"] * 3 + [f"/{live.DST}"] * 2


def test_a_reply_that_stays_cut_off_is_given_up(service):
    assert "is cut off" in service(propagated(minutes())[:-99]).refusal()
    assert len(service.asked) == 1 + live.RETRIES


def test_the_one_hour_feed_finds_dst_and_adds_to_the_weeks_history(service):
    assert service(propagated(minutes(0, 47)), dst(last=47), "dst", last=47).code == 0
    outcome = service(propagated(minutes(47, 48)), dst(last=48), "dst", feed=live.WIND.replace(".json", "-1-hour.json"))
    assert "Read 48 hours" in outcome.out
    assert service.asked[-1] == f"/{live.DST}"


def test_the_history_grows_and_starts_anew_after_a_long_break(service):
    assert "Read 48 hours" in service(propagated(minutes())).out
    assert "Read 80 hours" in service(propagated(minutes(40, 80), "strings"), last=80).out
    assert "Read 30 hours" in service(propagated(minutes(200, 230)), last=230).out


@pytest.mark.parametrize(
    ("reply", "late", "cause"),
    [
        *[("", "4min", "is empty"), ("[]", "4min", "no records"), (503, "4min", "answered 503")],
        *[(None, "4min", "no answer came in"), (propagated(minutes())[:-99], "4min", "cut off")],
        *[(propagated(minutes()), "5h", "stale.*5 h ago"), (propagated(minutes()), "-5h", "clock")],
        (propagated(minutes().assign(bz=lambda table: table["bz"].where(table.index < 2500))), "4min", "stale"),
        (dst(), "4min", "no propagated field"),
    ],
    ids=lambda value: str(value)[:14],
)
def test_a_bad_reply_gives_one_line_and_no_forecast_even_with_a_history(reply, late, cause, service, tmp_path):
    assert service(propagated(minutes())).code == 0
    before = (tmp_path / "now.png").stat().st_mtime_ns
    outcome = service(reply, late=late)
    assert pd.Series(outcome.refusal()).str.contains(cause).all()
    assert outcome.out == ""
    assert (tmp_path / "now.png").stat().st_mtime_ns == before
