"""The forecasts of slow movers: negative binomial counts about each series' recent level."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.distribution import Distribution
from paris_lightning.model.rates.counts import Counts
from paris_lightning.model.rates.glm import Glm
from paris_lightning.tables.series.baseline import private_column
from paris_lightning.tables.series.count_levels import CountLevel
from paris_lightning.uncertainty.spliced import Spliced

PRIOR_LIMIT = 30.0
PRIOR_DISPERSIONS = (0.02, 0.05, 0.25, 0.25, 0.005, 0.7, 0.1)
MAX_LOG_FACTOR = 3.0
SMALL_COUNT = 0.1
"""These are the defaults of the fields below, where each is explained."""


@storable
@dataclass(frozen=True)
class SlowMovers:
    """One model for all slow series of a table, so that each borrows from the others."""

    exposure: float
    """The typical one."""
    limit: float = PRIOR_LIMIT
    """A series is slow at an origin if its usual count in one step is lower."""
    inputs: Sequence[int] = ()
    """Where the calendar and the other columns lie among the rows' inputs."""
    glm: Glm | None = None
    """The logarithm of the factor by which a forecast differs from its level."""
    dispersions: Sequence[float] = PRIOR_DISPERSIONS
    """The weights of the `dispersion_terms`."""
    max_log_factor: float = MAX_LOG_FACTOR
    small_count: float = SMALL_COUNT
    """It is added to each level whose logarithm is an input."""

    def usual_counts(self, rows: Rows) -> np.ndarray:
        """They are infinite where a history has gone below 0, and so no longer counts anything."""
        return np.where(private_column(rows, "lift") == 0, private_column(rows, "usual_rate") * self.exposure, np.inf)

    def are_slow(self, rows: Rows) -> np.ndarray:
        return self.usual_counts(rows) < self.limit

    def spliced_into(self, distribution: Distribution, rows: Rows) -> Distribution:
        """The distribution of these rows, with counts in place of the slow ones."""
        slow = np.flatnonzero(self.are_slow(rows))
        return Spliced.of(distribution, slow, self.counts(rows[slow])) if len(slow) else distribution

    def counts(self, rows: Rows) -> Counts:
        means = self.means(rows)
        return Counts(means, 1 / (self.dispersion_terms(rows, means) @ self.dispersions))

    def means(self, rows: Rows) -> np.ndarray:
        offsets = (
            private_column(rows, "usual_rate")
            * private_column(rows, "seasonal_factor")
            * private_column(rows, "exposure")
        )
        if self.glm is None:
            return offsets
        return offsets * np.exp(self.glm(self.glm_inputs(rows)).clip(-self.max_log_factor, self.max_log_factor))

    def glm_inputs(self, rows: Rows) -> np.ndarray:
        """The level and the horizon; how the other levels differ, near and far ahead; and the `inputs`."""
        log_rate, contrasts = self._log_levels(rows)
        log_horizon = np.log(private_column(rows, "horizon"))
        return np.c_[log_rate, log_horizon, contrasts, contrasts * log_horizon[:, None], rows.x[:, list(self.inputs)]]

    def dispersion_terms(self, rows: Rows, means: np.ndarray) -> np.ndarray:
        """With the shape (rows, terms): each is a reason for 1 / size, the relative variance past Poisson's."""
        level = _count_level(rows)
        _, contrasts = self._log_levels(rows)
        means = means.clip(1e-9)
        terms = [
            np.ones(len(rows)),  # the rate varies
            1 / means,  # items are sold several at a time
            level.excess / self.usual_counts(rows),  # each of the two, as far as this series has shown it
            level.excess / means,
            private_column(rows, "horizon") - 1,  # the level wanders
            1 / level.evidence,  # it rests on few items
            np.mean(contrasts**2, axis=1),  # the levels disagree
        ]
        return np.column_stack(terms)

    def _log_levels(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """The logarithm of the expected count, and how far those of the four other levels lie from it."""
        level = _count_level(rows)
        season = level.seasonal_factor
        by_memory = season[:, None] * np.c_[level.latest_factor, level.lasting_factor]
        factors = np.c_[season, np.ones(len(rows)), level.full_seasonal_factor, by_memory]
        logs = np.log(factors * self.usual_counts(rows)[:, None] + self.small_count)
        return logs[:, 0], logs[:, 1:] - logs[:, :1]


@storable
@dataclass(frozen=True)
class AmongMovers:
    """The profile of an error that only the slow movers share, or only the fast ones."""

    slow_movers: SlowMovers
    are_slow: bool

    def shares(self, rows: Rows, share: float) -> np.ndarray:
        return share * (self.slow_movers.are_slow(rows) == self.are_slow)


def _count_level(rows: Rows) -> CountLevel:
    return CountLevel(*(private_column(rows, name) for name in CountLevel._fields))
