"""Rows unlike the training rows, and bounds that were only guessed. All tables are simulated."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import f_oneway

from paris_lightning import DataWarning, PARISRegressor, predict
from paris_lightning.basics.notes import find
from paris_lightning.cli.launch import main
from paris_lightning.model.adjustments.extrapolation import Extrapolation
from paris_lightning.model.adjustments.reduced import LongRun, NewGroup
from paris_lightning.model.steps import crossing, long_run
from paris_lightning.runs.model_file import load_model
from paris_lightning.tables.frames import training_table
from paris_lightning.tables.options import Options
from paris_lightning.tables.prepare import prepare
from paris_lightning.tables.table import Roles
from paris_lightning.uncertainty.effects import GroupEffect

QUICK = {"audit": "none", "ensemble_size": 3, "hidden": (31,), "max_pruned": 0.01}
QUICK_RUN = "audit=none model.ensemble_size=3 model.hidden=[31] cycles.max_pruned=0.01 distribution.experts.head=null"


class Run(NamedTuple):
    folder: Path
    printed: str

    def predict(self, table, **questions):
        table.to_csv(file := self.folder.with_name("new.csv"), index=False)
        return predict.predict(self.folder, file, **questions)


@pytest.fixture(scope="module")
def fit(call, tmp_path_factory):
    """Fit a small form of the default model to the column `y`. The rows of `test` are scored."""

    def fit(table, *settings, test=None):
        folder = tmp_path_factory.mktemp("unfamiliar")
        table.to_csv(folder / "train.csv", index=False)
        if test is not None:
            test.to_csv(folder / "test.csv", index=False)
        split = "fold=all" if test is None else f"data.test_path={folder / 'test.csv'}"
        paths = f"data.path={folder / 'train.csv'}", f"hydra.run.dir={folder / 'run'}"
        outcome = call(
            main,
            "experiment=fit",
            "data=table",
            "data.target=y",
            "logger=none",
            split,
            *paths,
            *QUICK_RUN.split(),
            *settings,
        )
        assert outcome.code == 0, outcome.err
        return Run(folder / "run", outcome.out + outcome.err)

    return fit


def coverage(answers):
    return answers["y_true"].between(answers["y_low"], answers["y_high"]).mean()


def widths(answers):
    return answers["y_high"] - answers["y_low"]


def flats(count, areas, seed):
    """The price follows the area and the district, and neither `noise` nor `door`."""
    rng = np.random.default_rng(seed)
    premiums = pd.Series({"north": -40, "centre": 40, "south": 0})
    table = pd.DataFrame(
        {
            "area": rng.uniform(*areas, count).round(1),
            "noise": rng.uniform(0, 10, count).round(2),
            "district": rng.choice(premiums.index, count),
            "door": rng.choice(["red", "green"], count),
        }
    )
    return table.assign(y=100 + 2 * table["area"] + table["district"].map(premiums) + rng.normal(0, 10, count))


@pytest.fixture(scope="module")
def small_flats(fit):
    return fit(flats(600, (20, 140), 0))


@pytest.fixture
def familiar_flats():
    return flats(50, (40, 120), 2).assign(noise=5.0)


def test_a_trend_is_carried_past_the_range_and_one_note_counts_those_rows(small_flats, familiar_flats):
    answers, notes = small_flats.predict(pd.concat([familiar_flats, flats(150, (150, 250), 1)]))
    inside, past = answers[:50], answers[50:]
    assert answers["outside"].tolist() == [0] * 50 + [1] * 150
    assert answers["outside"].dtype == int
    assert [note.values for note in notes if note.code == "outside"] == [{"rows": 150}]
    assert (past["y_pred"] / past["y_true"] - 1).abs().mean() < 0.07
    assert coverage(past) >= 0.8
    assert widths(past).min() > widths(inside).median()
    assert widths(past).corr(past["y_true"]) > 0.7
    assert not find(small_flats.predict(familiar_flats)[1], "outside")


def test_an_input_that_does_not_matter_hardly_widens_past_its_range(small_flats, familiar_flats):
    edge, past = (small_flats.predict(familiar_flats.assign(noise=noise))[0] for noise in (9.9, 16))
    assert past["outside"].all()
    assert not edge["outside"].any()
    assert widths(past).mean() < 1.15 * widths(edge).mean()
    assert coverage(past) >= 0.8


def test_an_unseen_category_widens_by_as_much_as_its_column_matters(small_flats, familiar_flats):
    known, district, door = (
        small_flats.predict(familiar_flats.assign(**change))[0]
        for change in ({}, {"district": "east"}, {"door": "tan"})
    )
    assert district["outside"].all()
    assert widths(district).mean() > 2 * widths(known).mean()
    assert coverage(district) >= 0.8
    assert not door["outside"].any()
    assert widths(door).mean() < 1.15 * widths(known).mean()


def fit_small(table, **settings):
    model = PARISRegressor(audit="none", ensemble_size=2, hidden=(15,), tradeoff=0, **settings)
    return model.fit(table.drop(columns="y"), table["y"])


def read(table, **roles):
    """The dataset that a fit would get."""
    roles = Roles("y", **roles)
    return prepare(training_table(table.drop(columns="y"), table["y"].to_numpy(float), roles), roles, Options())


def covered(distribution, y):
    low, high = distribution.interval(0.9).T
    return np.mean((low <= y) & (y <= high))


def mean_width(distribution):
    return np.diff(distribution.interval(0.9)).mean()


@pytest.mark.filterwarnings("ignore::paris_lightning.DataWarning")
def test_a_bent_trend_widens_more_past_its_range_than_a_straight_one():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 10, (600, 2)), columns=["straight", "bent"])
    model = fit_small(table.assign(y=4 * table["straight"] + 8 * table["bent"].clip(3, 8) + rng.normal(0, 1, 600)))
    straight, bent = (
        model.predict_distribution(pd.DataFrame([row], columns=table.columns)) for row in ([14, 5], [5, 14])
    )
    assert straight.mean()[0] == pytest.approx(96, rel=0.04)
    assert covered(bent, 84) == 1
    assert mean_width(bent) > mean_width(straight)


def houses(count, seed):
    """Given the age, the size has a mean of 0.6 times it, and a standard deviation of 0.8."""
    age, own, noise = np.random.default_rng(seed).normal(size=(3, count))
    size = 0.6 * age + 0.8 * own
    return pd.DataFrame({"age": age, "size": size, "y": 200 + 30 * size + 5 * noise})


@pytest.mark.filterwarnings("ignore::paris_lightning.DataWarning")
@pytest.mark.parametrize("gaps", [0, 2])
def test_an_input_that_was_hardly_ever_missing_is_mixed_over_its_likely_values(gaps):
    table = houses(500, 0)
    table.loc[: gaps - 1, "size"] = np.nan
    model = fit_small(table)
    new = houses(600, 1)
    lacking = new[["age"]].assign(size=np.nan)
    distribution = model.predict_distribution(lacking)
    assert covered(distribution, new["y"]) >= 0.85
    assert mean_width(distribution) == pytest.approx(2 * 1.645 * np.hypot(30 * 0.8, 5), rel=0.12)
    assert np.abs(model.predict(lacking) - (200 + 18 * new["age"])).mean() < 3
    mixed = pd.concat([lacking[:1], new[["age", "size"]][:1]])
    np.testing.assert_allclose(model.predict(mixed), [model.predict(mixed[row : row + 1])[0] for row in (0, 1)], 1e-5)


@pytest.mark.filterwarnings("ignore::paris_lightning.DataWarning")
@pytest.mark.parametrize("are_amounts", [False, True])
def test_a_rate_that_lacks_an_input_keeps_its_total_and_its_coverage(are_amounts):
    def claims(count, seed):
        rng = np.random.default_rng(seed)
        table = houses(count, seed + 10).assign(years=1.0)
        counts = rng.poisson(8 * np.exp(0.7 * table["size"]))
        return table.assign(y=rng.gamma(4 * counts + 1e-9, 25).round(2) if are_amounts else counts)

    model = fit_small(claims(500, 0), exposure="years", max_epochs=10)
    new = claims(1000, 1)
    distribution = model.predict_distribution(new.drop(columns="y").assign(size=np.nan))
    assert distribution.mean().sum() == pytest.approx(new["y"].sum(), rel=0.08)  # the median size gives 0.85 or less
    assert 0.85 <= covered(distribution, new["y"]) <= 0.96


def tanks(count, seed):
    """The outflow follows the inflow, and so does the spare meter the dial. Only the inflow has an effect."""
    rng = np.random.default_rng(seed)
    inflow, dial = rng.uniform(-3, 3, (2, count))
    noise = rng.normal(size=(3, count))
    table = pd.DataFrame({"inflow": inflow, "outflow": inflow + noise[0] / 10})
    return table.assign(dial=dial, spare=dial + noise[1] / 10, y=5 * inflow + 2 * noise[2])


def test_familiar_values_in_an_unseen_combination_are_marked_and_widened(fit):
    run = fit(tanks(500, 0))
    new = tanks(1000, 1).query("1 < abs(inflow) < 2.7 and abs(dial) < 2.7")
    familiar = run.predict(new)[0]
    parted = run.predict(new.assign(outflow=-new["outflow"]))[0]
    assert familiar["outside"].mean() < 0.01
    assert parted["outside"].all()
    assert coverage(parted) >= 0.85
    assert widths(parted).mean() > 3 * widths(familiar).mean()
    assert widths(run.predict(new.assign(spare=-new["spare"]))[0]).mean() < 1.5 * widths(familiar).mean()


def shops(numbers, seed, name="shop", levels=None):
    """Twenty rows of each shop. By default, its level says nothing of its neighbours'."""
    rng = np.random.default_rng(seed)
    levels = rng.normal(size=len(numbers)) if levels is None else levels
    size, noise = rng.normal(size=(2, 20 * len(numbers)))
    y = 200 + 20 * size + 30 * np.repeat(levels, 20) + 10 * noise
    return pd.DataFrame({name: np.repeat(numbers, 20), "size": size, "y": y})


