import numpy as np
import pytest

from paris_lightning.basics.tails import in_tail
from paris_lightning.training.cycle_choice import choose_recalibrated_cycle
from paris_lightning.uncertainty.recalibration import Curve, remaining_budgets


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


def calibrated(seed, rows=20_000):
    rng = np.random.default_rng(seed)
    predictions = rng.normal(size=rows)
    return predictions, predictions + rng.normal(size=rows)


@pytest.mark.parametrize("side", ["low", "high", "both"])
@pytest.mark.parametrize("tradeoff", [0.01, 0.03])
def test_on_new_rows_it_costs_its_budget_and_helps_the_tail(side, tradeoff):
    curve, (predictions, truth) = Curve.fit(*calibrated(0), side, (1 + tradeoff) ** 2 - 1), calibrated(1, 200_000)
    before, after, tail = predictions - truth, curve(predictions) - truth, in_tail(truth, 10, side)
    assert rmse(after) / rmse(before) == pytest.approx(1 + tradeoff, abs=0.004)
    assert rmse(after[tail]) < 0.96 * rmse(before[tail])


def test_it_finds_a_knee_and_goes_straight_on_past_its_rows():
    predictions = np.random.default_rng(0).uniform(-100, 0, 5000)
    truth = predictions + np.minimum(predictions + 72, 0) + np.random.default_rng(1).normal(size=5000)
    curve = Curve.fit(predictions, truth, "low", 0)
    np.testing.assert_allclose(curve(np.array([-150.0, -90, -20, 10])), [-228, -108, -20, 10], rtol=0.03, atol=0.5)


def test_with_no_budget_it_leaves_calibrated_predictions_alone():
    assert sum(Curve.fit(*calibrated(seed, 500), "high", 0) is None for seed in range(20)) >= 17


@pytest.mark.parametrize("seed", range(20))
def test_it_rises_on_any_rows(seed):
    rng = np.random.default_rng(seed)
    predictions = rng.standard_cauchy(rng.integers(2, 400)).round(rng.integers(0, 3))
    curve = Curve.fit(predictions, rng.standard_cauchy(len(predictions)) - predictions, "both", 0.1)
    mapped = curve(np.linspace(-1e3, 1e3, 5001))
    assert (np.diff(mapped) > 0).all()


def test_pruning_and_the_map_share_one_budget():
    predictions, truth = calibrated(0)
    errors = np.array([predictions + shift - truth for shift in (0, 0.1, 0.4)])
    spent = np.array([1, 1.01, 1.16]) * (1 + remaining_budgets(errors, 0.025))  # a shift costs its square
    np.testing.assert_allclose(spent, 1.025**2, rtol=0.005)


def test_a_cycle_must_beat_the_map_and_not_merely_the_plain_model():
    predictions, truth = calibrated(0)
    stretched, informed = predictions + 0.15, predictions + 0.1 * (truth - predictions)
    choose = {"side": "high", "tradeoff": 0.025}
    assert choose_recalibrated_cycle(np.array([predictions, stretched]), truth, **choose) == 0
    assert choose_recalibrated_cycle(np.array([predictions, stretched, informed]), truth, **choose) == 2
