"""One job from the command line: its folder, its output, its seed, and how it stops."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from paris_lightning.cli.console import Console
from paris_lightning.cli.launch import CONF, main
from paris_lightning.spaceweather import sources

COMMAND = [sys.executable, "-m", "paris_lightning"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and a pseudo-terminal")


@pytest.fixture(scope="module")
def run(train, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "mes essais, été (1)"
    outcome = train(folder, "fold=3", "cycles.select=last")
    assert outcome.code == 0
    assert outcome.err == ""
    return folder, outcome.out


def predictions(folder):
    return pd.read_csv(folder / "predictions.csv")


def test_the_run_folder_agrees_with_itself(run):
    folder, _ = run
    names = {"metrics.json", "predictions.csv", "pruning.csv", "cycles.csv", "model.ckpt", "settings.yaml"}
    assert names <= {file.name for file in folder.iterdir()}
    assert not list(folder.glob(".*"))
    metrics, table = json.loads((folder / "metrics.json").read_text()), predictions(folder)
    assert [metrics[key] for key in ("method", "fold", "seed", "simulated")] == ["paris", 3, 0, True]
    assert [metrics[key] for key in ("n_train", "n_val", "n_test")] == [9 * 172, 20 * 172, 172]
    assert metrics["test/rmse"] == pytest.approx(np.sqrt(np.mean((table["y_pred"] - table["y_true"]) ** 2)))
    assert metrics["pruned_fraction"] == 1 - pd.read_csv(folder / "pruning.csv")["kept"].mean() == 0.75
    assert set(table["storm"]) == {3}
    assert table["simulated"].all()


def test_piped_output_is_plain_lines_and_a_table(run):
    folder, out = run
    metrics = json.loads((folder / "metrics.json").read_text())
    assert "SIMULATED" in out
    assert not set(out) & {"\x1b", "\r"}
    assert re.findall(r"cycle \d: ([\d,]+) rows\b.*, validation RMSE", out) == ["1,548", "774", "387"]
    assert re.search(r"training rows +1,548 +387", out)
    assert re.search(rf"test RMSE \(nT\) +{metrics['unpruned/test_rmse']:.4g} +{metrics['test/rmse']:.4g}", out)
    assert out.endswith(f"Run folder: {folder}\n")


def test_the_seed_decides_the_predictions(run, train, tmp_path):
    for seed in (0, 1):
        train(tmp_path / str(seed), "fold=3", "cycles.select=last", f"seed={seed}")
    assert predictions(tmp_path / "0").equals(predictions(run[0]))
    assert (predictions(tmp_path / "1")["y_pred"] != predictions(run[0])["y_pred"]).all()


def test_the_test_storms_targets_do_not_reach_the_predictions(run, train, tmp_path, monkeypatch):
    before, series = predictions(run[0]), sources.simulate(3, 0)
    hours = pd.to_datetime(before["time"][before["y_true"] > before["y_true"].min()])  # the peak keeps its rank
    series.loc[hours, "dst"] += 40
    monkeypatch.setattr(sources, "simulate", lambda *_: series)
    train(tmp_path, "fold=3", "cycles.select=last")
    after = predictions(tmp_path)
    assert (after["y_true"] - before["y_true"]).sum() == 40 * len(hours)
    assert after[["time", "y_pred", "y_std"]].equals(before[["time", "y_pred", "y_std"]])


def test_a_finished_folder_is_skipped_or_refused_but_never_changed(run, train):
    folder, _ = run
    before = {file: file.stat().st_mtime_ns for file in folder.iterdir()}
    assert "already finished" in train(folder, "fold=3", "cycles.select=last").out
    assert "a finished run with other settings" in train(folder, "fold=3").refusal()
    assert "a finished run with other fold" in train(folder, "cycles.select=last").refusal()
    assert {file: file.stat().st_mtime_ns for file in folder.iterdir()} == before


def test_a_loss_that_turns_nan_stops_the_run(train, tmp_path, wandb_records):
    line = train(tmp_path, "model.lr=1e30", "logger=wandb").refusal()
    assert "the loss turned NaN" in line
    assert "model.lr" in line
    assert not (tmp_path / "metrics.json").exists()
    assert wandb_records(tmp_path)["exit"][0]["exit_code"] == 1


def test_paths_with_spaces_and_accents_work_from_any_folder(call, omni, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    omni.listing(sources.simulate(1, 0), tmp_path / "vent solaire, été (1).lst")
    data = ["data=omni", "data.path=vent solaire, été (1).lst", "data.first_year=2001", "data.last_year=2001"]
    assert call(main, *data, "data.storms=22", "method=persistence", "logger=none").code == 0
    (folder,) = (tmp_path / "outputs").iterdir()
    table = predictions(folder)
    assert table["y_pred"][1:].tolist() == table["y_true"][:-1].tolist()


@pytest.mark.slow
@posix
def test_a_killed_run_is_unfinished_and_failed(small, tmp_path, wandb_records):
    settings = [*small, "logger=wandb", "pruning.fraction=0.001", f"hydra.run.dir={tmp_path}"]
    with subprocess.Popen(
        [*COMMAND, *settings],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as job:
        try:
            next(line for line in job.stdout if line.startswith("cycle 1"))
            job.send_signal(signal.SIGTERM)
            _, err = job.communicate(timeout=60)
        finally:
            job.kill()
    assert job.returncode == 130
    assert err == "stopped before the end\n"
    assert not (tmp_path / "metrics.json").exists()
    assert not list(tmp_path.glob(".*.partial"))
    assert wandb_records(tmp_path)["exit"][0]["exit_code"] == 1


def test_ctrl_c_during_training_leaves_the_run_unfinished(train, tmp_path, monkeypatch):
    monkeypatch.setattr(Console, "epoch", lambda *_: signal.raise_signal(signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores the signal
    try:
        outcome = train(tmp_path, "method=mse")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert outcome.code == 130
    assert outcome.err == "stopped before the end\n"
    assert not (tmp_path / "metrics.json").exists()
    assert not list(tmp_path.glob(".*.partial"))


@pytest.mark.slow
@posix
def test_a_terminal_gets_one_live_line_and_no_warnings(small, tmp_path):
    ours, theirs = os.openpty()
    environment, chunks = {**os.environ, "TERM": "xterm", "COLUMNS": "200"}, []
    with subprocess.Popen([*COMMAND, *small], stdout=theirs, stderr=theirs, cwd=tmp_path, env=environment) as job:
        os.close(theirs)
        with suppress(OSError):  # how Linux says that the other side has closed
            while chunk := os.read(ours, 65536):
                chunks.append(chunk)
    os.close(ours)
    shown = b"".join(chunks).decode()
    lasting = [line.rpartition("\x1b[2K")[2].strip() for line in shown.split("\n")]
    lasting = [line for line in lasting if line and "\x1b" not in line]
    assert job.returncode == 0
    assert "loading libraries" in shown
    assert len(lasting) <= 13, lasting
    assert lasting[-1].startswith("Run folder"), lasting


def test_help_lists_the_methods_without_importing_torch():
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    assert re.search(r"method: .*paris, paris_gradients, paris_paper", done.stdout)
    assert not re.search(r"\| +(torch|pandas|wandb)$", done.stderr, re.MULTILINE)


def test_trainer_settings_are_used(train, tmp_path):
    stop = "{_target_:pytorch_lightning.callbacks.EarlyStopping,monitor:val/loss,min_delta:99,patience:1}"
    for name, setting, epochs in [("steps", "max_steps=9", [2, 3, 3]), ("stop", f"callbacks=[{stop}]", [2, 2, 2])]:
        assert train(tmp_path / name, f"+trainer.{setting}", "+trainer.enable_checkpointing=true").code == 0
        assert pd.read_csv(tmp_path / name / "cycles.csv")["epochs"].tolist() == epochs
    assert (tmp_path / "steps/checkpoints/epoch=1-step=9.ckpt").exists()
    assert train(tmp_path / "ridge", "method=ridge", "+trainer.accumulate_grad_batches=2").code == 0


@pytest.mark.parametrize(
    ("name", "beside"),
    [
        ("predictions.csv", "nothing"),
        ("settings.yaml", "nothing"),
        ("model.json", "their settings"),
        ("predictions.csv", "our settings"),
        ("model.json", "our settings"),
        ("xgboost-old.ubj", "our settings"),
    ],
)
def test_a_users_file_is_never_deleted_or_replaced(run, train, tmp_path, name, beside):
    if beside != "nothing":
        ours = (run[0] / "settings.yaml").read_text()
        (tmp_path / "settings.yaml").write_text(ours if beside == "our settings" else "theme: dark")
    (tmp_path / name).write_text("mine")
    before = {file: file.read_text() for file in tmp_path.iterdir()}
    assert "that no run wrote there" in train(tmp_path, "method=ridge").refusal()
    assert {file: file.read_text() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("method", ["paris", "xgboost"])
def test_all_that_an_unfinished_attempt_wrote_is_cleared(train, tmp_path, method):
    train(tmp_path, f"method={method}", "logger=csv")
    (tmp_path / "metrics.json").rename(tmp_path / "error.txt")
    assert train(tmp_path, "method=ridge").code == 0
    left = {"calibration.json", "error.txt", "metrics.json", "model.json", "predictions.csv", "settings.yaml"}
    assert {file.name for file in tmp_path.iterdir()} == left


@pytest.mark.parametrize(("name", "content"), [("model.ckpt", b"junk"), ("attribution.npz", b"")])
def test_running_a_job_again_repairs_its_damaged_file(run, train, tmp_path, name, content):
    folder = shutil.copytree(run[0], tmp_path / "run")
    (folder / name).write_bytes(content)
    outcome = train(folder, "fold=3", "cycles.select=last")
    assert outcome.code == 0
    assert "damaged, so the job runs again" in outcome.out
    assert predictions(folder).equals(predictions(run[0]))
    assert zipfile.ZipFile(folder / name).testzip() is None
    assert "already finished" in train(folder, "fold=3", "cycles.select=last").out


def test_a_changed_default_keeps_a_finished_job_and_a_changed_command_is_refused(call, small, tmp_path, monkeypatch):
    conf = shutil.copytree(CONF, tmp_path / "conf")
    command = ["--config-path", conf, *small, "method=mse", f"hydra.run.dir={tmp_path / 'run'}"]
    call(main, *command, "model.patience=2")
    (conf / "model/mlp.yaml").write_text((CONF / "model/mlp.yaml").read_text().replace("lr,0.002", "lr,0.1"))
    assert "other settings" in call(main, *command, "model.patience=2").refusal()
    monkeypatch.setattr("paris_lightning.runs.job.__version__", "99")
    outcome = call(main, *command, "model.patience=2")
    assert outcome.code == 0
    assert outcome.out.count("\n") == 1
    assert "earlier defaults of model.lr, kept" in outcome.out
    for other in (["model.patience=3"], [], ["model.patience=2", "loss=huber"], ["model.patience=2", "data.seed=1"]):
        assert "holds a finished run with other" in call(main, *command, *other).refusal()
