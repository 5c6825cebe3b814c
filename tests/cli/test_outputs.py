"""Writing files: nothing is destroyed, links and pipes are written through, and no cell is a formula."""

import csv
import io
import json
import os
import shutil
import stat
import sys

import numpy as np
import pandas as pd
import pytest

from paris_lightning import command
from paris_lightning.basics import files
from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import quote_argument
from paris_lightning.cli import fit, fit_report
from paris_lightning.report.model.evidence import summary

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and modes")
CHEAP = ["method=ridge", "audit=none"]


@pytest.fixture(scope="module")
def fitted(call, tmp_path_factory):
    """A folder with a simulated table, new rows for it, and a ridge model in run/."""
    folder, rng = tmp_path_factory.mktemp("outputs"), np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=120), "site": ["=3+12", "@home", "north", "south"] * 30})
    table.assign(y=3 * table["x"] + rng.normal(size=120)).to_csv(folder / "table.csv", index=False)
    table[:5].to_csv(folder / "new.csv", index=False)
    outcome = call(command.main, "fit", folder / "table.csv", "--target", "y", "-o", folder / "run", *CHEAP)
    assert outcome.code == 0, outcome.err
    return folder


@pytest.fixture
def paris(call, fitted, tmp_path, monkeypatch):
    """Runs a command in a copy of that folder."""
    monkeypatch.chdir(shutil.copytree(fitted, tmp_path, dirs_exist_ok=True))
    return lambda line: call(command.main, *line.split())


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("absent/../new.csv", "is the input"),
        ("run/report.html", "belongs to the run"),
        ("run/absent/../metrics.json", "belongs to the run"),
        ("run/model.ckpt", "belongs to the run"),
        ("run/weights.bin", "is not an earlier output"),
        ("other/report.html", "belongs to the run"),
        ("new.csv/out.csv", "is a file"),
        pytest.param("link.csv", "is the input", marks=posix),
    ],
)
def test_predict_replaces_no_input_and_no_file_of_a_run(paris, tmp_path, output, message):
    shutil.copytree("run", "other")
    (tmp_path / "run/weights.bin").write_text("a user's own model saved this")
    if output == "link.csv":
        (tmp_path / output).symlink_to("new.csv")
    before = contents(tmp_path)
    assert message in paris(f"predict run new.csv -o {output}").refusal()
    assert contents(tmp_path) == before
    assert not (tmp_path / "absent").exists()


def test_predict_keeps_the_training_data_and_replaces_its_own_output(paris, fitted, tmp_path):
    assert "holds the data of the run" in paris(f"predict run new.csv -o {fitted / 'table.csv'}").refusal()
    assert [paris("predict run new.csv -o run/mine.csv").code for _ in range(2)] == [0, 0]
    assert len(pd.read_csv(tmp_path / "run/mine.csv")) == 5


@posix
def test_a_link_is_written_through_and_a_mode_is_kept(tmp_path):
    (target := tmp_path / "private.csv").write_text("old")
    target.chmod(0o640)
    (link := tmp_path / "link.csv").symlink_to(target)
    with files.atomic(link) as partial:
        partial.write_text("new")
        assert not partial.stat().st_mode & 0o077
    assert link.is_symlink()
    assert target.read_text() == "new"
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (file := tmp_path / ("x" * 100)).write_text("old")
    with pytest.raises(KeyboardInterrupt), files.atomic(file) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {file: b"old"}