@pytest.mark.filterwarnings("ignore::paris_lightning.DataWarning")
def test_shops_that_are_coded_as_numbers_are_groups():
    model = fit_small(shops(np.arange(100, 180, 2), 0))
    new = shops(np.arange(101, 181, 2), 1)
    assert any("names of groups" in note for note in model.notes_)
    assert covered(model.predict_distribution(new.drop(columns="y")), new["y"]) >= 0.8


VALUES = np.arange(1, 31)


@pytest.mark.parametrize(
    ("table", "roles"),
    [
        (shops(VALUES, 0), {"numeric": ["shop"]}),
        (shops(VALUES + 1990, 0), {}),
        (shops(VALUES + 0.5, 0), {}),
        *((shops(VALUES, 0, name), {}) for name in ("age", "hour", "n_visits")),
        *(
            (shops(VALUES, 0, levels=levels), {})
            for levels in (0 * VALUES, VALUES / 10, np.sin(VALUES / 2), VALUES > 20)
        ),
    ],
)
def test_whole_numbers_that_measure_something_stay_numbers(table, roles):
    assert read(shops(VALUES, 0)).recipe.encoder.categorical == ["shop"]
    assert not read(table, **roles).recipe.encoder.categorical


def margins(law, lowest_cost=0):
    rng = np.random.default_rng(0)
    cost = lowest_cost + rng.uniform(0, 10, 400)
    return pd.DataFrame({"cost": cost, "y": law(cost, rng.normal(size=400))})


