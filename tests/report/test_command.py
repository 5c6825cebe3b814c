import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from paris_lightning.report import style
from paris_lightning.report.__main__ import main
from paris_lightning.report.comparison import sections
from paris_lightning.report.comparison.items import run_tables, score_tables

TABLES = ["comparison", "comparison_paired", "folds", "alarms", "without_gaps", "without_gaps_paired"]
TABLES += ["quarter", "quarter_paired", "pruning", "run_time"]
FIGURES = ["comparison", "comparison_paired", "distribution", "crmse_threshold", "strongest", "forecasts"]
FIGURES += ["crmse_threshold_without_gaps", "validation", "pruned_rows"]


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(file.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def tables_only(monkeypatch):
    monkeypatch.setattr(sections, "CONTENTS", [score_tables.comparison, score_tables.folds, run_tables.alarms])


@pytest.mark.slow
def test_a_simulated_storm_sweep_gives_every_file_labelled_and_needs_no_torch(sweep):
    for fold in (1, 2):
        common = {"filled": 12 * (fold == 2), "data": "synthetic", "simulated": True}
        pruned = {"cycles": sweep.cycles(), "pruning": sweep.pruning(), "extra": {"y_pred_last": 3}}
        sweep.storm("paris", fold, 10 * fold, **common, **pruned)
        sweep.storm("mse", fold, 30 * fold, **common)
    command = [sys.executable, "-X", "importtime", "-m", "paris_lightning.report", sweep.folder]
    done = subprocess.run(command, capture_output=True, text=True, check=True)

    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "pandas" in imported
    assert not imported & {"torch", "pytorch_lightning", "wandb", "hydra"}
    assert all(line.startswith("import time:") for line in done.stderr.splitlines())
    assert "SIMULATED" in done.stdout
    assert "15.0 [10.0, 20.0]" in done.stdout
    assert "-30.0 [-40.0, -20.0]" in done.stdout
    report = sweep.folder / "report"
    expected = {f"{name}.{kind}" for name in TABLES for kind in ("csv", "tex")}
    expected |= {f"{name}.{kind}" for name in FIGURES for kind in ("png", "pdf")}
    assert {file.name for file in report.glob("[!.]*")} == {"report.html", *expected}
    for name in TABLES:
        assert pd.read_csv(report / f"{name}.csv")["simulated"].all()
        assert "SIMULATED" in (report / f"{name}.tex").read_text(encoding="ascii")
    assert all(b"SIMULATED" in (report / f"{name}.pdf").read_bytes() for name in FIGURES)
    page = Page(report / "report.html")
    assert page.tags.count("table") == len(TABLES)
    assert page.tags.count("img") == len(FIGURES)
    assert all(address.startswith(("#", "data:image/png")) for address in page.addresses)


def test_names_stay_text_in_every_format(sweep, monkeypatch):
    monkeypatch.setattr(style, "PNG_DPI", 30)
    data, target, variant = "=1+1 <script>.csv", r"@cost $\in$ <i>", r"paris, note=50%_&{\x}$a$<u>"
    truth = np.random.default_rng(0).normal(size=60)
    for name in (variant, "mse"):
        sweep.table(name, 1, truth, 1, data=data, target=target, side="both")
    main([str(sweep.folder)])

    report = sweep.folder / "report"
    page = Page(report / "report.html")
    assert not {"script", "i", "u"} & set(page.tags)
    assert data in page.text
    assert target in page.text
    assert variant in page.text
    alarms = pd.read_csv(report / "alarms.csv").iloc[0]
    assert (alarms["data"], alarms["variant"]) == (f"'{data}", variant)
    assert alarms["event"].startswith(f"'{target}")
    escaped = r"paris, note=50\%\_\&\{\textbackslash{}x\}\$a\$\textless{}u\textgreater{} & 1 & 1 & "
    assert escaped in (report / "comparison.tex").read_text()


def test_each_dataset_has_a_section_and_an_older_report_leaves_nothing_behind(sweep, tmp_path, tables_only, capsys):
    output = tmp_path / "out"
    sweep.storm("mse", 1, 7)
    main([str(sweep.folder), "--output", str(output)])
    (output / "mine.csv").write_text("kept")
    sweep.table("mse", 1, np.arange(20.0), 2)
    main([str(sweep.folder), "--output", str(output)])

    assert {file.name for file in output.glob("[!.]*")} == {"report.html", "mine.csv", "1_omni", "2_sales_csv"}
    errors = [pd.read_csv(output / name / "comparison.csv")["mean RMSE"].item() for name in ("1_omni", "2_sales_csv")]
    assert errors == pytest.approx([7, 2])
    assert "to be pooled: omni; sales.csv" in capsys.readouterr().out
    assert Page(output / "report.html").tags.count("h2") == 2


@pytest.mark.parametrize("name", ["report.html", "folds.csv"])
def test_a_file_that_no_report_wrote_is_not_replaced(sweep, tmp_path, tables_only, name):
    sweep.storm("mse", 1, 7)
    (output := tmp_path / "out").mkdir()
    (output / name).write_text("<!doctype html><title>Model of price</title>")
    with pytest.raises(SystemExit, match=f"{name} is not from an earlier comparison"):
        main([str(sweep.folder), "--output", str(output)])
    assert [file.name for file in output.iterdir()] == [name]
    assert "Model of" in (output / name).read_text()


def test_bad_input_ends_in_one_line(sweep, tmp_path):
    def refusal(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        assert stop.value.code.startswith("error: ")
        assert "\n" not in stop.value.code
        return stop.value.code

    assert "is not a folder" in refusal(sweep.folder)
    assert "holds no runs" in refusal(tmp_path)
    (sweep.storm("mse", 1, 1) / "metrics.json").unlink()
    assert "no finished run to report. Unfinished, left out: run001" in refusal(sweep.folder)
    run = sweep.storm("mse", 2, 1)
    assert "Set --baseline to one of: mse" in refusal(sweep.folder, "--baseline", "ridge")
    assert "is a file" in refusal(sweep.folder, "--output", run / "metrics.json")
    assert not (sweep.folder / "report").exists()
