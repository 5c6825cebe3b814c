"""`data=suite`, against a server on this machine."""

import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

from paris_lightning import command
from paris_lightning.basics.defaults import CONF
from paris_lightning.tables import suite

X = np.random.default_rng(0).normal(size=200)
CONTENT = pd.DataFrame({"y": 2 * X + np.sin(50 * X), "x": X}).to_csv(index=False).encode()


@pytest.fixture
def server(tmp_path, monkeypatch):
    entry = {"name": "toy", "file": "tables/toy.csv", "target": "y", "sha256": hashlib.sha256(CONTENT).hexdigest()}
    monkeypatch.setitem(suite.TABLES, "toy", entry)
    monkeypatch.setenv("PARIS_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    state = SimpleNamespace(body=CONTENT, length=len(CONTENT), status=200, paths=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.paths.append(self.path)
            self.send_response(state.status)
            self.send_header("Content-Length", str(state.length))
            self.end_headers()
            self.wfile.write(state.body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
        state.url = f"http://127.0.0.1:{running.server_port}"
        yield state
        running.shutdown()


@pytest.fixture
def closed_url():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"


def run(call, url, *settings):
    return call(
        command.main, "run", "data=suite", "data.name=toy", f"data.url={url}", "method=ridge", "logger=none", *settings
    )


def test_a_table_is_downloaded_once_and_then_works_offline(call, server, closed_url, tmp_path):
    assert run(call, server.url, "hydra.run.dir=first").code == 0
    assert run(call, closed_url, "hydra.run.dir=second", "data.max_rows=100").code == 0
    assert server.paths == ["/tables/toy.csv"]
    tested = pd.read_csv(tmp_path / "second/predictions.csv")
    assert len(tested) == 20
    np.testing.assert_allclose(tested["y_true"], (2 * X + np.sin(50 * X))[tested["row"]])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"body": CONTENT.replace(b"1", b"2")}, "its SHA-256 differs"),
        ({"body": CONTENT[:500]}, "the connection broke off"),
        ({"status": 404}, "the server answered 404"),
        (None, "the connection failed"),
    ],
)
def test_a_failed_download_is_named_and_leaves_no_file(call, server, closed_url, tmp_path, fault, message):
    vars(server).update(fault or {})
    assert message in run(call, server.url if fault else closed_url).refusal()
    assert not [file for file in (tmp_path / "cache").rglob("*") if file.is_file()]


def test_a_damaged_copy_in_the_cache_is_fetched_again(call, server, tmp_path):
    (tmp_path / "cache/suite").mkdir(parents=True)
    (tmp_path / "cache/suite/toy.csv").write_bytes(CONTENT[:900])
    assert run(call, server.url).code == 0
    assert (tmp_path / "cache/suite/toy.csv").read_bytes() == CONTENT


def test_a_misspelt_name_gets_a_suggestion(call, server):
    assert "Did you mean 'abalone'" in run(call, server.url, "data.name=Abalon").refusal()


def test_the_benchmark_lists_every_table_and_resumes(call, server):
    listed = OmegaConf.load(CONF / "experiment/benchmark.yaml").hydra.sweeper.params["data.name"]
    assert {*listed.split(","), "toy"} == set(suite.TABLES)
    words = [
        "run",
        "-m",
        "experiment=benchmark",
        "data.name=toy",
        f"data.url={server.url}",
        "method=ridge",
        "logger=none",
    ]
    assert "2 finished runs" in call(command.main, *words).out
    assert call(command.main, *words).out.count("already finished") == 2


def test_the_hashes_are_those_of_the_real_files(real_data):
    for entry in suite.TABLES.values():
        assert hashlib.sha256((real_data / "suite" / entry["file"]).read_bytes()).hexdigest() == entry["sha256"]
