"""What the trackers really record, and how the W&B mode is chosen."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path
from unittest import mock
from urllib.parse import urlsplit

import pandas as pd
import pytest
import wandb
import yaml

from paris_lightning.cli.launch import main
from paris_lightning.errors import UserError
from paris_lightning.runs.folder import claim
from paris_lightning.runs.tracking.wandb_tracker import wandb_run


def test_an_offline_run_holds_the_settings_curves_and_results(train, tmp_path, wandb_records):
    folder = tmp_path / "mon essai"
    outcome = train(folder, "logger=wandb", "fold=2")
    records, metrics = wandb_records(folder), json.loads((folder / "metrics.json").read_text())
    config, history = records["run"][0]["config"]["update"], pd.DataFrame(line["item"] for line in records["history"])
    assert config["variant"] == metrics["variant"]
    assert config["fold"] == 2
    assert config["simulated"]
    assert config["settings"]["pruning"]["fraction"] == 0.5

    summary = {key: value for record in records["summary"] for key, value in record.get("update", {}).items()}
    for key in ("test/rmse", "test/crmse_p1", "val/rmse", "n_train", "pruned_fraction"):
        assert summary[key] == pytest.approx(metrics[key])
    assert summary["forecast._type"] == "image-file"
    assert summary["cycle_table.nrows"] == 3

    cycles, epochs = pd.read_csv(folder / "cycles.csv"), history.dropna(subset="epoch")
    assert epochs["step"].tolist() == list(range(1, cycles["epochs"].sum() + 1))
    assert epochs["cycle"].tolist() == cycles["cycle"].repeat(cycles["epochs"]).tolist()
    assert history["cycles/val_rmse"].dropna().tolist() == pytest.approx(cycles["val_rmse"].tolist())
    assert records["exit"][0]["exit_code"] == 0
    (line,) = (line for line in outcome.out.splitlines() if "wandb sync" in line)
    assert Path(shlex.split(line.partition("wandb sync")[2])[0]) == next(folder.glob("wandb/offline-run-*"))


def test_an_offline_run_needs_no_valid_key(train, tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_API_KEY", "dummy")
    assert "W&B logged offline" in train(tmp_path, "logger=wandb", "method=ridge").out


def test_each_job_of_a_sweep_is_its_own_run_in_one_group(call, small, tmp_path, wandb_records):
    outcome = call(main, "-m", *small, "logger=wandb", "method=ridge", "fold=1,2", f"hydra.sweep.dir={tmp_path}/study")
    runs = [wandb_records(folder)["run"][0] for folder in sorted(tmp_path.glob("study/ridge*"))]
    assert [(run["run_group"], run["config"]["update"]["fold"]) for run in runs] == [("study", 1), ("study", 2)]
    assert runs[0]["run_id"] != runs[1]["run_id"]
    assert outcome.out.count("wandb sync") == 1


KEY = "0" * 40


@pytest.fixture
def shell(monkeypatch, tmp_path):
    """One that has said nothing about W&B's mode, host or key."""
    wandb.teardown()  # it reads its settings once in a process
    monkeypatch.chdir(tmp_path)
    private = {"NETRC": str(tmp_path / "netrc"), "WANDB_CONFIG_DIR": str(tmp_path / "config")}
    with mock.patch.dict(os.environ, private):
        del os.environ["WANDB_MODE"]
        yield
        wandb.teardown()


@pytest.fixture
def init(shell):
    """Stands in for `wandb.init`, so that nothing is sent."""
    with mock.patch("wandb.init") as init:
        init.return_value.dir = "run/files"
        yield init


