"""`prune` against brute-force refits."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import torch

from paris_lightning import prune
from paris_lightning.errors import UserError
from paris_lightning.pruning import kernels, search
from paris_lightning.pruning.influence import contributions
from paris_lightning.pruning.ridge import RIDGE_FLOOR, WeightedRows, dual_coefficients_cg, estimate_ridge


def problem(n=60, d=7, m=15, seed=0, shape="plain"):
    rng = np.random.default_rng(seed)
    if shape == "few rows":
        n, d = 12, 21
    x = np.maximum(rng.normal(size=(n + m, d)), 0)
    x[:, -1] = 1
    if shape == "dead and duplicated":
        x[:, 0], x[:, 1] = 0, x[:, 2]
    y = x @ rng.normal(size=d) + rng.standard_t(3, n + m)
    return x[:n], y[:n], x[n:], y[n:]


def refit(x, y, rows, ridge, weights=None):
    """Least squares on the stacked system, so that no code or formula is shared with `prune`."""
    root = np.ones(len(x)) if weights is None else np.sqrt(weights)
    left = np.vstack([(x * root[:, None])[rows], np.sqrt(ridge) * np.eye(x.shape[1])])
    return np.linalg.lstsq(left, np.r_[(y * root)[rows], np.zeros(x.shape[1])], rcond=None)[0]


def brute_force(x, y, v, t, count, ridge, hardest, weights=None, val_weights=1.0):
    left, removed, deltas = list(range(len(x))), [], []
    for _ in range(count):
        before = val_weights * (t - v @ refit(x, y, left, ridge, weights)) ** 2
        watched = np.argsort(-before, kind="stable")[:hardest]
        fits = [refit(x, y, [j for j in left if j != k], ridge, weights) for k in left]
        changes = [(val_weights * (t - v @ w) ** 2 - before)[watched].sum() for w in fits]
        deltas.append(min(changes))
        removed.append(left.pop(int(np.argmin(changes))))
    return removed, deltas


@pytest.mark.parametrize("shape", ["plain", "dead and duplicated", "few rows"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("focus", "hardest"), [("hardest", 1), ("hardest", 4), ("hardest", 99), ("all", 99)])
def test_exact_equals_a_refit(shape, weighted, focus, hardest):
    x, y, v, t = problem(shape=shape)
    rng = np.random.default_rng(1)
    extra = {"weights": rng.uniform(0.1, 3, len(x)), "val_weights": rng.uniform(0.1, 3, len(v))} if weighted else {}
    result = prune(x, y, v, t, count=9, ridge=0.5, focus=focus, hardest=hardest, **extra)
    removed, deltas = brute_force(x, y, v, t, 9, 0.5, hardest, **extra)
    assert result.removed.tolist() == removed
    np.testing.assert_allclose(result.delta_loss, deltas, rtol=0, atol=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_random_shapes_equal_a_refit(seed):
    rng = np.random.default_rng(seed)
    n, d, m = rng.integers(4, 150), rng.integers(1, 14), rng.integers(1, 300)
    ridge, focus = 10 ** rng.uniform(-3, 2), ["hardest", "all"][seed % 2]
    x, y, v, t = problem(n, d, m, seed)
    result = prune(x, y, v, t, count=3, ridge=ridge, focus=focus)
    removed, deltas = brute_force(x, y, v, t, 3, ridge, 1 if focus == "hardest" else m)
    assert result.removed.tolist() == removed
    np.testing.assert_allclose(result.delta_loss, deltas, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("hardest", [1, 5])
def test_a_row_that_starts_out_easy_is_found_once_it_is_the_hardest(hardest):
    x, y, v, t = problem(50, 7, 600)
    v[-1] *= 30  # fitted perfectly at first, so it is laid out last; any deletion moves it far
    t[:-1], t[-1] = v[:-1] @ refit(x, y, range(50), 0.5) + np.sin(np.arange(599)), v[-1] @ refit(x, y, range(50), 0.5)
    result = prune(x, y, v, t, count=25, ridge=0.5, hardest=hardest)
    removed, deltas = brute_force(x, y, v, t, 25, 0.5, hardest)
    assert result.removed.tolist() == removed
    np.testing.assert_allclose(result.delta_loss, deltas, rtol=0, atol=1e-8)


@pytest.mark.parametrize("focus", ["hardest", "all"])
def test_state_matches_a_fresh_fit_after_10000_deletions(focus, monkeypatch):
    monkeypatch.setattr(search, "REFRESH_EVERY", 10**6)
    x, y, v, t = problem(13_000, 21, 400)
    runs = []
    result = prune(x, y, v, t, count=10_005, focus=focus, progress=runs.append)
    assert runs == [10_005], "the state was rebuilt, so this says nothing about the updates"
    np.testing.assert_allclose(result.coefficients, refit(x, y, result.kept, 10.0), rtol=0, atol=1e-8)
    left = np.setdiff1d(np.arange(len(x)), result.removed[:10_000])
    fresh = prune(x[left], y[left], v, t, count=5, focus=focus)
    assert left[fresh.removed].tolist() == result.removed[10_000:].tolist()
    np.testing.assert_allclose(fresh.delta_loss, result.delta_loss[10_000:], rtol=0, atol=1e-8)


@pytest.mark.parametrize("rule", ["paper", "as_printed"])
@pytest.mark.parametrize("solver", ["cholesky", "cg"])
def test_the_papers_rules_equal_a_dense_s(rule, solver):
    x, y, v, t = problem()
    result = prune(x, y, v, t, count=12, ridge=2.0, rule=rule, solver=solver)
    left = list(range(len(x)))
    for row, delta in zip(result.removed, result.delta_loss, strict=True):
        dual = np.linalg.solve(x[left] @ x[left].T + 2.0 * np.eye(len(left)), y[left])
        s = v @ x[left].T * (dual if rule == "paper" else x[left] @ refit(x, y, left, 2.0))
        r = t - s.sum(1)
        worst = np.argmax(r**2)
        changes = 2 * r[worst] * s[worst] + s[worst] ** 2
        assert left.pop(np.argmin(changes)) == row
        assert delta == pytest.approx(changes.min(), rel=1e-8)


def test_a_row_of_s_sums_to_the_prediction():
    x, y, v, _ = problem()
    weights = np.linspace(0.2, 2, len(x))
    row = contributions(WeightedRows.of(x, y, weights), v[3], 0.7)
    assert row.sum() == pytest.approx(v[3] @ refit(x, y, slice(None), 0.7, weights), abs=1e-9)


def test_conjugate_gradients_give_residuals_over_lambda():
    x, y, _, _ = problem(500, 20)
    expected = (y - x @ refit(x, y, slice(None), 3.0)) / 3.0
    np.testing.assert_allclose(dual_coefficients_cg(WeightedRows.of(x, y, None), 3.0), expected, atol=1e-9)


def test_lambda_estimate_recovers_a_ridge_fit_and_has_a_floor():
    x, y, _, _ = problem()
    rows = WeightedRows.of(x, y + 0.3, None)
    assert estimate_ridge(rows, refit(x, y, slice(None), 4.0), 0.3) == pytest.approx(4.0)
    assert estimate_ridge(rows, 2 * refit(x, y, slice(None), 4.0), 0.3) == RIDGE_FLOOR
    assert estimate_ridge(rows, np.zeros(7), 0.3) == RIDGE_FLOOR


def test_downdate_equals_a_new_factorisation_and_notices_lost_definiteness():
    x = problem()[0]
    factor = np.linalg.cholesky(x.T @ x).T.copy()
    assert kernels.downdate(factor, x[0])
    np.testing.assert_allclose(factor, np.linalg.cholesky(x[1:].T @ x[1:]).T, atol=1e-12)
    assert not kernels.downdate(factor, 100 * x[0])


def test_ties_go_to_the_lowest_position():
    x, y, v, t = problem(131)
    first = prune(np.tile(x, (3, 1)), np.tile(y, 3), v, t, count=1).removed[0]
    assert first < 131


def test_a_row_that_alone_pins_a_feature_is_never_deleted():
    x, y, v, t = problem(20)
    x[:, 0], x[5, 0], v[:, 0] = 0, 1e4, 1e4
    result = prune(x, y, v, t, count=19, ridge=1e-5)
    assert 5 not in result.removed
    assert np.isfinite(result.delta_loss).all()
    np.testing.assert_allclose(result.coefficients, refit(x, y, result.kept, 1e-5), atol=1e-5)


def test_only_helpful_stops_where_the_scores_turn_positive():
    x, y, v, t = problem()
    full = prune(x, y, v, t, count=55, focus="all")
    stop = np.argmax(full.delta_loss >= 0)
    assert 0 < stop < 55
    assert prune(x, y, v, t, count=55, focus="all", only_helpful=True).removed.tolist() == list(full.removed[:stop])


def test_blocks_stay_exact_on_the_whole_fit():
    x, y, v, t = problem(1000, 9, 200)
    result = prune(x, y, v, t, count=301, focus="all", block_size=128)
    assert len(set(result.removed)) == 301
    everything = np.arange(1000)
    errors = [((t - v @ refit(x, y, np.delete(everything, result.removed[:k]), 10.0)) ** 2).sum() for k in range(302)]
    np.testing.assert_allclose(result.delta_loss, np.diff(errors), rtol=0, atol=1e-8)


def test_tensors_float32_and_memory_maps_give_the_same_rows(tmp_path):
    arrays = [a.astype(np.float32) for a in problem(3000, 9, 2500)]
    expected = prune(*[a.astype(np.float64) for a in arrays], count=200, block_size=1000).removed
    np.save(tmp_path / "x.npy", arrays[0])
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    tensors = [torch.tensor(a, requires_grad=True) for a in arrays]
    np.testing.assert_array_equal(prune(mapped, *arrays[1:], count=200, block_size=1000).removed, expected)
    np.testing.assert_array_equal(prune(*tensors, count=200, block_size=1000).removed, expected)


def test_nothing_of_size_m_by_n_is_formed():
    x, y, v, t = problem(6000, 8, 6000)
    prune(x, y, v, t, count=1)  # compile first
    tracemalloc.start()
    prune(x, y, v, t, count=20, rule="paper", solver="cg")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000 * 6000  # not even one byte an entry


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"count": 60}, "count must be a whole number from 0 to 59"),
        ({"ridge": 0}, "ridge must be a number above 0"),
        ({"rule": "best"}, "one of exact, paper, as_printed"),
        ({"rule": "paper", "focus": "all"}, "exact when focus is all"),
        ({"targets": np.zeros(5)}, "one value for each of the 60 rows"),
        ({"targets": np.r_[np.zeros(59), np.nan]}, "NaN or infinity in row 59"),
        ({"val_features": np.zeros((15, 3))}, "same columns"),
        ({"weights": -np.ones(60)}, "must not be negative"),
        ({"features": [["a"]]}, "array of numbers"),
    ],
)
def test_bad_arguments_name_the_cause(change, message):
    arguments = dict(zip(["features", "targets", "val_features", "val_targets"], problem(), strict=True))
    with pytest.raises(UserError, match=message):
        prune(**{**arguments, "count": 3, **change})


def test_prune_imports_no_framework():
    code = "from paris_lightning import prune; import sys; print({'torch', 'hydra', 'wandb'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
