import numpy as np
import pytest

from paris_lightning.errors import UserError
from paris_lightning.report.comparison.runs import find_runs
from paris_lightning.report.comparison.scores import score


def errors(study):
    return {study.marked(variant): round(score(study, variant)["mean RMSE"].value, 6) for variant in study.variants}


def test_runs_that_cannot_be_used_are_named(sweep):
    good, unfinished, failed, cut, garbled, newer, blank = (sweep.storm("mse", fold, 1) for fold in range(1, 8))
    (unfinished / "metrics.json").unlink()
    (failed / "metrics.json").unlink()
    (failed / "error.txt").write_text("out of memory\n\nTraceback")
    lines = (cut / "predictions.csv").read_text().splitlines()
    (cut / "predictions.csv").write_text("\n".join(lines[:11]))
    (garbled / "predictions.csv").write_text("a,b\n1,2\n")
    (newer / "metrics.json").write_text('{"format_version": 99}')
    (blank / "metrics.json").write_text('{"format_version": 1}')

    runs, notes = find_runs([sweep.folder, good])
    assert [run.folder for run in runs] == [good]
    causes = ["Unfinished", "out of memory", "has 10 rows", "is damaged", "format version 99", "no valid 'method'"]
    for note, cause, folder in zip(notes, causes, (unfinished, failed, cut, garbled, newer, blank), strict=True):
        assert cause in note
        assert folder.name in note
    assert [note.code for note in notes] == ["run_unfinished", "run_failed", *["run_unusable"] * 4]


def test_other_data_and_other_test_rows_are_never_pooled(sweep):
    truth = np.arange(20.0)
    sweep.table("mse", 1, truth, 1)
    sweep.table("mse", 2, truth, 5, data_fingerprint="edited")
    sweep.table("paris, data.split=time", 1, truth[::-1], 3)
    studies = sweep.studies()
    assert [study.name for study in studies] == ["sales.csv #1", "sales.csv #2", "sales.csv #3"]
    assert [errors(study) for study in studies] == [{"paris, data.split=time": 3}, {"mse": 1}, {"mse": 5}]
    assert "tested on other rows" in studies[1].notes[0]


def test_one_label_with_two_settings_is_two_variants(sweep):
    sweep.storm("mse", 1, 1)
    sweep.storm("mse", 1, 9, seed=1, settings_fingerprint="bbbbbb00")
    study = sweep.study()
    assert errors(study) == {"mse [aaaaaa]": 1, "mse [bbbbbb]": 9}
    assert "2 different settings" in study.notes[0]


def test_duplicates_ragged_seeds_and_missing_folds_are_named(sweep):
    for fold in (1, 2, 3):
        sweep.storm("mse", fold, 4)
    twin = sweep.storm("mse", 2, 100)
    sweep.storm("mse", 1, 100, seed=1)
    sweep.storm("persistence", 1, 2)
    study = sweep.study()
    assert errors(study) == {"mse": 4, "persistence (knows last Dst; 1 of 3 folds)": 2}
    notes = "\n".join(study.notes)
    assert "mse, fold 2, seed 0 was run more than once" in notes
    assert f"{twin} is left out" in notes
    assert "mse, seed 1 is left out: it lacks folds 2 and 3." in notes
    assert "Missing for every variant: folds 4 to 20 of 20." in notes
    assert "persistence lacks folds 2 and 3" in notes


@pytest.mark.parametrize(
    ("variants", "baseline"),
    [
        (["mse", "mse, experiment=quick", "paris, experiment=quick", "ridge", "obrien"], "mse, experiment=quick"),
        (["mse", "mse, data.val_to_train=0.5", "paris"], "mse"),
        (["mse, a=1", "mse, a=1, b=2", "paris, a=1, c=3"], "mse, a=1"),
    ],
)
def test_the_baseline_is_the_mse_that_shares_the_others_settings(sweep, variants, baseline):
    for variant in variants:
        sweep.storm(variant, 1, 1)
    assert sweep.study().baseline.label == baseline


def test_the_baseline_can_be_named(sweep):
    sweep.storm("paris", 1, 1)
    sweep.storm("ridge", 1, 1)
    assert "there is no mse variant" in sweep.study().notes[-1]
    assert sweep.study("ridge").baseline.label == "ridge"
    with pytest.raises(UserError, match="Did you mean 'ridge'"):
        sweep.study("rigde")


def test_short_labels_drop_only_what_every_network_shares(sweep):
    for variant in ("paris, a=1, b=2", "mse, a=1", "ridge"):
        sweep.storm(variant, 1, 1)
    study = sweep.study()
    assert [study.marked(variant, short=True) for variant in study.variants] == ["paris, b=2", "mse", "ridge"]
