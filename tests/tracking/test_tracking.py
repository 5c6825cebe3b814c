"""What the trackers really record, and how the W&B mode is chosen."""

import json
import os
import shlex
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest

from paris_lightning.cli.launch import main
from paris_lightning.errors import UserError
from paris_lightning.runs.folder import claimed
from paris_lightning.tracking.wandb_tracker import wandb_run


def test_an_offline_run_holds_the_settings_curves_and_results(train, tmp_path, wandb_records):
    folder = tmp_path / "mon essai"
    outcome = train(folder, "logger=wandb", "fold=2")
    records, metrics = wandb_records(folder), json.loads((folder / "metrics.json").read_text())
    config, history = records["run"][0]["config"]["update"], pd.DataFrame(line["item"] for line in records["history"])
    assert (config["variant"], config["fold"], config["simulated"]) == (metrics["variant"], 2, True)
    assert config["settings"]["pruning"]["fraction"] == 0.5

    summary = {key: value for record in records["summary"] for key, value in record.get("update", {}).items()}
    for key in ("test/rmse", "test/crmse_p1", "val/rmse", "n_train", "pruned_fraction"):
        assert summary[key] == pytest.approx(metrics[key])
    assert (summary["forecast._type"], summary["cycle_table.nrows"]) == ("image-file", 3)

    cycles, epochs = pd.read_csv(folder / "cycles.csv"), history.dropna(subset="epoch")
    assert epochs["step"].tolist() == list(range(1, cycles["epochs"].sum() + 1))
    assert epochs["cycle"].tolist() == cycles["cycle"].repeat(cycles["epochs"]).tolist()
    assert history["cycles/val_rmse"].dropna().tolist() == pytest.approx(cycles["val_rmse"].tolist())
    assert records["exit"][0]["exit_code"] == 0
    (line,) = (line for line in outcome.out.splitlines() if "wandb sync" in line)
    assert Path(shlex.split(line.partition("wandb sync")[2])[0]) == next(folder.glob("wandb/offline-run-*"))


def test_each_job_of_a_sweep_is_its_own_run_in_one_group(call, small, tmp_path, wandb_records):
    outcome = call(main, "-m", *small, "logger=wandb", "method=ridge", "fold=1,2", f"hydra.sweep.dir={tmp_path}/study")
    runs = [wandb_records(folder)["run"][0] for folder in sorted(tmp_path.glob("study/ridge*"))]
    assert [(run["run_group"], run["config"]["update"]["fold"]) for run in runs] == [("study", 1), ("study", 2)]
    assert runs[0]["run_id"] != runs[1]["run_id"]
    assert outcome.out.count("wandb sync") == 1


@pytest.fixture
def init(monkeypatch, tmp_path):
    """Stands in for `wandb.init`, in a shell that has said nothing about W&B."""
    monkeypatch.setattr(os, "environ", {"NETRC": str(tmp_path / "netrc")})
    with mock.patch("wandb.init") as init:
        init.return_value.dir = "run/files"
        yield init


@pytest.mark.parametrize(
    ("environment", "netrc", "mode"),
    [
        ({}, "", "offline"),
        ({"WANDB_MODE": "online"}, "", "offline"),
        ({}, "machine elsewhere.test login user password made-up", "offline"),
        ({}, "machine api.wandb.ai login user password made-up", "online"),
        ({"WANDB_API_KEY": "made-up"}, "", "online"),
        ({"WANDB_API_KEY": "made-up", "WANDB_MODE": "offline"}, "", "offline"),
    ],
)
def test_only_credentials_take_a_run_online(init, tmp_path, environment, netrc, mode):
    os.environ.update(environment)
    (tmp_path / "netrc").write_text(netrc)
    with wandb_run("auto", []):
        assert init.call_args.kwargs["mode"] == mode


def test_online_without_credentials_is_an_error_and_not_a_prompt(init):
    with pytest.raises(UserError, match="wandb login"), wandb_run("online", []):
        pass
    init.assert_not_called()


def test_the_csv_logger_has_a_line_for_each_epoch(train, tmp_path):
    train(tmp_path, "logger=csv")
    epochs, cycles = (pd.read_csv(tmp_path / name) for name in ("epochs.csv", "cycles.csv"))
    assert epochs.groupby("cycle").size().tolist() == cycles["epochs"].tolist()
    assert epochs["step"].tolist() == list(range(1, len(epochs) + 1)) and not (tmp_path / "wandb").exists()


def test_a_folder_holds_one_job(tmp_path):
    with claimed(tmp_path, {}), pytest.raises(UserError, match="another job is running"), claimed(tmp_path, {}):
        pass