@pytest.mark.parametrize(
    ("environment", "host", "settings", "mode"),
    [
        ({}, None, "", "offline"),
        ({"WANDB_MODE": "online"}, None, "", "offline"),
        ({}, "elsewhere.test", "", "offline"),
        ({}, urlsplit(wandb.Settings().base_url).netloc, "", "online"),
        ({}, "own.test:8080", "base_url = https://own.test:8080", "online"),
        ({}, "own.test", "base_url = https://own.test\nmode = offline", "offline"),
        ({"WANDB_API_KEY": KEY}, None, "", "online"),
        ({"WANDB_API_KEY": KEY, "WANDB_MODE": "offline"}, None, "", "offline"),
        ({"WANDB_API_KEY": "dummy", "WANDB_MODE": "offline"}, None, "", "offline"),
    ],
    ids=lambda value: "host" if isinstance(value, str) and "." in value else None,
)
def test_a_run_goes_online_where_wandb_would(init, tmp_path, environment, host, settings, mode):
    os.environ.update(environment)
    (tmp_path / "netrc").write_text(f"machine {host} login user password {KEY}" if host else "")
    (tmp_path / "config").mkdir()
    (tmp_path / "config/settings").write_text(f"[default]\n{settings}\n")
    with wandb_run("auto", []):
        assert init.call_args.kwargs["mode"] == mode


def test_online_without_credentials_is_an_error_and_not_a_prompt(init):
    with pytest.raises(UserError, match="wandb login"), wandb_run("online", []):
        pass
    init.assert_not_called()


@pytest.mark.slow
def test_after_wandb_login_a_run_goes_to_that_server_until_wandb_offline(shell, wandb_server, train):
    def python(*arguments):
        command = [sys.executable, "-m", *arguments]
        done = subprocess.run(
            command, env=os.environ, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    python("wandb", "login", "--host", wandb_server.address, KEY)
    assert wandb.setup().settings.base_url == wandb_server.address  # before anything is sent
    outcome = train("online", "logger=wandb", "method=persistence")
    wandb.teardown()  # as at the end of a process
    assert f"W&B: {wandb_server.address}/ada/paris-lightning/runs/" in outcome.out
    assert "test/rmse" in wandb_server.streamed
    assert "persistence" in wandb_server.runs[0]["displayName"]
    assert python("paris_lightning.dashboard", "--project", "storms").startswith(f"Dashboard: {wandb_server.address}")
    python("wandb", "offline")
    with mock.patch("wandb.init") as init:
        init.return_value.dir = "run/files"
        with wandb_run("auto", []):
            assert init.call_args.kwargs["mode"] == "offline"


def test_the_sweep_file_gives_commands_that_run(call, small, tmp_path):
    from wandb.sdk.launch.sweeps.utils import create_sweep_command_args

    sweep = yaml.safe_load((Path(__file__).parents[2] / "examples/wandb_sweep.yaml").read_text())
    values = {
        key: {"value": parameter.get("values", [parameter.get("max")])[-1]}
        for key, parameter in sweep["parameters"].items()
    }
    dashed = create_sweep_command_args({"args": values})["args"]
    assert call(main, *small, *sweep["command"][4:-1], *dashed, f"hydra.run.dir={tmp_path}").code == 0
    settings = yaml.safe_load((tmp_path / "settings.yaml").read_text())
    assert all(
        settings[key.split(".")[0]][key.split(".")[1]] == parameter["value"] for key, parameter in values.items()
    )
    assert sweep["metric"]["name"] in json.loads((tmp_path / "metrics.json").read_text())


def test_the_csv_logger_has_a_line_for_each_epoch(train, tmp_path):
    train(tmp_path, "logger=csv")
    epochs, cycles = (pd.read_csv(tmp_path / name) for name in ("epochs.csv", "cycles.csv"))
    assert epochs.groupby("cycle").size().tolist() == cycles["epochs"].tolist()
    assert epochs["step"].tolist() == list(range(1, len(epochs) + 1))
    assert not (tmp_path / "wandb").exists()


def test_a_folder_holds_one_job(tmp_path):
    with claim(tmp_path, {}), pytest.raises(UserError, match="another job is running"), claim(tmp_path, {}):
        pass
