"""A forecast's further stretch above one of its quantiles."""

import numpy as np
from scipy.stats import norm

from paris_lightning.basics.warp import Warp
from paris_lightning.distribution import SCORES, Distribution
from paris_lightning.uncertainty.rescaled import Rescaled


def test_only_what_lies_above_the_bend_is_stretched_and_the_chances_agree():
    standard = Distribution(np.array([SCORES]), Warp())
    plain, bent = (Rescaled(standard, np.array([[1.0, 0, 0.5, 9]]), Warp(), 1.0, upper) for upper in (1, 2))
    levels = norm.cdf([-1, 0.5, 2])
    np.testing.assert_allclose(bent.quantile(levels[:2]), plain.quantile(levels[:2]))
    np.testing.assert_allclose(bent.quantile(levels[2]), np.sinh(0.5 * (1 + 2 * (standard.quantile(levels[2]) - 1))))
    np.testing.assert_allclose([bent[0].below(value)[0] for value in bent.quantile(levels)[0]], levels)
