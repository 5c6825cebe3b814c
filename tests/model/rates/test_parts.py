"""The parts of a rate model, each against an independent answer. All data are simulated."""

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import TweedieRegressor
from sklearn.metrics import mean_tweedie_deviance

from paris_lightning.basics.warp import Warp
from paris_lightning.distribution import SCORES, Distribution
from paris_lightning.errors import UserError
from paris_lightning.model.rates import boosting, glm, growing
from paris_lightning.model.rates.counts import Counts, Dispersion, has_extra_zeros
from paris_lightning.model.rates.hurdle import Hurdle, Severity
from paris_lightning.model.rates.likelihoods import AnyEvent, Tweedie
from paris_lightning.model.rates.regression import stack
from paris_lightning.uncertainty.scores import deviance


@pytest.fixture(scope="module")
def rows():
    """Inputs, counts, exposures and weights."""
    rng = np.random.default_rng(0)
    x, (exposure, weights) = rng.normal(size=(1500, 3)).astype(np.float32), rng.uniform(0.2, 2, (2, 1500))
    return x, rng.poisson(exposure * np.exp(x @ [0.5, -0.3, 0])).astype(float), exposure, weights


@pytest.mark.parametrize("kind", [Tweedie, lambda *columns: Tweedie(*columns, 1.5), AnyEvent])
def test_derivatives_are_the_finite_differences_of_the_loss(kind, rows):
    likelihood, at, step = kind(*rows[1:])[np.arange(20)], np.linspace(-3, 2, 20), 1e-3
    up, down = (np.array([likelihood.loss(at + sign * step * unit) for unit in np.eye(20)]) for sign in (1, -1))
    gradients, curvatures = likelihood.derivatives(at)
    np.testing.assert_allclose(gradients, (up - down) / (2 * step), atol=1e-5)
    np.testing.assert_allclose(curvatures, (up + down - 2 * likelihood.loss(at)) / step**2, atol=1e-5)


@pytest.mark.parametrize("power", [1.0, 1.5])
def test_the_glm_and_the_deviance_are_scikit_learns(power, rows, monkeypatch):
    x, y, exposure, weights = rows
    monkeypatch.setattr(glm, "MIN_PENALTY", 20.0)
    monkeypatch.setattr(glm, "MAX_PENALTY", 20.0)
    monkeypatch.setattr(glm, "MAX_PRIOR_SCORE", np.inf)
    monkeypatch.setattr(glm, "NEWTON_TOLERANCE", 0.01)
    monkeypatch.setattr(glm, "NUMBER_PENALTY_SHARE", 1.0)
    train = np.arange(1000)
    whole, (part,) = glm.fit_glm(x, Tweedie(y, exposure, weights, power), [(train, np.arange(1000, 1500))])
    for ours, used in ((whole, slice(None)), (part, train)):
        matrix, counts = whole.design(x)[:, :-1], (exposure * weights)[used]
        theirs = TweedieRegressor(power=power, link="log", alpha=20 / counts.sum(), solver="newton-cholesky", tol=1e-9)
        rates = theirs.fit(matrix[used], (y / exposure)[used], sample_weight=counts).predict(matrix)
        np.testing.assert_allclose(np.exp(ours(x)), rates, rtol=2e-3)
    expected = mean_tweedie_deviance(y / exposure, rates, sample_weight=exposure, power=power)
    assert deviance(rates * exposure, y, exposure, power) == pytest.approx(expected)


def test_a_glm_learns_a_bend_and_leaves_a_straight_line_straight(rows):
    x, _, exposure, weights = rows
    errors = []
    for truth in (x[:, 0] / 2, np.abs(x[:, 0]) / 2):
        y = np.random.default_rng(1).poisson(exposure * np.exp(truth)).astype(float)
        fitted, _ = glm.fit_glm(x, Tweedie(y, exposure, weights), [])
        errors.append(np.std(fitted(x) - truth))
    assert max(errors) < 0.1


def test_the_trees_grow_and_predict_as_xgboost_does(rows):
    import xgboost

    numbers, counts, _, weights = rows
    x = np.c_[numbers[:, 1].round(1), numbers[:, 0] > 1].astype(
        np.float32
    )  # rounded, so that many rows lie on a threshold
    y = counts / 10  # so that no step is cut short
    settings = {"max_depth": 4, "base_score": 0, "eta": 0.3, "lambda": growing.LEAF_PENALTY, "min_child_weight": 40}
    theirs = xgboost.train(settings, xgboost.DMatrix(x, y, weight=weights), 3).inplace_predict(x)
    every_row = np.arange(len(x), dtype=np.uint32)
    candidates = np.tile([0, 1], (3, 15, 1))
    trees = growing.grow_trees(growing.Bins.of(x), every_row, np.c_[-weights * y, weights], candidates, 0.3, 40.0)
    np.testing.assert_allclose(boosting.TreeSum(*trees)(x), theirs, atol=1e-6)


