"""The numbers in the tables, and behind the figures."""

import numpy as np
import pandas as pd
from pytest import approx

from paris_lightning.report.comparison.items import error_figures, pruning_figures, run_tables, score_tables, storms
from paris_lightning.report.comparison.scores import Estimate
from paris_lightning.report.comparison.table import NumberCell, as_frame


def frames(build, study):
    return [as_frame(table, study) for table in build(study)]


def test_fold_table(sweep):
    for fold, (paris, mse, pruned) in {1: (10, 12, 0.5), 2: (30, 20, 0.75)}.items():
        sweep.storm("paris", fold, paris, cycles=sweep.cycles(), pruned_fraction=pruned)
        sweep.storm("mse", fold, mse)
        sweep.storm("persistence", fold, 1)
    study = sweep.study()
    (table,) = score_tables.folds(study)
    frame = as_frame(table, study)
    assert list(frame["fold"]) == ["1", "2", "mean", "SD"]
    assert list(frame["paris"]) == approx([10, 30, 20, 200**0.5])
    assert list(frame["pruned by paris (%)"][:3]) == [50, 75, 62.5]
    bold = [[name for name, cell in line.items() if isinstance(cell, NumberCell) and cell.best] for line in table.lines]
    assert bold == [["paris"], ["mse"], ["mse"], []]


def test_a_variant_on_easier_folds_is_not_the_best(sweep):
    for fold in (1, 2):
        sweep.storm("paris", fold, 10)
        sweep.storm("mse", fold, 20)
    sweep.storm("focal", 1, 1)
    table, _ = score_tables.comparison(sweep.study())
    best = {line["variant"]: line["mean RMSE"].best for line in table.lines}
    assert best == {"paris": True, "mse": False, "focal (1 of 2 folds)": False}


def test_storms_with_gaps_come_from_the_filled_hours(sweep):
    for fold, (error, filled) in {1: (10, 9), 2: (90, 10), 3: (20, 0)}.items():
        sweep.storm("mse", fold, error, filled=filled)
        sweep.storm("paris", fold, error / 2, filled=filled)
    study = sweep.study()
    scores, paired = frames(storms.without_gaps, study)
    assert storms.without_gaps(study)[0].title == "Without storm 2"
    assert list(scores["mean RMSE"]) == approx([7.5, 15])
    assert (paired["folds"].item(), paired["mean RMSE"].item()) == approx((2, -7.5))


def test_is_a_quarter_enough(sweep):
    for fold in (1, 2):
        sweep.storm("mse", fold, 20)
        sweep.storm("paris", fold, 10, extra={"y_pred_last": 12, "y_pred_retrained": 15}, cycles=sweep.cycles())
        extra = {"y_pred_last": 25} | ({"y_pred_retrained": 1} if fold == 1 else {})
        sweep.storm("random_pruning", fold, 21, extra=extra, cycles=sweep.cycles())
    study = sweep.study()
    scores, paired = frames(score_tables.quarter, study)
    assert list(scores["variant"]) == ["mse", "paris", "paris", "random_pruning"]
    assert list(scores["rows left (%)"]) == [100, 25, 25, 25]
    assert list(scores["cRMSE 10%"]) == approx([20, 12, 15, 25])
    assert list(paired["mean RMSE"]) == approx([-8, -5, 5])
    assert "Only some runs of random_pruning have y_pred_retrained, so it is not scored." in study.notes


def test_hits_and_false_alarms(sweep):
    # Fold 10 falls by 10 nT an hour to -200: 21 hours reach -100, and one reaches -200.
    sweep.storm("paris", 10, -25)
    sweep.storm("mse", 10, 25)
    (frame,) = frames(run_tables.alarms, sweep.study())
    assert list(frame["event"]) == ["Dst ≤ -100 nT"] * 2 + ["Dst ≤ -200 nT"] * 2
    counts = frame[["events", "hits", "misses", "false alarms"]].to_numpy().tolist()
    assert counts == [[21, 21, 0, 4], [21, 15, 6, 0], [1, 1, 0, 4], [1, 0, 1, 0]]
    assert list(frame["false alarm ratio (%)"]) == approx([16, 0, 80, np.nan], nan_ok=True)