@posix
def test_a_pipe_is_written_into(paris, tmp_path):
    os.mkfifo("pipe")
    with os.fdopen(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        assert paris("predict run new.csv -o pipe").code == 0
        assert reader.read() == paris("predict run new.csv").out
    assert (tmp_path / "pipe").is_fifo()


@posix
def test_an_open_descriptor_is_appended_to(tmp_path):
    (log := tmp_path / "log").write_text("before\n")
    with log.open("a") as stream:
        (tmp_path / "stdout").symlink_to(f"/dev/fd/{stream.fileno()}")  # as /dev/stdout is, after >> log
        files.write_text(tmp_path / "stdout", "after\n")
    assert log.read_text() == "before\nafter\n"


def test_text_is_never_a_formula_and_reads_back_as_it_was(tmp_path):
    texts = ["=3+12", "+A1", "-2+3", "@SUM(A1)", "\t=1", "'=1", "-5", "-", "it's"]
    table = pd.DataFrame({"=name": texts, "kind": pd.Categorical(texts), "number": -1.5})
    files.write_table(tmp_path / "out.csv", table)
    header, *rows = csv.reader(io.StringIO((tmp_path / "out.csv").read_text()))
    written = ["'=3+12", "'+A1", "'-2+3", "'@SUM(A1)", "'\t=1", "''=1", "-5", "-", "it's"]
    assert header == ["'=name", "kind", "number"]
    assert rows == [[text, text, "-1.5"] for text in written]
    assert files.read_table(tmp_path / "out.csv").to_dict("list") == table.to_dict("list")


def test_an_audit_keeps_an_edited_copy_and_escapes_text_that_was_no_formula(paris, tmp_path):
    pd.read_csv("table.csv").to_parquet("table.parquet")
    assert "begins with an apostrophe" in paris("audit table.parquet --target y --output out").out
    cleaned = tmp_path / "out/cleaned.csv"
    assert set(pd.read_csv(cleaned)["site"]) == {"'=3+12", "'@home", "north", "south"}
    assert paris("audit table.csv --target y --output out").code == 0
    assert set(cleaned.read_text().splitlines()) <= set((tmp_path / "table.csv").read_text().splitlines())
    cleaned.write_text(cleaned.read_text().replace("north", "North"))
    before = contents(tmp_path)
    assert "has been edited" in paris("audit table.parquet --target y --output absent/../out").refusal()
    assert "belongs to the run" in paris("audit table.csv --target y --output run").refusal()
    assert contents(tmp_path) == before


@pytest.mark.usefixtures("blank_figures")
def test_explain_replaces_only_its_own_outputs(paris, tmp_path):
    assert paris("fit table.csv --target y -o net experiment=quick audit=none distribution=control").code == 0
    assert [paris("explain net --row 3 --output why").code for _ in range(2)] == [0, 0]
    (tmp_path / "why/train_row_3.csv").write_text("mine")
    assert "is not an earlier output" in paris("explain net --row 3 --output why").refusal()
    assert (tmp_path / "why/train_row_3.csv").read_text() == "mine"


def test_the_advice_for_a_damaged_model_works(paris, tmp_path):
    before = paris("predict run new.csv").out
    (model,) = (tmp_path / "run").glob("model.*")
    model.write_bytes(model.read_bytes()[:10])
    assert "damaged" in paris("predict run new.csv").refusal()
    assert "Report:" in paris(f"fit table.csv --target y -o run {' '.join(CHEAP)}").out
    assert paris("predict run new.csv").out == before


def test_a_comma_that_could_separate_thousands_gets_a_note(paris):
    outcome = paris("predict run new.csv --above 1,500 --below -2,500")
    assert "--above 1,500 means 2 thresholds, 1 and 500" in outcome.err
    assert "--below -2,500 means" in outcome.err
    assert "p_above_1,p_above_500" in outcome.out
    assert "thresholds" not in paris("predict run new.csv --above 500,1000 --below -50,-100").err


def test_fit_and_run_describe_the_same_job(paris):
    settings = f"experiment=fit data=table data.path=table.csv data.target=y fold=all logger=none {' '.join(CHEAP)}"
    assert "already finished" in paris(f"run {settings} hydra.run.dir=run").out


def test_one_line_adds_an_option_to_fit_and_sys_argv_stays_as_typed(paris, tmp_path, monkeypatch):
    monkeypatch.setattr(fit, "DATA_OPTIONS", [*fit.DATA_OPTIONS, fit.DataOption("side", "SIDE", "the rare side")])
    before = list(sys.argv)
    monkeypatch.setattr("paris_lightning.cli.failure.interrupt_on_terminate", lambda: None)
    fit.main(["table.csv", "--target", "y", "--side", "low", "-o", "low", *CHEAP])
    assert json.loads((tmp_path / "low/metrics.json").read_text())["side"] == "low"
    assert sys.argv == before
    assert "--side must be one of" in paris("fit table.csv --target y --side up").refusal()


def test_the_summary_goes_by_a_notes_level_and_values_and_not_by_its_words():
    backtests = Note("backtests", "any words", "detail", horizon=30.0, unit="days", count=3, column="date")
    assert fit_report.without_details([backtests, "plain"]) == ["plain"]
    errors = pd.DataFrame({"held out": [1, 2, 3], "ahead": [4, 5, 6]}, ["this model", "a line", "the average"])
    lines = summary.point_prediction(errors, {}, [backtests])
    assert lines[-1].endswith("6 for the recent average. That is up to 30 days ahead, in 3 backtests along date.")


def test_a_fit_ends_with_its_warnings_and_leaves_out_what_needs_no_action():
    clean = Note("audit", "any words", wrong=[], doubtful=0, share="0%")
    lines = [Note("any", "Look.", "warning"), Note("crps", "any words", "detail"), clean, "plain"]
    assert fit_report.closing_lines(lines) == ["plain", "Warning: Look."]


@pytest.mark.parametrize(
    ("path", "quoted"), [(r"runs\a", r"runs\a"), ("my runs", '"my runs"'), ("R&D", '"R&D"'), ("a b\\", '"a b\\\\"')]
)
def test_printed_commands_are_quoted_for_cmd_on_windows(path, quoted):
    assert quote_argument(path, windows=True) == quoted


def test_a_table_is_written_as_pandas_would_write_it(monkeypatch):
    random = np.random.default_rng(0)
    numbers = np.r_[random.normal(size=500) * 10.0 ** random.integers(-9, 22, 500), np.nan, -np.inf, -0.0, 3, 0.1]
    table = pd.DataFrame({"x": numbers, "name": 'a "b", c', "count": 7}, index=random.permutation(len(numbers)))
    monkeypatch.setattr(files, "CHUNK_ROWS", 200)
    for part in (table, table[["x"]], table[["x", "count"]], table[:0]):
        assert files.table_text(part) == part.to_csv(index=False, lineterminator="\n")
