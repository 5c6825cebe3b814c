"""A run folder is data: of every format, it imports nothing, and no claim in it is believed."""

import io
import shutil
import sys
import zipfile
from collections import OrderedDict
from pathlib import Path

import numpy as np
import pytest
import torch

from paris_lightning import explain, predict
from paris_lightning.runs import archive

RELEASED = Path(__file__).with_name("released")
RUNS = {
    1: RELEASED / "stored/runs/table_paris",
    2: RELEASED / "stored_2/runs/table_paris",
    3: RELEASED / "stored_3/runs/plain",
}
NEW = "new.csv"
EVIL = {"_target_": "evil.Net"}


@pytest.fixture(scope="module")
def today(call, tmp_path_factory):
    from paris_lightning.cli.launch import main

    folder = tmp_path_factory.mktemp("today")
    table = ["data=table", f"data.path={RELEASED / 'stored/sales.csv'}", "data.target=price", "data.backtests=0"]
    assert call(main, *table, "experiment=quick", "logger=none", f"hydra.run.dir={folder}").code == 0
    return folder


@pytest.fixture(params=[1, 2, 3, 4])
def run(request, today, tmp_path, monkeypatch):
    """A copy of a run, what its model file holds, and how to write that back."""
    folder = shutil.copytree(RUNS.get(request.param, today), tmp_path / "run")
    shutil.copy(RELEASED / ("stored_3/new_flats.csv" if request.param == 3 else "stored/new.csv"), tmp_path / NEW)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "evil.py").write_text("class Net: ...")
    monkeypatch.syspath_prepend(tmp_path)
    file = folder / "model.ckpt"
    if request.param >= 3:
        return folder, archive.read(file), lambda saved: archive.write(file, saved)
    return folder, torch.load(file, weights_only=True), lambda saved: torch.save(saved, file)


def hidden(**keys):
    """A walk over its `values` or `items` finds nothing."""
    hiding = OrderedDict(keys)
    hiding.values = OrderedDict
    return hiding


def network_of(saved):
    return saved["model"]["fields"]["predictor"]["saved"] if saved["format_version"] >= 4 else saved


@pytest.mark.parametrize("place", ["network", "model", "recipe"])
def test_a_tampered_run_imports_nothing(run, place, call):
    folder, saved, write = run
    if place == "network":
        network_of(saved).update(model="custom", hyper_parameters=hidden(n_inputs=3, network=hidden(**EVIL)))
    elif saved["format_version"] >= 4:
        saved[place] = hidden(__class__="evil.Net", fields={})
    else:
        part = {"kind": "own", "saved": {}, **EVIL}
        saved |= part if place == "model" else {"recipe": hidden(**part)}
    write(saved)
    assert "evil.Net. If you trust that" in call(predict.main, folder, NEW).refusal()
    row = np.load(next(folder.glob("*.npz")))["test_row"][0]
    assert "--trust-code" in call(explain.main, folder, "--row", row).refusal()
    assert "evil" not in sys.modules


@pytest.mark.parametrize("run", [4], indirect=True)
@pytest.mark.parametrize("place", ["model", "recipe", "predictor"])
@pytest.mark.parametrize(
    "value", [EVIL, None, {"__class__": "paris_lightning.tables.features.ColumnOptions", "fields": {}}]
)
def test_a_part_of_the_wrong_type_gets_one_line(run, place, value, call):
    folder, saved, write = run
    (saved["model"]["fields"] if place == "predictor" else saved)[place] = value
    write(saved)
    assert "model.ckpt is damaged" in call(predict.main, folder, NEW).refusal()


@pytest.mark.parametrize("run", [4], indirect=True)
@pytest.mark.parametrize("path", ["paris_lightning.model.pipeline.Pipeline", "paris_lightning.runs.codec.Path"])
def test_a_class_of_the_package_that_is_not_storable_is_not_built(run, path, call):
    folder, saved, write = run
    write(saved | {"recipe": {"__class__": path, "fields": {}}})
    assert "unknown kind" in call(predict.main, folder, NEW).refusal()


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_model_file_that_is_cut_off_gets_one_line(run, share, call):
    content = (file := run[0] / "model.ckpt").read_bytes()
    file.write_bytes(content[: int(share * len(content))])
    assert "model.ckpt is damaged" in call(predict.main, run[0], NEW).refusal()


def test_settings_that_claim_an_enormous_network_build_none(run, call):
    folder, saved, write = run
    before = call(predict.main, folder, NEW).out
    network_of(saved)["hyper_parameters"] |= {"hidden": [10**6] * 3, "ensemble_size": 10**6}
    write(saved)
    assert call(predict.main, folder, NEW).out == before
    assert call(explain.main, folder, "--row", np.load(next(folder.glob("*.npz")))["test_row"][0]).code == 0


def test_an_array_that_claims_to_be_enormous_gets_one_line(run, call):
    folder, saved, write = run
    if saved["format_version"] < 3:
        saved["state_dict"]["weights.0"] = torch.zeros(1).expand(10**4, 10**4, 10**4)
        write(saved)
    else:
        with zipfile.ZipFile(folder / "model.ckpt") as packed:
            entries = {name: packed.read(name) for name in packed.namelist()}
        np.lib.format.write_array_header_1_0(
            claim := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        )
        with zipfile.ZipFile(folder / "model.ckpt", "w") as packed:
            for name, content in (entries | {"0.npy": claim.getvalue()}).items():
                packed.writestr(name, content)
    assert "model.ckpt is damaged" in call(predict.main, folder, NEW).refusal()
