"""What the audit must keep, and what it must say, on simulated tables."""

import numpy as np
import pandas as pd
import pytest

from paris_lightning import PARISRegressor
from paris_lightning.audit import audit
from paris_lightning.diagnostics.auditing import reasons

TARGETS = {
    "log-normal": lambda rng, size: size * rng.lognormal(0, 1.5, len(size)),
    "Pareto": lambda rng, size: size * (1 + rng.pareto(1.3, len(size))),
    "negative binomial": lambda rng, size: rng.negative_binomial(0.5, 0.5 / (0.5 + 2 * size)).astype(float),
    "zero-inflated": lambda rng, size: (rng.random(len(size)) < 0.15) * size * rng.lognormal(5, 1.3, len(size)).round(),
}


def people(rows=600, seed=0):
    rng = np.random.default_rng(seed)
    height = rng.normal(170, 9, rows).round()
    table = pd.DataFrame({"height": height, "arm_span": (height + rng.normal(1, 3, rows)).round()})
    table["born"] = rng.integers(1950, 2010, rows).astype(float)
    table["left_school"] = table["born"] + rng.integers(16, 19, rows)
    return table, pd.Series((height - 100) * rng.lognormal(0, 0.06, rows), name="weight_kg").round(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "trusted"), [*((kind, 0) for kind in TARGETS), ("Pareto", 300), ("zero-inflated", 300)]
)
def test_a_true_tail_is_kept(kind, trusted):
    rng = np.random.default_rng(len(kind))
    x = rng.normal(size=(1500 + trusted, 3))
    y = TARGETS[kind](rng, np.exp(x[:, 0] / 2))
    found = audit(x[:1500], y[:1500], *[x[1500:], y[1500:]] * bool(trusted))
    assert not (found["verdict"] == "wrong").any()
    assert (found["verdict"] == "doubtful").mean() <= 0.01


@pytest.mark.parametrize(
    ("factor", "name", "words"),
    [
        (2.20462, "weight_kg", "pounds instead of kilograms"),
        (1 / 60, "y", "hours instead of minutes"),
        (5.3, "y", r"others are 5.\d times"),
    ],
)
def test_a_shared_factor_is_found_whatever_its_size(factor, name, words):
    (table, y), mixed = people(), np.arange(600) % 30 == 0
    found = audit(table, (y * np.where(mixed, factor, 1)).rename(name))
    assert ((found["verdict"] == "wrong") == mixed).all()
    assert found["reason"][mixed].str.contains(words).mean() > 0.8
    assert set(found["column"][mixed]) == {name}


def test_wrong_inputs_are_blamed_and_never_deleted():
    table, y = people()
    table.loc[3, "height"], table.loc[9, "left_school"] = 1750, 1010
    table.loc[20, "height"], y[20] = y[20], table["height"][20]
    y[30] *= 100
    found = audit(table, y)
    assert found["column"][[3, 9, 20, 30]].tolist() == ["height", "left_school", "height", "weight_kg"]
    assert found["verdict"][[3, 9, 20, 30]].tolist() == ["doubtful"] * 3 + ["wrong"]
    assert found["reason"][9].startswith("left_school is 1010, where its other cells suggest")
    assert "swapped with weight_kg" in found["reason"][20]
    assert (found["column"] != "").sum() <= 7


def test_a_shared_value_is_no_typo_and_an_impossible_zero_is_not_rare():
    table, y = people()
    y[:12], y[[50, 51]] = 700.0, 0.0
    verdicts = audit(table, y)["verdict"]
    assert set(verdicts[:12]) == {"doubtful"}
    assert set(verdicts[[50, 51]]) <= {"doubtful", "wrong"}


def test_too_few_rows_are_unjudged():
    table, y = people(25)
    y[7] *= 100
    assert set(audit(table, y)["verdict"]) == {"unjudged"}


@pytest.mark.slow
def test_a_doubtful_label_stays_and_lengthens_the_tail_but_does_not_steer_the_model():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(800, 2))
    y = rng.lognormal(x[:, 0] / 2, 1)
    models = [PARISRegressor(ensemble_size=3).fit(x, np.r_[first, y[1:]]) for first in (y[0], 75)]
    assert models[1].audit_["verdict"][0] == "doubtful"
    assert len(models[1].sample_indices_) == 800
    predictions, means = zip(*((own.predict(x), own.predict_distribution(x).mean()) for own in models), strict=True)
    assert np.abs(predictions[1] - predictions[0]).max() < 3
    assert 10 < means[1].sum() - means[0].sum() < 150


def test_a_factor_is_named_only_where_it_fits():
    said = {ratio: reasons.describe_typo(7 * ratio, 7, 100.0, False, "y") for ratio in (58, 104, 268)}
    assert [text.split(" the ")[0] for text in said.values()] == ["58 times", "100 times", "268 times"]
    assert ["decimal" in text for text in said.values()] == [False, True, False]
    assert reasons.rounded(2010.2) == "2010"


@pytest.mark.parametrize("name", ["injury_claims", "hurricanes", "doctor_visits"])
def test_real_tables_lose_nothing(real_data, name):
    table = pd.read_csv(real_data / f"skewed/{name}.csv")
    assert "wrong" not in set(audit(table.iloc[:, 1:], table.iloc[:, 0])["verdict"])