def test_boosting_finds_an_interaction_and_stacking_then_prefers_it(rows):
    x, _, exposure, weights = rows
    truth, none = np.sign(x[:, 0] + 0.5) * np.sign(x[:, 1]), np.zeros(len(x))
    likelihood = Tweedie(np.random.default_rng(1).poisson(exposure * np.exp(truth)).astype(float), exposure, weights)
    halves = np.arange(0, len(x), 2), np.arange(1, len(x), 2)
    trees, added = boosting.TreeFitter(x, seed=0).fit(likelihood, [halves, halves[::-1]], [none, none])
    assert np.corrcoef(truth, trees(x))[0, 1] > np.corrcoef(truth, added)[0, 1] > 0.85
    assert stack(np.c_[none, added], likelihood, np.ones(2))[1] > 0.9


@pytest.mark.parametrize("at_risk", [1.0, 0.6])
def test_counts_are_scipys_negative_binomial_with_any_extra_zeros(at_risk):
    means, sizes, values = np.array([0.01, 0.7, 3, 40]), np.array([0.5, 2, 1e3, 5]), np.arange(2000)[:, None]
    ours = Counts(at_risk * means, sizes, at_risk)[::-1][::-1]
    chances = at_risk * stats.nbinom(sizes, sizes / (sizes + means)).pmf(values) + (1 - at_risk) * (values == 0)
    for level in (0.01, 0.5, 0.9, 0.9999):
        np.testing.assert_array_equal(ours.quantile(level), (chances.cumsum(0) < level).sum(0))
    np.testing.assert_allclose(ours._widen(np.zeros(4), np.ones(4)).layer(0), (chances * values).sum(0))
    for mark in (-1, 0, 0.5, 2, 37.5):
        np.testing.assert_allclose(ours.above(mark), (chances * (values > mark)).sum(0), atol=1e-10)
        np.testing.assert_allclose(ours.below(mark), (chances * (values < mark)).sum(0), atol=1e-10)
        np.testing.assert_allclose(ours.layer(mark), (chances * (values - mark).clip(0)).sum(0), atol=1e-9)


@pytest.mark.parametrize(("low", "high"), [(0, np.inf), (0, 1), (2, 5), (1.5, 3.25), (-2, 1)])
def test_a_layer_of_a_poisson_count_is_the_sum(low, high):
    values = np.arange(100)
    expected = stats.poisson(2.5).pmf(values) @ (values - low).clip(0, high - low)
    assert Counts(np.array([2.5]), np.array([1e7])).layer(low, high)[0] == pytest.approx(expected, rel=1e-5)


def test_a_lasting_gamma_risk_is_recovered():
    rng = np.random.default_rng(2)
    rates, exposure = rng.uniform(0.5, 4, (2, 5000))
    y = rng.poisson(rates * exposure * rng.gamma(2, 1 / 2, 5000)).astype(float)
    sizes = Dispersion.fit(y, rates, exposure, np.ones(5000)).sizes(rates, exposure)
    np.testing.assert_allclose(sizes, 2, rtol=0.2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("size", "at_risk"), [(1e6, 1), (1, 1), (1e6, 0.5), (4, 0.7)])
def test_extra_zeros_are_found_only_where_there_are_some(size, at_risk, seed):
    rng = np.random.default_rng(seed)
    rates, exposure = rng.uniform(1, 3, (2, 800))
    risks = rng.gamma(size, 1 / size, 800) * (rng.random(800) < at_risk) / at_risk
    y = rng.poisson(rates * exposure * risks).astype(float)
    assert has_extra_zeros(y, rates, exposure, np.ones(800)) == (at_risk < 1)


SIGMA = 0.8


def lognormal(rows=1):
    """With a median of 1. Up to its outer knots, at chances of 0.35%, it is exact."""
    return Distribution(np.tile(np.log(2e9) + SIGMA * SCORES, (rows, 1)), Warp(0.0, 1e-9, bounds=(0.0, None)))


def limited_expected_value(limit):
    """E min(Y, limit) of that lognormal."""
    score = np.log(limit) / SIGMA
    return np.exp(SIGMA**2 / 2) * stats.norm.cdf(score - SIGMA) + limit * stats.norm.sf(score)


@pytest.mark.parametrize(("low", "high"), [(0.2, 0.5), (0.5, 3), (5, 8), (1, 1.001)])
def test_a_layer_is_a_difference_of_limited_expected_values(low, high):
    expected = limited_expected_value(high) - limited_expected_value(low)
    assert lognormal().layer(low, high)[0] == pytest.approx(expected, rel=1e-6)
    hurdle = Hurdle.with_means(10 * lognormal().mean(), np.array([0.01]), lognormal())
    assert hurdle.layer(1000 * low, 1000 * high)[0] == pytest.approx(10 * expected, rel=1e-6)