@pytest.mark.parametrize("sign", [1, -1])
def test_a_margin_that_never_changed_its_sign_follows_its_trend_through_zero(sign):
    table = margins(lambda cost, noise: sign * (25 - 2 * cost + noise))
    assert (sign * table["y"] > 0).all()
    model = fit_small(table)
    with pytest.warns(DataWarning) as caught:
        distribution = model.predict_distribution(pd.DataFrame({"cost": [5, 15]}))
    assert any("their trend does, so 1 row may too" in str(warning.message) for warning in caught)
    assert sign * distribution.mean() == pytest.approx([15, -5], abs=0.5)
    assert distribution.sum().mean()[0] == pytest.approx(sign * 10, abs=1)
    assert (distribution[1:].below(0) if sign > 0 else distribution[1:].above(0))[0] > 0.9


@pytest.mark.parametrize(
    ("law", "cost", "crosses"),
    [
        (lambda cost, noise: 2 * cost + noise, -3, True),
        (lambda cost, noise: 2 * cost + noise, 0, False),  # only a negative cost would pass 0
        (lambda cost, noise: (31 - 2 * cost) * np.exp(noise / 10), 20, False),  # the noise shrinks towards 0
        (lambda cost, noise: 50 * np.exp(-cost / 6) + noise, 25, False),  # it levels off
        (lambda cost, noise: (25 - 2 * cost + noise).clip(0), 20, False),  # the labels pile up at 0
    ],
)
def test_a_guessed_zero_yields_only_to_evidence(law, cost, crosses):
    dataset = read(margins(law, lowest_cost=3))
    encoder = dataset.recipe.encoder
    rows = encoder.encode(replace(dataset.train[np.arange(1)], raw=pd.DataFrame({"cost": [float(cost)]})))
    adjustment = crossing._fit_crossing(dataset.train, encoder)
    assert bool(adjustment and adjustment.unfamiliar(rows)[0]) == crosses


