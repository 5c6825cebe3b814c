"""Bad input ends in one line that names the cause and the mend, before any training."""

import gzip
import sys
from unittest.mock import Mock

import numpy as np
import pyarrow as pa
import pytest
import torch

from paris_lightning.cli.launch import main


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("fold=21", "fold must be a whole number from 1 to 20, but is 21"),
        ("fold=0", "fold must be a whole number from 1 to 20, but is 0"),
        ("fold=1,2", "Add -m"),
        ("fold", "KEY=VALUE"),
        ("objective=test/rmse", "objective must be one of val/rmse, val/tail_rmse"),
        ("seed=-1", "seed must be a whole number from 0"),
        ("method=pariss", "no method 'pariss'. Did you mean 'paris'?"),
        ("logger=null", "Set logger to one of: csv, none, wandb"),
        ("model.ensemble=3", "Did you mean 'model.ensemble_size'?"),
        ("+model.width=3", "no setting 'width'"),
        ("+trainer.accumulate_grad_batches=2", "trainer.accumulate_grad_batches would have no effect"),
        ("+trainer.max_step=2", "Did you mean 'max_steps'?"),
        ("+trainer.callbacks=[early]", "trainer.callbacks must be a list such as"),
        ("+trainer.gradient_clip_val=-1", "trainer.gradient_clip_val must be a number above 0"),
        ("pruning.fraction=1", "pruning.fraction must be a share above 0 and below 1, but is 1"),
        ("cycles.max_pruned=0", "cycles.max_pruned must be a share above 0 and below 1, but is 0"),
        ("data.path=folder", "data.path does not apply here"),
        ("data.storms=900", "storms, and data.storms asks for 900. Add years"),
    ],
)
def test_a_bad_setting(train, tmp_path, setting, message):
    outcome = train(tmp_path / "run", setting)
    assert message in outcome.refusal()
    assert outcome.out == ""
    assert not (tmp_path / "run").exists()


@pytest.fixture(scope="module")
def year(omni):
    return omni.yearly(omni.random(8760, start="2001-01-01")).encode()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (None, None, "does not exist"),
        ("notes.txt", lambda year: b"", "holds no omni2_YYYY.dat"),
        ("omni2_2001.dat", lambda year: b"", "is not a file of hourly OMNI data"),
        ("omni2_2001.dat", lambda year: b"<html>Not found</html>", "is not a file of hourly OMNI data"),
        ("omni2_2001.dat", lambda year: b"\n".join(year.splitlines()[:3])[:-9], "cut off or damaged at line 3"),
        ("omni2_2001.dat", lambda year: b"\n".join(year.splitlines()[:100]), "has 100 of the 8,760 hours of 2001"),
        ("omni2_2001.dat.gz", lambda year: gzip.compress(year, 1)[:9000], "does not unzip"),
        ("omni2_2001.dat", lambda year: year, "has no data for 2002"),
    ],
)
def test_bad_data(call, tmp_path, year, name, content, message):
    folder = tmp_path / "données (1)"
    if name:
        folder.mkdir()
        (folder / name).write_bytes(content(year))
    settings = ["data=omni", f"data.path={folder}", "data.first_year=2001", "data.last_year=2002"]
    line = call(main, *settings, f"hydra.run.dir={tmp_path / 'run'}").refusal()
    assert message in line
    assert str(folder) in line


def test_a_run_folder_that_cannot_be_made(train, tmp_path):
    (tmp_path / "file").touch()
    assert "not a directory" in train(tmp_path / "file/run").refusal()


@pytest.mark.parametrize("allocate", [np.empty, torch.empty, pa.allocate_buffer], ids=["numpy", "torch", "arrow"])
def test_running_out_of_memory_ends_in_one_line(train, tmp_path, monkeypatch, allocate):
    monkeypatch.setattr("paris_lightning.runs.experiment.run", lambda *_: allocate(2**58))  # beyond any address space
    assert "out of memory" in train(tmp_path, "method=ridge").refusal()


@pytest.mark.parametrize(("raised", "status"), [(144, 144), (None, 130)], ids=["submitit requeues", "Lightning stops"])
def test_an_exit_status_is_passed_on_and_a_silent_exit_is_no_success(train, tmp_path, monkeypatch, raised, status):
    monkeypatch.setattr("paris_lightning.runs.experiment.run", lambda *_: sys.exit(raised))
    assert train(tmp_path, "method=ridge").code == status


def test_a_fault_of_the_program_keeps_its_traceback(train, tmp_path, monkeypatch):
    monkeypatch.setattr("paris_lightning.runs.experiment.run", Mock(side_effect=ZeroDivisionError))
    with pytest.raises(ZeroDivisionError):
        train(tmp_path)