def test_a_tables_alarms_are_at_the_edges_of_its_tail(sweep):
    sweep.table("mse", 1, np.arange(100.0), 2, side="both")
    (frame,) = frames(run_tables.alarms, sweep.study())
    assert frame[["event", "hits", "false alarms"]].to_numpy().tolist() == [["price ≤ 4", 3, 0], ["price ≥ 95", 5, 2]]


def test_floors_and_run_time(sweep):
    sweep.storm("paris_paper", 1, 1, cycles=sweep.cycles(0, (True, True)), seconds=60)
    sweep.storm("paris_paper", 2, 1, cycles=sweep.cycles(2, (True, False)), seconds=120)
    study = sweep.study()
    pruning, time = (frames(build, study)[0].iloc[0] for build in (run_tables.pruning, run_tables.run_time))
    assert list(pruning[["chose cycle 0", "mean pruned (%)", "λ at its floor", "λ at its floor (%)"]]) == [
        1,
        37.5,
        3,
        75,
    ]
    assert list(time[["median run (s)", "of it, choosing rows (s)", "all runs (min)"]]) == [90, 3, 3]


def test_the_threshold_curve_and_the_strongest_values(sweep):
    truth = np.arange(100.0)
    sweep.table("paris", 1, truth, -truth)
    sweep.table("mse", 2, truth - 2.5, 1)
    study = sweep.study()
    levels, errors = error_figures.threshold_curve(study, study.variants[0], (1,))
    assert levels[0] == 10
    assert levels[-1] == 95
    assert errors == approx([np.sqrt(np.mean(truth[truth >= level] ** 2)) for level in levels])

    names, errors = error_figures.strongest_errors(study)
    assert names[:4] == ["99\nrow 199", "98\nrow 198", "97\nrow 197", "96.5\nrow 299"]
    np.testing.assert_allclose(errors[:, :4], [[99, 98, 97, np.nan], [np.nan, np.nan, np.nan, 1]])


def test_pruned_shares_tell_the_chosen_cycle_from_the_last(sweep):
    sweep.storm("paris", 1, 1, cycles=sweep.cycles(), pruning=sweep.pruning())
    shares = pruning_figures.pruned_shares(sweep.study().lead, "y", np.array([-79.5, -39.5, -4.5, 0.5]))
    np.testing.assert_allclose(shares.to_numpy(), [[0, 50], [100, 100], [np.nan, np.nan]])


def test_numbers_of_any_size_are_readable():
    assert NumberCell(Estimate(0.5, -0.01, 1.04), 1, signed=True).interval == "[-0.0, +1.0]"
    assert NumberCell(Estimate(-0.01), 1).text == "0.0"
    assert NumberCell(Estimate(1.234e-9, spread=1e-10), 11).text == "1.23e-09 ± 1.00e-10"


def test_the_band_around_a_storm_is_its_interval_where_it_has_one(sweep, monkeypatch):
    monkeypatch.setattr(storms.pictures, "picture", lambda study, figure, *words: figure)

    def band():
        (figure,) = storms.forecasts(sweep.study())
        heights = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
        return heights.min(), heights.max()

    sweep.storm("forecaster", 1, 0, extra={"y_low": -30, "y_high": 20})
    assert band() == approx((-320, 20))
    sweep.storm("forecaster", 2, 0)
    assert band() == approx((-294, 4))


def test_each_rotation_of_a_run_is_counted_apart(sweep):
    rotations = [sweep.cycles(chosen).assign(rotation=number) for number, chosen in enumerate([0, 0, 2], 1)]
    sweep.storm("forecaster", 1, 0, cycles=pd.concat(rotations))
    (table,) = frames(run_tables.pruning, sweep.study())
    assert list(table.iloc[0][["runs", "chose cycle 0", "mean pruned (%)"]]) == [3, 2, 25]


def test_each_horizon_is_a_variant_without_the_scores_that_pool_them(sweep):
    horizon = np.tile([1, 2], 10)
    pooled = {"horizon": "all", "test/crps": 9.0}
    sweep.table("forecaster, horizon=all", 1, np.arange(20.0), 3 * horizon, columns={"horizon": horizon}, **pooled)
    variants = {variant.label: variant.runs[1, 0] for study in sweep.studies() for variant in study.variants}
    assert list(variants) == ["forecaster, horizon=1 of all", "forecaster, horizon=2 of all"]
    for run, error in zip(variants.values(), (3, 6), strict=True):
        assert list(run.predictions["y_pred"] - run.predictions["y_true"]) == [error] * 10
        assert "test/crps" not in run.metrics
