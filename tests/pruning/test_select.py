"""`select`, against refitting the ridge regression once for every candidate."""

import numpy as np
import pytest

from paris_lightning import select
from paris_lightning.errors import UserError

RIDGE = 0.2


def problem(seed, rows=40, width=6):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(rows + 15, width)) / width**0.5
    targets = features @ rng.normal(size=width) + rng.normal(0, 0.3, rows + 15)
    return {
        "features": features[:rows],
        "targets": targets[:rows],
        "val_features": features[rows:],
        "val_targets": targets[rows:],
        "weights": rng.uniform(0.3, 3, rows),
        "val_weights": rng.uniform(0.3, 3, 15),
        "remainders": rng.uniform(0, 0.2, rows),
    }


def refit(arrays, rows, exploration):
    """The watched squared error plus `exploration` times the watched variance, and the weights."""
    phi = arrays["features"][rows]
    noise = arrays["remainders"][rows] + RIDGE / arrays["weights"][rows]
    covariance = np.linalg.inv(np.eye(phi.shape[1]) + phi.T / noise @ phi)
    weights = covariance @ (phi.T @ (arrays["targets"][rows] / noise))
    watched = arrays["val_features"]
    losses = (watched @ weights - arrays["val_targets"]) ** 2 + exploration * np.diag(watched @ covariance @ watched.T)
    return np.average(losses, weights=arrays["val_weights"]), weights


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("exploration", [0.0, 1.0])
def test_each_row_is_the_best_by_brute_force(seed, exploration):
    arrays, kept = problem(seed), [3, 8]
    result = select(**arrays, count=20, ridge=RIDGE, exploration=exploration, given=kept)
    for row, gain in zip(result.chosen, result.gains, strict=True):
        before = refit(arrays, kept, exploration)[0]
        gains = {other: before - refit(arrays, [*kept, other], exploration)[0] for other in set(range(40)) - set(kept)}
        assert row == max(gains, key=gains.get)
        assert gain == pytest.approx(gains[row], abs=1e-10)
        kept.append(row)
    np.testing.assert_allclose(result.coefficients, refit(arrays, kept, exploration)[1], atol=1e-10)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_in_blocks_the_gains_still_add_up_to_that_of_a_refit(dtype):
    arrays = problem(0, rows=300)
    result = select(**arrays | {"features": arrays["features"].astype(dtype)}, count=50, ridge=RIDGE, block_size=64)
    assert len(set(result.chosen)) == 50
    falls = [refit(arrays, [], 0.3)[0] - refit(arrays, result.chosen[:size], 0.3)[0] for size in range(1, 51)]
    np.testing.assert_allclose(result.gains.cumsum(), falls, atol=1e-5)


def test_a_prefix_is_the_smaller_choice():
    assert select(**problem(1), count=20).chosen[:7].tolist() == select(**problem(1), count=7).chosen.tolist()


def test_with_no_rows_to_steer_by_it_passes_over_wrong_labels():
    arrays = problem(2, rows=400)
    arrays["targets"][:40] += np.resize([5, -5], 40)
    assert select(arrays["features"], arrays["targets"], count=40).chosen.min() >= 40


def test_a_row_of_weight_zero_is_never_chosen():
    arrays = problem(3)
    arrays["weights"][:30] = 0
    assert sorted(select(**arrays, count=10).chosen) == list(range(30, 40))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"count": 41}, "from 0 to 40"),
        ({"val_targets": None}, "both val_features and val_targets"),
        ({"val_weights": np.zeros(15)}, "no row steers"),
        ({"remainders": -np.ones(40)}, "at least 0"),
        ({"targets": np.ones((40, 2))}, "one target for each row"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(UserError, match=message):
        select(**problem(0) | {"count": 5} | changes)