def visits(customers, each, seed):
    """Each customer has a level of their own, which their age and income give away but do not explain."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "customer": [f"c{seed}-{number}" for number in range(customers)],
            "age": rng.integers(20, 80, customers),
            "income": rng.uniform(20, 90, customers).round(1),
        }
    )
    table = table.assign(y=150 + table["income"] + rng.normal(0, 30, customers)).loc[table.index.repeat(each)]
    return table.assign(y=table["y"] + rng.normal(0, 5, len(table)))


def test_new_groups_are_covered_and_both_errors_are_reported(fit):
    known = visits(50, 10, 0)
    run = fit(known)
    metrics = json.loads((run.folder / "metrics.json").read_text())
    assert metrics["val/rmse"] < 12
    assert 22 < metrics["new_groups/rmse"] < 45
    assert "for one of its 50 known values" in run.printed
    assert "for a new customer" in run.printed
    old, new = run.predict(known)[0], run.predict(visits(200, 1, 1))[0]
    assert new["outside"].all()
    assert not old["outside"].any()
    assert coverage(new) >= 0.8
    assert 3 * widths(old).mean() < widths(new).mean() < 1.6 * 2 * 1.645 * 30


def test_an_ignored_group_column_gets_a_warning_and_one_that_means_nothing_gets_none():
    table = visits(40, 8, 0)
    table["till"] = np.random.default_rng(0).choice(list("abcdefghijkl"), len(table))
    model = PARISRegressor(**QUICK, max_epochs=1, ignore=["customer", "till"])
    with pytest.warns(DataWarning, match=r"data\.group=customer"):
        model.fit(table.drop(columns="y"), table["y"])
    assert [note.values["column"] for note in model.notes_ if note.code == "ignored_groups"] == ["customer"]


def test_the_intraclass_correlation_follows_from_the_f_ratio():
    rng = np.random.default_rng(0)
    sizes = rng.integers(2, 12, 30)
    groups, noise = np.repeat(np.arange(30), sizes), rng.normal(size=sizes.sum())
    values = rng.normal(size=30)[groups] + noise
    ratio = f_oneway(*(values[groups == group] for group in range(30))).statistic
    size = (sizes.sum() - (sizes**2).sum() / sizes.sum()) / 29
    effect = GroupEffect.measure(groups.astype(str), values)
    assert effect.correlation == pytest.approx((ratio - 1) / (ratio + size - 1))
    assert not GroupEffect.measure(groups, noise).is_significant


def test_y_pred_fits_the_small_series_of_a_panel(fit):
    sizes = np.tile(np.geomspace(2, 2000, 8), 80)
    table = pd.DataFrame({"shop": list("abcdefgh") * 80, "y": np.random.default_rng(0).lognormal(np.log(sizes), 0.2)})
    answers = fit(table).predict(table[:8])[0]
    assert (answers["y_pred"] / sizes[:8]).between(1 / 1.5, 1.5).all()
    assert answers["y_pred"].between(answers["y_low"], answers["y_high"]).all()


def test_ratings_stay_within_their_scale_and_a_chance_that_this_decides_gets_a_note(fit):
    rng = np.random.default_rng(0)
    quality = rng.uniform(-2, 2, 500)
    run = fit(pd.DataFrame({"quality": quality, "y": rng.normal(3 + 1.5 * quality, 0.5).round().clip(1, 5)}))
    new = pd.DataFrame({"quality": np.linspace(-5, 5, 41)})
    answers, notes = run.predict(new, above=[5], below=[3])
    assert answers["y_pred"].between(1, 5).all()
    assert answers["y_pred"][0] < 1.3
    assert answers["y_pred"][40] > 4.7
    assert "pile up at 5" in run.printed
    assert not answers["p_above_5"].any()
    assert [note.values for note in notes if note.code == "guessed_bound"] == [{"bound": 5}]
    assert not find(run.predict(new, above=[4])[1], "guessed_bound")


def rare_claims():
    rng = np.random.default_rng(0)
    risk = rng.normal(size=(400, 1))
    return risk, rng.random(400) < 0.06 * np.exp(0.5 * risk[:, 0])


def test_a_rare_one_allows_a_two_and_a_guessed_zero_warns_when_it_decides():
    risk, claims = rare_claims()
    model = PARISRegressor(**QUICK).fit(risk, claims.astype(int))
    distribution = model.predict_distribution(risk)
    assert 1e-4 < distribution.above(1).mean() < 0.02
    assert find(model.notes_, "open_above_one")
    distribution = model.fit(risk, np.floor(np.abs(risk).sum(axis=1) * 3)).predict_distribution(risk)  # no rate
    with pytest.warns(DataWarning, match="below 0 is 0 only because"):
        assert not distribution.below(0).any()


def test_a_bound_that_the_user_set_is_firm_and_gets_no_note():
    risk, claims = rare_claims()
    model = PARISRegressor(**QUICK, max_epochs=3, bounds=(0, 1)).fit(risk, claims.astype(int))
    distribution = model.predict_distribution(risk)
    with warnings.catch_warnings(action="error"):
        assert not distribution.above(1).any()
        assert not distribution.below(0).any()
    assert not find(model.notes_, "open_above_one")
    assert not find(model.notes_, "upper_bound")


def test_a_falling_balance_may_pass_zero(fit):
    days = np.arange(360)
    table = pd.DataFrame({"date": pd.date_range("2022-01-01", periods=360)})
    table["y"] = 100 - 0.31 * days + np.random.default_rng(0).normal(0, 2, 360)
    assert table["y"][:300].min() > 0 > table["y"][350:].max()
    run = fit(table[:300])
    answers, notes = run.predict(table[300:], below=[0])
    assert "runs into 0" in run.printed
    assert not find(notes, "guessed_bound")
    assert answers["p_below_0"].iloc[0] < 0.2
    assert answers["p_below_0"].iloc[-1] > 0.5


def river(days, seed=0):
    """Wet and dry spells of about ten days, around a level that never moves."""
    spells = lfilter([0.2], [1, -0.9], np.random.default_rng(seed).normal(size=days))
    return pd.DataFrame({"date": pd.date_range("2015-01-01", periods=days), "y": 50 * np.exp(spells)})


def test_a_series_that_reverts_gets_a_fan_that_stops_opening_around_its_usual_level(fit):
    record = river(1200)
    record.loc[1190:, "y"] *= 2  # it ends in a wet spell
    run = fit(record)
    assert "returns to its usual level" in run.printed
    years = [pd.DataFrame({"date": pd.date_range(f"{year}-01-01", periods=365)}) for year in (2020, 2040)]
    (near, _), (far, notes) = map(run.predict, years)
    assert widths(far).mean() == pytest.approx(widths(near).mean(), rel=0.03)
    assert widths(far).mean() == pytest.approx(np.ptp(record["y"].quantile([0.05, 0.95])), rel=0.3)
    assert far["y_mean"].mean() == pytest.approx(record["y"].mean(), rel=0.15)
    assert "assumed to repeat itself" in find(notes, "far_ahead")


def test_a_stored_run_with_every_part_predicts_as_it_did_before_it_was_stored(fit):
    rng = np.random.default_rng(0)
    sites = rng.integers(0, 12, 700)
    table = river(700).assign(site=[f"s{site}" for site in sites], rain=rng.uniform(0, 10, 700))
    table["y"] = 100 + table["y"] / 5 + 8 * table["rain"] + rng.normal(0, 15, 12)[sites] + rng.normal(0, 3, 700)
    new = table[560:].copy()  # some of these dates are within the training span
    new.loc[::3, "site"], new.loc[::4, "rain"] = "unseen", 14.0
    run = fit(table[:600], "data.backtests=2", test=new)
    model = load_model(run.folder)[0]
    assert model.head.linear
    assert model.find(Extrapolation)
    assert model.find(NewGroup)
    assert model.find(LongRun)
    assert model.predicts_mean
    columns = ["y_pred", "y_std", "y_low", "y_high", "y_mean"]
    before = pd.read_csv(run.folder / "predictions.csv")
    np.testing.assert_allclose(run.predict(new)[0][columns], before[columns], rtol=1e-4)


@pytest.mark.parametrize(
    ("losses", "memory"),
    [
        ([1.01, 1, 1, 1, 1, 0.995], 0.01),
        ([2, 1.6, 1.3, 1.1, 0.99, 1], None),
        ([2, 1.6, 1.3, 1.1, 0.9, 1], 0.5),
        ([2, 1.6, 1.3, 1.1, 1.2, 1], None),
    ],
)
def test_a_series_with_ever_better_longer_memories_reverts_only_for_a_clear_gain(losses, memory):
    assert long_run._best_memory(np.array(losses)) == memory
