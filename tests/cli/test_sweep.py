"""Sweeps: every method under every launcher, resuming, and failed jobs."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from unittest.mock import Mock

import pytest

from paris_lightning.cli.launch import CONF, main
from paris_lightning.report.__main__ import main as report

METHODS = sorted(file.stem for file in (CONF / "method").glob("*.yaml"))
COMMAND = [sys.executable, "-m", "paris_lightning", "-m"]


def numbers(sweep):
    """Each finished job's scores and predictions, by its method and fold."""
    found = {}
    for file in sweep.rglob("metrics.json"):
        scores = {key: value for key, value in json.loads(file.read_text()).items() if "seconds" not in key}
        found[scores["method"], scores["fold"]] = scores, file.with_name("predictions.csv").read_text()
    return found


def stamps(folder):
    return {file: file.stat().st_mtime_ns for file in folder.rglob("*")}


@pytest.fixture(scope="module")
def sweep(call, small):
    return lambda folder, *settings: call(main, "-m", *small, f"hydra.sweep.dir={folder}", *settings)


@pytest.fixture(scope="module")
def serial(sweep, tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    for settings in (
        f"fold=2 method={','.join(method for method in METHODS if method != 'forecaster')}",
        "fold=2 method=forecaster method.steps=5 method.rotations=1",
        "fold=1 method=paris,ridge",
    ):
        outcome = sweep(folder, *settings.split())
        assert outcome.code == 0
        assert outcome.err == ""
    return numbers(folder)


@pytest.mark.slow
def test_every_method_runs_on_the_same_data(serial):
    assert len(METHODS) >= 12
    assert set(serial) == {("paris", 1), ("ridge", 1), *((method, 2) for method in METHODS)}
    assert all(scores["variant"].split(", ")[0] == method for (method, _), (scores, _) in serial.items())
    assert len({scores["data_fingerprint"] for scores, _ in serial.values()}) == 1


@pytest.mark.slow
@pytest.mark.parametrize("method", ["paris", "random_pruning", "smogn", "xgboost"])
def test_a_job_gives_the_numbers_that_it_gives_alone(serial, train, tmp_path, method):
    train(tmp_path, f"method={method}", "fold=2")
    assert numbers(tmp_path) == {(method, 2): serial[method, 2]}


@pytest.mark.slow
def test_joblib_gives_the_same_numbers_in_one_default_folder(serial, small, tmp_path):
    settings = ["method=paris,xgboost,ridge", "fold=2", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    done = subprocess.run([*COMMAND, *small, *settings], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0
    assert done.stderr == ""
    (folder,) = (tmp_path / "outputs").iterdir()
    assert numbers(folder) == {(method, 2): serial[method, 2] for method in ("paris", "xgboost", "ridge")}


@pytest.mark.slow
def test_submitit_gives_the_same_numbers_and_lists_failed_jobs(serial, sweep, tmp_path):
    folder = tmp_path / "mes essais"  # every job is a new process. The one that fails does so before it imports torch
    outcome = sweep(folder, "method=paris", "fold=1", "seed=-1,0", "hydra/launcher=submitit_local")
    assert numbers(folder) == {("paris", 1): serial["paris", 1]}
    failed, last = outcome.err.splitlines()
    assert outcome.code == 1
    assert "seed must be" in failed
    assert last.startswith("1 job failed")


@pytest.mark.slow
def test_a_killed_sweep_resumes_with_its_finished_jobs_untouched(serial, sweep, small, tmp_path):
    settings = ["method=ridge,paris", "fold=1,2"]
    with subprocess.Popen([*COMMAND, *small, *settings, f"hydra.sweep.dir={tmp_path}"]) as process:
        while process.poll() is None and not any(tmp_path.glob("paris*/settings.yaml")):
            time.sleep(0.01)
        process.kill()
    finished = {file.parent: stamps(file.parent) for file in tmp_path.glob("*/metrics.json")}
    assert 2 <= len(finished) < 4
    outcome = sweep(tmp_path, *settings)
    assert outcome.code == 0
    assert outcome.out.count("skipped") == len(finished)
    assert {folder: stamps(folder) for folder in finished} == finished
    assert numbers(tmp_path) == {job: serial[job] for job in serial if job[0] in ("ridge", "paris")}


def test_a_finished_job_with_other_settings_is_neither_reused_nor_overwritten(sweep, tmp_path):
    settings = ["method=ridge", "hydra.sweep.subdir=job"]
    sweep(tmp_path, *settings)
    before = stamps(tmp_path / "job")
    outcome = sweep(tmp_path, *settings, "inputs.history=3")
    assert outcome.code == 1
    assert "holds a finished run with other settings" in outcome.err
    assert stamps(tmp_path / "job") == before
    assert sweep(tmp_path, *settings).code == 0
    assert not list(tmp_path.rglob("*error.txt"))


def test_failed_jobs_are_listed_at_the_end_and_lose_no_others(sweep, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(
            "paris_lightning.spaceweather.reference.obrien_dst", Mock(side_effect=ZeroDivisionError("division by zero"))
        )
        outcome = sweep(tmp_path, "method=obrien,ridge", "fold=21,1")
    assert outcome.code == 1
    assert list(numbers(tmp_path)) == [("ridge", 1)]
    assert outcome.err.count("Traceback") == 1
    crash, *bad_folds, last = outcome.err[outcome.err.index("error: obrien") :].splitlines()
    assert crash.endswith("fold1_seed0: ZeroDivisionError: division by zero")
    assert len(bad_folds) == 2
    assert all("fold21_seed0: fold must be" in line for line in bad_folds)
    assert last.startswith("3 jobs failed")
    assert "Traceback" in next(tmp_path.glob("obrien*fold1_*/error.txt")).read_text()
    assert sweep(tmp_path, "method=obrien,ridge", "fold=1").code == 0
    assert len(numbers(tmp_path)) == 2
    assert not list(tmp_path.glob("*fold1_*/error.txt"))


@pytest.mark.skipif(shutil.which("srun") is not None, reason="it would submit a job")
def test_slurm_without_a_cluster_says_so(sweep, tmp_path):
    assert "use hydra/launcher=joblib" in sweep(tmp_path, "hydra/launcher=slurm").refusal()


def test_a_job_is_found_under_another_name_and_no_other_variant_is_taken_for_it(sweep, tmp_path):
    sweep(tmp_path, "model.patience=3")
    (folder,) = tmp_path.glob("paris*")
    folder.rename(tmp_path / "paris_patience-3_fold1_seed0")
    assert "paris_patience-3_fold1_seed0: already finished" in sweep(tmp_path, "model.patience=3").out
    assert len(list(tmp_path.glob("paris*"))) == 1
    assert sweep(tmp_path, "cycles.patience=3").code == 0
    assert len(list(tmp_path.glob("*/metrics.json"))) == 2


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_optuna_searches_names_its_best_settings_and_can_be_reported(sweep, call, tmp_path):
    folder, settings = tmp_path / "mes essais", ["method=mse", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=3"]
    outcome = sweep(folder, *settings, "objective=val/tail_rmse")
    runs = [json.loads(file.read_text()) for file in folder.glob("*/metrics.json")]
    best = min(runs, key=lambda run: run["val/tail_rmse"])
    (line,) = (line for line in outcome.out.splitlines() if line.startswith("Best"))
    assert outcome.code == 0
    assert len(runs) == 3
    assert line.startswith(f"Best val/tail_rmse, {best['val/tail_rmse']:.4g}: ")
    assert re.search(r"model.lr=[\d.]+", line)[0] in best["variant"]
    again = sweep(folder, *settings, "objective=val/tail_rmse")
    assert again.out.count("skipped") == 3
    assert line in again.out
    assert call(report, folder).out.count("\nmse, ") >= 3


@pytest.mark.skipif(os.name != "posix", reason="its stand-in for sbatch is a shell script")
def test_a_refusal_by_sbatch_is_shown(sweep, tmp_path, monkeypatch):
    for name in ("srun", "sbatch"):
        (tmp_path / name).write_text("#!/bin/sh\necho 'sbatch: error: invalid partition specified' >&2\nexit 1\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    outcome = sweep(tmp_path / "sweep", "hydra/launcher=slurm")
    assert outcome.code == 1
    assert "error: Slurm refused the jobs: sbatch: error: invalid partition" in outcome.err


def test_a_setting_that_only_a_later_job_lacks_is_refused_before_any_job_runs(sweep, tmp_path):
    assert "delta" in sweep(tmp_path, "loss=huber,mse", "loss.delta=0.5", "fold=1,2").refusal()
    assert not list(tmp_path.rglob("metrics.json"))
