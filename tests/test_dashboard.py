import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import wandb

from paris_lightning.cli import dashboard
from paris_lightning.report.__main__ import main as report

MANUAL = (Path(__file__).parents[1] / "docs/experiments/reports.md").read_text(encoding="utf-8")


def python(*arguments, **options):
    return subprocess.run([sys.executable, "-m", *map(str, arguments)], capture_output=True, text=True, **options)


def inspect(folder, *options):
    (run,) = folder.glob("wandb/offline-run-*")
    return python("wandb", "leet", "inspect", "--json", *options, run, check=True).stdout


def read_back(folder):
    """The config and the summary of the offline run in `folder`."""
    end = json.loads(inspect(folder, "--summary"))
    return end["config"], end["summary"]


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_every_key_in_a_panel_is_one_that_a_real_run_logged(train, tmp_path):
    run, output = tmp_path / "run", tmp_path / "report"
    assert train(run, "logger=wandb", "method=paris", "audit=labels", "logger.rows=true", "data.storms=25").code == 0
    report([str(run), "--output", str(output), "--wandb", "storms"])
    config, summary = read_back(run)
    pooled_config, pooled = read_back(output)
    history = [line["history"]["item"] for line in map(json.loads, inspect(run).splitlines()) if "history" in line]

    assert set(dashboard.GROUP_BY) <= set(config) & set(pooled_config)
    assert pooled[f"pooled/crmse_p10/{config['variant']}"] == pytest.approx(summary["test/tail_rmse"])
    documented = set(re.findall(r"`(\w+)`", MANUAL.split("## Files")[1].split("\n| ", 1)[1].split("\n\n")[0]))
    assert {key.split("/")[1].split(".")[0] for key in pooled if key.startswith(("tables/", "figures/"))} <= documented
    assert documented == {*dashboard.TABLES, *dashboard.FIGURES}
    for title, panels in dashboard.SECTIONS.items():
        if title.startswith("Across"):  # these take several data sets, and tests/report/test_pool.py checks them
            continue
        for panel in panels:
            keys = {panel.key, panel.x or panel.key}
            if re.search(
                "_paired|settings|without_gaps|backtests|keep", panel.key
            ):  # these take two variants, gaps, dates or keep
                assert f"`{panel.key.split('/')[1]}`" in MANUAL
            elif panel.kind == "lines":  # a curve needs both of its keys in the same lines of the history
                assert sum(keys <= set(line) for line in history) >= 2, panel
            else:
                known = pooled if title.startswith("Pooled") else [*summary, *(f"config.{key}" for key in config)]
                assert keys <= set(known), panel


@pytest.fixture
def service(wandb_server):
    settings = {"WANDB_BASE_URL": wandb_server.address, "WANDB_API_KEY": "0" * 40, "WANDB_MODE": "online"}
    return wandb_server.views, os.environ | settings


def test_the_saved_view_has_every_panel_and_groups_by_data_and_variant(service):
    views, environment = service
    done = python("paris_lightning.dashboard", "--project", "storms", "--data", "omni", env=environment, timeout=60)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(f"Dashboard: {environment['WANDB_BASE_URL']}/ada/storms?nw=")

    spec = json.loads(views[0]["spec"])["section"]
    (runs,) = spec["runSets"]
    assert [key["name"] for key in runs["grouping"]] == ["data.value", "data_fingerprint.value", "variant.value"]
    assert [(rule["key"]["name"], rule["value"]) for rule in runs["filters"]["filters"]] == [("data", "omni")]
    for section, panels in zip(spec["panelBankConfig"]["sections"], dashboard.SECTIONS.values(), strict=True):
        for sent, panel in zip(section["panels"], panels, strict=True):
            text = json.dumps(sent["config"])
            assert panel.key in text
            assert (panel.x or "").removeprefix("config.") in text
            assert "groupBy" not in sent["config"]


def test_a_refusal_by_the_service_is_one_line(service):
    done = python("paris_lightning.dashboard", "--project", "absent", env=service[1], timeout=60)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert line.startswith("error: W&B did not save")
    assert "project not found" in line


def test_a_dry_run_needs_no_account(capsys):
    dashboard.main(["--project", "storms", "--entity", "lab", "--dry-run"])
    printed = capsys.readouterr().out
    assert "lab/storms" in printed
    assert "cycles/val_rmse against cycles/pruned_fraction" in printed


@pytest.mark.parametrize(
    ("arguments", "mode", "cause"),
    [
        (["--project", "storms"], "", "no credentials"),
        (["--project", "storms"], "offline", "W&B is offline"),
        (["--project", "lab/storms", "--dry-run"], "", "no W&B project name"),
        (["--project", "storms", "--name", "\N{FIRE}", "--dry-run"], "", "emoji"),
        (["--project", "storms", "--data", "it's.csv", "--dry-run"], "", "cannot hold quotes"),
    ],
)
def test_bad_input_ends_in_one_line(arguments, mode, cause, monkeypatch):
    if mode:
        monkeypatch.setenv("WANDB_MODE", mode)
    else:
        monkeypatch.delenv("WANDB_MODE", raising=False)
    with pytest.raises(SystemExit, match=f"^error: .*{cause}"):
        dashboard.main(arguments)
    wandb.teardown()  # it keeps the settings that it has read
