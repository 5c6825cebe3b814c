import gc
import gzip
import importlib.metadata
import io
import json
import os
import pickle
import re
import shlex
import signal
import subprocess
import sys
import threading
from contextlib import redirect_stderr, redirect_stdout
from copy import deepcopy
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

# Set at import, so that every subprocess inherits them: no test may reach the network.
for name in [name for name in os.environ if name.startswith("WANDB_")]:
    del os.environ[name]
os.environ.update(
    WANDB_MODE="offline",
    WANDB_ERROR_REPORTING="false",
    WANDB_X_DISABLE_STATS="true",
    WANDB_X_DISABLE_META="true",
    WANDB_X_DISABLE_MACHINE_INFO="true",
    WANDB_DISABLE_GIT="true",
    OMP_NUM_THREADS="1",
    no_proxy="127.0.0.1",
)
threadpool_limits(1)  # NumPy is loaded already. With more threads, two fits would differ in their last digits
gc.set_threshold(50_000)  # with torch imported, the default spends a twentieth of the time collecting
importlib.metadata.entry_points = cache(importlib.metadata.entry_points)  # every Trainer searches all packages


def pytest_collection_modifyitems(items):
    """Files with slow tests come first, so that no worker starts a long file while the other runs out of work."""
    long_files = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in long_files)


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory):
    """Keep the tests out of the user's cache, and away from their W&B credentials."""
    home = tmp_path_factory.mktemp("home")
    for name in ("PARIS_CACHE", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR", "NETRC"):
        os.environ[name] = str(home / name.lower())


@pytest.fixture(scope="session", autouse=True)
def defaults_composed_once():
    """Every job's label composes the shipped defaults, which takes longer than many a small job."""
    from hydra.core.global_hydra import GlobalHydra

    from paris_lightning.cli import naming

    compose, known = naming.compose, {}

    def remembered(name, overrides):
        sources = GlobalHydra.instance().config_loader().get_sources()
        if {source.provider for source in sources if source.scheme() == "file"} != {"main"}:  # a test's own configs
            return compose(name, overrides)
        if (key := (name, *overrides, *(source.path for source in sources))) not in known:  # --config-path differs
            known[key] = compose(name, overrides)
        return deepcopy(known[key])

    with mock.patch.object(naming, "compose", remembered):
        yield


@pytest.fixture(scope="session", autouse=True)
def yaml_parsed_once():
    """Hydra parses the same few dozen files for every job. They are remembered by their text, so an edit is seen."""
    from omegaconf import OmegaConf

    load, known = OmegaConf.load, {}

    def remembered(file):
        if not isinstance(file, io.TextIOBase):
            return load(file)
        start, text = file.tell(), file.read()
        if text not in known:
            file.seek(start)
            known[text] = pickle.dumps(load(file))
        return pickle.loads(known[text])

    with mock.patch.object(OmegaConf, "load", staticmethod(remembered)):
        yield


@pytest.fixture(scope="session", autouse=True)
def composed_without_waste():
    """Hydra spends most of a composition on copying, and on a map that only an interpolated default would read."""
    from hydra._internal import defaults_list
    from omegaconf.base import Metadata

    build = defaults_list._create_interpolation_map

    def map_if_read(overrides, defaults, self_added):
        return build(overrides, defaults, self_added) if any(own.is_interpolation() for own in defaults) else None

    def copy_metadata(self, memo):
        copy, resolved = object.__new__(type(self)), self.resolver_cache
        vars(copy).update(vars(self), flags=self.flags.copy())
        copy.resolver_cache = deepcopy(resolved, memo) if resolved else resolved.copy()
        return copy

    with (
        mock.patch.object(defaults_list, "_create_interpolation_map", map_if_read),
        mock.patch.object(Metadata, "__deepcopy__", copy_metadata, create=True),
    ):
        yield


@pytest.fixture(scope="session", autouse=True)
def mode_found_once():
    """Hydra composes each job twice, first only to read `hydra.mode`, which of our configs only an experiment sets."""
    from hydra._internal.hydra import Hydra

    get_mode, known = Hydra.get_mode, {}

    def remembered(self, config_name, overrides):
        sources = self.config_loader.get_sources()
        if {source.provider for source in sources if source.scheme() == "file"} != {"main"}:  # a test's own configs
            return get_mode(self, config_name, overrides)
        choices = [word for word in overrides if re.match(r"[+~]*(experiment|hydra\.mode)\b", word)]
        if (key := (config_name, *choices, *(source.path for source in sources))) not in known:
            known[key] = get_mode(self, config_name, choices)
        return known[key]

    with mock.patch.object(Hydra, "get_mode", remembered):
        yield


@pytest.fixture(scope="session", autouse=True)
def defaults_read_once():
    """Every fit of an estimator parses the same dozen files."""
    from paris_lightning.basics import defaults

    read = cache(defaults.read)
    with mock.patch.object(defaults, "read", lambda name: deepcopy(read(name))):
        yield


@pytest.fixture
def blank_figures(quick_figures, monkeypatch):
    """Figures are built, but neither laid out nor drawn. For tests whose kinds of figure another test draws."""
    from matplotlib.figure import Figure

    monkeypatch.setattr(Figure, "draw", lambda figure, renderer: None)


@pytest.fixture
def quick_figures(monkeypatch):
    """A report's figures are drawn once, coarsely, and their PDFs left empty. `tests/report/` checks the real files."""
    from matplotlib.figure import Figure

    from paris_lightning.report import style

    save = Figure.savefig

    def save_unless_pdf(figure, file, **options):
        if options.get("format") != "pdf":
            save(figure, file, **options)

    monkeypatch.setattr(style, "PNG_DPI", 30)
    monkeypatch.setattr(Figure, "savefig", save_unless_pdf)


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("PARIS_TEST_DATA")
    if not folder:
        pytest.skip("set PARIS_TEST_DATA to the folder of real OMNI files and tables")
    return Path(folder).resolve()


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    def refusal(self):
        """The one line of a command that refused its input."""
        assert self.code != 0
        assert self.err.startswith("error: "), self.err
        assert self.err.count("\n") == 1, self.err
        return self.err


@pytest.fixture(scope="session")
def call():
    """Call a command's `main` in this process, which saves importing Lightning again. Progress is left out."""

    def call(main, *arguments):
        out, err, code = io.StringIO(), io.StringIO(), 0
        handler = signal.getsignal(signal.SIGTERM)
        with mock.patch.object(sys, "argv", ["main", *map(str, arguments)]), redirect_stdout(out), redirect_stderr(err):
            try:
                main()
            except SystemExit as leaving:
                code = leaving.code or 0
            finally:
                signal.signal(signal.SIGTERM, handler)
        printed, errors = (re.sub(r"(?m)^\.\.\. .*\n", "", stream.getvalue()) for stream in (out, err))
        if isinstance(code, str):
            return Outcome(1, printed, f"{errors}{code}\n")
        return Outcome(code, printed, errors)

    return call


@pytest.fixture(scope="session")
def follow(call, tmp_path_factory):
    """Run a guide's commands in a new folder. Return that folder, and what each command printed."""
    from paris_lightning import command

    def follow(guide, *fit_settings):
        folder, printed = tmp_path_factory.mktemp("guide"), {}
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            for line in "".join(re.findall(r"(?s)```sh\n(.*?)```", guide)).splitlines():
                words = shlex.split(line)[1:]
                outcome = call(command.main, *words, *(fit_settings if words[0] == "fit" else ()))
                assert outcome.code == 0, outcome.err
                printed[words[0]] = outcome.out
        return folder, printed

    return follow


@pytest.fixture(scope="session")
def small():
    """Settings for the cheapest real run: 9 simulated training storms and a narrow network."""
    return ["experiment=quick", "logger=none", "data.years=3", "data.storms=30", "model.hidden=[16,8]"]


@pytest.fixture(scope="session")
def train(call, small):
    """Run one small job into a folder."""
    from paris_lightning.cli.launch import main

    return lambda folder, *settings: call(main, *small, f"hydra.run.dir={folder}", *settings)


@pytest.fixture(scope="session")
def recipe_of():
    """The recipe that is fitted on all rows of a DataFrame. The keywords are those of `ColumnOptions`."""
    from paris_lightning.tables import frames
    from paris_lightning.tables.features import ColumnOptions, Encoder
    from paris_lightning.tables.recipe import TableRecipe
    from paris_lightning.tables.table import Roles

    def fit(frame, **options):
        table = frames.training_table(frame, np.zeros(len(frame)), Roles("y"))
        return TableRecipe("y", Encoder.fit(table.frame, ColumnOptions(**options)), table.types)

    return fit


@pytest.fixture(scope="session")
def inputs_of():
    """The inputs that a recipe gives the rows of a DataFrame. `notes` is told what it finds in them."""
    from paris_lightning.basics.notes import ColumnNotes

    def encode(recipe, frame, notes=None):
        notes = notes or ColumnNotes()
        return recipe.new_rows(recipe.read_frame(frame, notes), notes).x

    return encode


@pytest.fixture(scope="session")
def wandb_records():
    """What the one offline W&B run in a run folder holds, as lists by the type of record."""

    def read(folder):
        (file,) = folder.glob("wandb/offline-run-*/*.wandb")
        command = [sys.executable, "-m", "wandb", "leet", "inspect", "--json", file]
        records = {}
        for record in map(json.loads, subprocess.check_output(command, text=True).splitlines()):
            records.setdefault(record["type"], []).append(record.get(record["type"]))
        return records

    return read


@pytest.fixture
def wandb_server():
    """A stand-in for W&B on this machine. It keeps what it is sent, and knows no project "absent"."""
    seen = SimpleNamespace(views=[], runs=[], streamed="")

    def answer(request):
        query, given = request.get("query", ""), request.get("variables")
        if "upsertView" in query:
            seen.views.append(given)
            if given["projectName"] == "absent":
                return {"errors": [{"message": "project not found"}]}
            return {"data": {"upsertView": {"view": {"id": "2", "name": given["name"]}, "inserted": True}}}
        if "upsertBucket" in query:
            seen.runs.append(given)
            project = {"id": "3", "name": "paris-lightning", "entity": {"id": "1", "name": "ada"}}
            return {
                "data": {
                    "upsertBucket": {
                        "bucket": {"id": "4", "name": given.get("name") or "run", "project": project},
                        "inserted": True,
                    }
                }
            }
        if "createRunFiles" in query:
            return {"data": {"createRunFiles": {"runID": "4", "uploadHeaders": [], "files": []}}}
        if not query:
            seen.streamed += json.dumps(request)
        return {"data": {"viewer": {"id": "1", "entity": "ada", "username": "ada"}}}

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            body = gzip.decompress(body) if body.startswith(b"\x1f\x8b") else body
            reply = json.dumps(answer(json.loads(body) if body.startswith(b"{") else {})).encode()
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(reply)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        seen.address = f"http://127.0.0.1:{server.server_port}"
        yield seen
        server.shutdown()


class OmniFiles:
    """Writes a series in NASA's three layouts, from their descriptions and with none of the readers' code."""

    @staticmethod
    def random(hours, seed=0, start="2004-02-27", gaps=0.0):
        rng = np.random.default_rng(seed)
        spans = {"bx": (-40, 40), "by": (-40, 40), "bz": (-60, 60), "b": (1, 70), "density": (0.1, 90)}
        columns = {name: rng.uniform(*span, hours).round(1) for name, span in spans.items()}
        columns |= {"speed": rng.integers(230, 1200, hours), "dst": rng.integers(-450, 60, hours)}
        series = pd.DataFrame(
            columns, pd.date_range(start, periods=hours, freq="h", unit="s", name="time"), dtype=float
        )
        missing = rng.random(series.shape) < gaps
        missing[[0, -1]] = False
        return series.mask(missing)

    @staticmethod
    def filled(series):
        """With fill values, and with the columns that must not be taken for the right ones."""
        series = series.assign(by_gse=77.7, bz_gse=-88.8, vector=0.5, sigma=0.3)
        return series.fillna({"speed": 9999, "dst": 99999}).fillna(999.9)

    def yearly(self, series, words=55):
        table, time = np.zeros((len(series), words)), series.index
        table[:, :3] = np.column_stack([time.year, time.day_of_year, time.hour])
        places = {9: "b", 10: "vector", 13: "bx", 14: "by_gse", 15: "bz_gse", 16: "by", 17: "bz", 24: "density"}
        places |= {25: "speed", 41: "dst"}
        table[:, [word - 1 for word in places]] = self.filled(series)[list(places.values())]
        return "".join(" ".join(["%g"] * words) % tuple(row) + "\n" for row in table.tolist())

    def listing(self, series, file, columns=None):
        """Writes `file` and its format file."""
        labels = {
            **{"b": "Scalar B, nT", "vector": "Vector B Magnitude,nT", "bx": "BX, nT (GSE, GSM)"},
            **{"by_gse": "BY, nT (GSE)", "bz_gse": "BZ, nT (GSE)", "by": "BY, nT (GSM)", "bz": "BZ, nT (GSM)"},
            **{"sigma": "RMS_BZ_GSE, nT", "density": "SW Proton Density, N/cm^3", "speed": "SW Plasma Speed, km/s"},
            "dst": "Dst-index, nT",
        }
        columns = list(columns or labels)
        items = [("YEAR", "I4"), ("DOY", "I4"), ("Hour", "I3"), *((labels[name], "F8.1") for name in columns)]
        lines = [f"{number:2} {label:30}{form:10}\n" for number, (label, form) in enumerate(items, 1)]
        file.with_suffix(".fmt").write_text("  FORMAT OF THE SUBSETTED FILE\n\n    ITEMS   FORMAT\n\n" + "".join(lines))
        rows = zip(series.index, self.filled(series)[columns].to_numpy(), strict=True)
        file.write_text(
            "".join(
                f"{t.year}{t.day_of_year:4}{t.hour:3}" + "".join(f"{v:8.1f}" for v in row) + "\n" for t, row in rows
            )
        )
        return file

    def cdaweb(self, series, columns=None, separator=",", stamp="%Y-%m-%dT%H:30:00.000Z"):
        labels = {
            **{"vector": "1AU_IP_MAG_AVG_B-VECTOR_nT", "b": "1AU_IP_MAG_AVG_B_nT", "bx": "1AU_IP_BX__GSE_nT"},
            **{"by_gse": "1AU_IP_BY__GSE_nT", "bz_gse": "1AU_IP_BZ__GSE_nT", "by": "1AU_IP_BY__GSM_nT"},
            **{"bz": "1AU_IP_BZ__GSM_nT", "sigma": "RMSDEV_N(ION)_Per_cc", "density": "1AU_IP_N_(ION)_Per_cc"},
            **{"speed": "1AU_IP_PLASMA_SPEED_Km/s", "dst": "1-H_DST_nT"},
        }
        table = self.filled(series)[list(columns or labels)].rename(columns=labels)
        text = table.to_csv(
            sep=separator,
            decimal="," if separator == ";" else ".",
            date_format=stamp,
            index_label="TIME_AT_CENTER_OF_HOUR_yyyy-mm-ddThh:mm:ss.sssZ",
            lineterminator="\n",
        )
        return f"#  1. Time_at_center_of_hour, Dst\n#\n{text}#\n# Generated by CDAWeb\n"


@pytest.fixture(scope="session")
def omni():
    return OmniFiles()
