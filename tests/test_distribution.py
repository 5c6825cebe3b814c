"""`Distribution` and the scale beneath it, against closed forms and against its own samples."""

import numpy as np
import pytest
from scipy import stats

from paris_lightning import Distribution, distribution
from paris_lightning.basics.warp import Warp
from paris_lightning.distribution import SCORES
from paris_lightning.errors import UserError

LABELS = {
    "smooth": lambda rng: rng.normal(50, 3, 2000),
    "heavy": lambda rng: rng.pareto(2.5, 2000),
    "counts": lambda rng: rng.negative_binomial(1, 0.4, 2000).astype(float),
    "zeros": lambda rng: rng.lognormal(3, 1, 2000) * (rng.random(2000) < 0.3),
    "ratings": lambda rng: rng.integers(2, 11, 2000) / 2,
    "capped": lambda rng: np.minimum(rng.normal(115, 10, 2000), 100),
    "losses": lambda rng: -rng.lognormal(0, 1, 2000),
}


def law_of(y, rows=4):
    warp = Warp.fit(y, (0, None) if y.min() >= 0 else (None, None))
    knots = np.quantile(warp.spread_out(y), stats.norm.cdf(SCORES))
    return Distribution(knots + np.linspace(0, 0.3, rows)[:, None], warp, (0.05, 0.2))


def test_a_log_normal_has_its_closed_forms():
    law, true = Distribution(np.log(2e9) + 0.5 * SCORES[None], Warp(0, 1e-9)), stats.lognorm(0.5)
    np.testing.assert_allclose(law.quantile([0.01, 0.3, 0.99])[0], true.ppf([0.01, 0.3, 0.99]), rtol=1e-6)
    assert (law.above(2)[0], law.below(0.5)[0]) == pytest.approx((true.sf(2), true.cdf(0.5)))
    assert law.mean()[0] == pytest.approx(true.mean(), rel=1e-3)
    assert law.above(true.isf(1e-3))[0] == pytest.approx(1e-3, rel=0.1)


@pytest.mark.parametrize("kind", LABELS)
def test_every_answer_agrees_with_the_samples(kind):
    y = LABELS[kind](np.random.default_rng(0))
    law = law_of(y)
    draws = law.sample(100_000, random_state=1)
    np.testing.assert_allclose(law.mean(), draws.mean(1), atol=5 * draws.std() / 300)
    for threshold in [*np.quantile(y, [0, 0.3, 0.9, 1], method="nearest"), y.mean()]:
        np.testing.assert_allclose(law.above(threshold), (draws > threshold).mean(1), atol=0.007)
        np.testing.assert_allclose(law.below(threshold), (draws < threshold).mean(1), atol=0.007)
    levels = np.r_[1e-6, 1e-3, np.linspace(0.01, 0.99, 30), 0.999, 1 - 1e-6]
    quantiles = law.quantile(levels)
    assert (np.diff(quantiles) >= 0).all()
    for level, own in zip(levels, quantiles.T, strict=True):
        assert (law.below(own) <= level + 1e-6).all()
        assert (law.above(own) <= 1 - level + 1e-6).all()


@pytest.mark.parametrize("kind", LABELS)
def test_it_keeps_to_what_the_labels_show(kind):
    y = LABELS[kind](np.random.default_rng(0))
    law = law_of(y)[0]
    draws = law.sample(50_000, random_state=0)[0]
    assert stats.ks_2samp(draws, y).statistic < (0.07 if kind == "zeros" else 0.04)  # knots blur a mass's edge
    if kind == "ratings":
        assert set(draws) == set(y)
        assert law.above(5)[0] == law.below(1)[0] == 0
    elif kind == "capped":
        assert draws.max() == 100
        assert law.below(100)[0] == pytest.approx((y < 100).mean(), abs=0.01)
    elif kind != "losses":
        assert law.above(y.max())[0] > 0
        assert draws.min() >= 0
        assert kind != "counts" or not (draws % 1).any()


def test_rows_are_worked_on_in_parts_with_the_same_answers(monkeypatch):
    law = law_of(LABELS["zeros"](np.random.default_rng(0)), rows=50)
    before = law.mean(), law.quantile([0.2, 0.9999]), law.above(np.arange(50.0)), law.sample(3, 0)
    monkeypatch.setattr(distribution, "CELLS", 100)
    after = law.mean(), law.quantile([0.2, 0.9999]), law.above(np.arange(50.0)), law.sample(3, 0)
    for one, other in zip(before, after, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-12)
    assert law.quantile(0.5).shape == (50,)
    assert law[:0].interval().shape == (0, 2)
    assert "50 rows" in repr(law)


@pytest.mark.parametrize(
    ("method", "value"),
    [("quantile", 1), ("quantile", [0.5, "x"]), ("interval", 90), ("above", "x"), ("below", [1, 2]), ("sample", 0)],
)
def test_a_bad_question_gets_a_clear_error(method, value):
    with pytest.raises(UserError, match="must be"):
        getattr(law_of(np.arange(100.0)), method)(value)
