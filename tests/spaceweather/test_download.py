"""The download, against a server on loopback."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from paris_lightning.cli.launch import main
from paris_lightning.errors import UserError
from paris_lightning.spaceweather.files import download as downloading
from paris_lightning.spaceweather.files.download import download


@pytest.fixture(scope="module")
def year(omni):
    return omni.yearly(omni.random(8760, start="2001-01-01")).encode()


@pytest.fixture
def server(year, tmp_path, monkeypatch):
    """Serves 2001, after first doing each thing in its `faults` once."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            fault = server.faults.pop(0) if server.faults else None
            if fault == "silence":
                done.wait(10)
            elif fault == "hang up":
                pass
            elif isinstance(fault, int) or self.path != "/omni2_2001.dat":
                self.send_error(fault or 404)
            else:
                half = year[: year.index(b"\n", len(year) // 2) + 1]
                body = {"cut": half, "short": half, "page": b"<html>Please log in</html>"}.get(fault, year)
                self.send_response(200)
                self.send_header("Content-Length", str(len(year if fault == "cut" else body)))
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, *_):
            pass

    done = threading.Event()
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.faults, server.waits = [], [], []
        server.url, server.cache = f"http://127.0.0.1:{server.server_port}", tmp_path / "cache"
        monkeypatch.setenv("PARIS_CACHE", str(server.cache))
        monkeypatch.setattr(downloading, "sleep", server.waits.append)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        done.set()
        server.shutdown()


def fetch(server, last=2001, retries=2, timeout=10):
    return download(server.url, range(2001, last + 1), timeout, retries, lambda text: None)


def kept(server):
    return [file.name for file in server.cache.rglob("*") if file.is_file() and file.name != ".lock"]


def test_parallel_and_later_jobs_share_one_download(server, year):
    with ThreadPoolExecutor(3) as pool:
        results = [*pool.map(fetch, [server] * 3), fetch(server)]
    assert all(file.read_bytes() == year for (file,) in results)
    assert server.asked == ["/omni2_2001.dat"]


def test_passing_faults_are_retried_ever_more_slowly(server, year):
    server.faults = [503, 429, "cut", "hang up", "short"]
    assert fetch(server, retries=5)[0].read_bytes() == year
    assert server.waits == [0.25, 0.5, 1, 2, 4]


@pytest.mark.parametrize(
    ("fault", "cause", "attempts"),
    [
        (500, "the server answered 500", 3),
        (404, "the server answered 404", 1),
        ("silence", "no answer came in time", 3),
        ("hang up", "the connection failed", 3),
        ("cut", "the connection broke off", 3),
        ("short", "not a whole OMNI2 year", 3),
        ("page", "not a whole OMNI2 year", 3),
    ],
)
def test_a_failed_download_names_its_cause_and_keeps_nothing(server, fault, cause, attempts):
    server.faults = [fault] * 3
    with pytest.raises(UserError, match=f"omni2_2001.dat: .*{cause}.*data.path"):
        fetch(server, timeout=0.2 if fault == "silence" else 10)
    assert len(server.asked) == attempts
    assert kept(server) == []


def test_whole_years_outlive_a_failure_and_a_killed_jobs_leftover_does_not(server):
    (file,) = fetch(server)
    file.with_name(".omni2_2002.dat.0123.partial").write_text("2002 1 0")
    with pytest.raises(UserError, match=r"omni2_2002\.dat"):
        fetch(server, last=2002)
    assert server.asked == ["/omni2_2001.dat", "/omni2_2002.dat"]
    assert kept(server) == ["omni2_2001.dat"]


def test_a_year_that_lacks_its_last_weeks_is_fetched_again_or_else_kept(server, omni, year):
    (file,) = fetch(server)
    january = (datetime(2002, 1, 9, tzinfo=UTC).timestamp(),) * 2
    os.utime(file, january)
    assert fetch(server)
    assert len(server.asked) == 1
    padded = omni.random(8760, start="2001-01-01")
    padded.iloc[-400:, :-1] = float("nan")  # Dst comes sooner than the wind
    file.write_text(omni.yearly(padded))
    assert fetch(server)
    assert len(server.asked) == 1
    os.utime(file, january)
    server.faults, notes = ["hang up"], []
    assert download(server.url, range(2001, 2002), 10, 2, print, notes) == [file]
    assert file.read_bytes() != year
    assert "Could not refresh OMNI 2001" in notes[0]
    assert fetch(server)[0].read_bytes() == year


def test_the_command_downloads_with_progress_or_fails_in_one_line(server, call, tmp_path):
    settings = ["data=omni", f"data.url={server.url}/omni2_{{year}}.dat", "data.first_year=2001", "data.last_year=2001"]
    settings += ["data.storms=22", "method=persistence", "logger=none", f"hydra.run.dir={tmp_path / 'run'}"]
    server.faults = [403]
    assert "the server answered 403" in call(main, *settings).refusal()
    outcome = call(main, *settings)
    assert outcome.code == 0
    assert "downloading OMNI 2001 (1 of 1)" in outcome.out