def test_the_layers_of_a_kinked_distribution_add_up_to_its_mean():
    knots = np.cumsum(np.random.default_rng(3).uniform(0.02, 0.5, (20, len(SCORES))), axis=1)
    distribution = Distribution(knots, Warp(bounds=(0.0, None)), (0.1, 0.3))
    np.testing.assert_allclose(distribution.layer(0), distribution.mean(), rtol=2e-3)
    np.testing.assert_allclose(distribution.layer(0, 9) + distribution.layer(9), distribution.mean(), rtol=2e-3)


def test_a_hurdle_is_a_mass_at_zero_and_a_scaled_size():
    chances, size = np.array([0.2, 0.0]), stats.lognorm(SIGMA, scale=100)
    hurdle = Hurdle.with_means(100 * chances * lognormal(2).mean(), chances, lognormal(2))
    np.testing.assert_allclose(hurdle.mean(), chances * size.mean(), rtol=5e-3)
    np.testing.assert_allclose(hurdle.quantile([0.5, 0.79, 0.9, 0.99]), [[0, 0, 100, size.ppf(0.95)], [0] * 4])
    np.testing.assert_allclose([hurdle.above(0), hurdle.above(250)], [chances, chances * size.sf(250)])
    np.testing.assert_allclose([hurdle.below(0), hurdle.below(250)], [[0, 0], 1 - chances * size.sf(250)])
    np.testing.assert_allclose(hurdle.layer(-5, 300), 5 + chances * 100 * limited_expected_value(3), rtol=1e-3)
    assert Hurdle.with_means(np.array([7.0, 0.0]), chances, lognormal(2)).mean() == pytest.approx([7, 0])
    for ends in ((3, 3), (5, 1), (-np.inf, 0), (np.nan, 1)):
        with pytest.raises(UserError, match="layer"):
            hurdle.layer(*ends)


@pytest.mark.parametrize("count", [30_000, 200_000])
def test_with_one_claim_in_a_hundred_the_largest_tenth_are_as_many_as_promised(count, policies):
    _, _, y, expected = policies(count, rate=0.013)
    claimed, large = y > 0, stats.lognorm(1, scale=np.exp(7)).ppf(0.9)
    means, frequencies = (expected * total / expected.sum() for total in (y.sum(), claimed.sum()))
    severity = Severity.fit(y[claimed], means[claimed], frequencies[claimed], np.ones(claimed.sum()))
    assert severity(means[:5000], frequencies[:5000]).above(large).mean() == pytest.approx(np.mean(y > large), rel=0.2)


def settled_claims(rng, count):
    """Small ones, a heap at a fixed amount, and a few of a Pareto tail. No lognormal comes near."""
    kinds = rng.choice(3, count, p=[0.45, 0.35, 0.2])
    return np.choose(kinds, [rng.lognormal(5, 0.6, count), np.full(count, 1400), 1500 * (1 + rng.pareto(2, count))])


def promised_over_seen(y, means):
    """For the claims in the largest tenth: their number, and the cost of their layer."""
    means = means * y.mean() / means.mean()
    certain = np.full(len(y), 50.0)
    claims = Severity.fit(y, means, certain, np.ones(len(y)))(means, certain)
    large = np.quantile(y, 0.9)
    return claims.above(large).mean() / 0.1, claims.layer(large).mean() / (y - large).clip(0).mean()


def test_few_claims_of_an_odd_shape_promise_their_own_large_ones():
    rng = np.random.default_rng(0)
    ratios = [promised_over_seen(settled_claims(rng, 320), rng.lognormal(0, 0.05, 320)) for _ in range(8)]
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, atol=0.12)


def test_errors_in_the_expected_sizes_do_not_inflate_the_large_claims():
    rng = np.random.default_rng(0)
    ratios = promised_over_seen(rng.lognormal(7, 1, 4000), rng.lognormal(0, 0.3, 4000))
    np.testing.assert_allclose(ratios, 1, atol=0.1)


@pytest.mark.parametrize("y", [[7.0], [5.0] * 40, [1.0, 2.0, 1e6]])
def test_next_to_no_claims_still_give_a_distribution_with_the_mean(y):
    means, frequencies = np.full(len(y), 3.0), np.ones(len(y))
    claims = Severity.fit(np.array(y), means, frequencies, np.ones(len(y)))(means, frequencies)
    assert np.isfinite(claims.quantile([0.5, 0.999])).all()
    np.testing.assert_allclose(claims._widen(np.zeros(len(y)), np.ones(len(y))).mean(), 3)


def test_many_rows_get_the_claims_that_each_gets_among_few():
    random = np.random.default_rng(0)
    means, certain = random.lognormal(size=5000), np.full(5000, 50.0)
    y = means[:500] * random.lognormal(sigma=1 / (1 + means[:500]))
    severity = Severity.fit(y, means[:500], certain[:500], np.ones(500))
    among_many = severity(means, certain)[:300].quantile(0.9)
    np.testing.assert_allclose(among_many, severity(means[:300], certain[:300]).quantile(0.9), rtol=1e-6)
