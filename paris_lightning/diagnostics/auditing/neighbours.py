"""Support for a suspect label from nearby rows. Real spikes come in clusters, and typos come alone."""

import numpy as np

from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows

NEIGHBOURS = 5
MAX_SUSPECTS = 2000
MAX_REFERENCE_ROWS = 100_000
MAX_P_VALUE = 0.003
"""Support counts if suspects that were scattered at random would give it with a lower probability than this."""


def vouched(suspects: Rows, expected: np.ndarray, known: Rows, warp: Warp) -> np.ndarray:
    """Mark the suspects whose nearest `known` rows, by their inputs, have similar labels more often than chance
    allows.

    `expected` holds the suspects' predicted medians. At least two of the `NEIGHBOURS` must agree, and pass a
    binomial test.
    """
    result = np.zeros(len(suspects), bool)
    if not len(suspects):
        return result
    from scipy.special import bdtrc
    from sklearn.neighbors import NearestNeighbors

    errors = np.abs(warp(suspects.y) - warp(expected))
    worst = np.argsort(-errors, kind="stable")[:MAX_SUSPECTS]
    sample = slice(None, None, len(known) // MAX_REFERENCE_ROWS + 1)
    search = NearestNeighbors(n_neighbors=min(4 * NEIGHBOURS, len(known)), algorithm="brute").fit(known.x[sample])
    distances, nearest = search.kneighbors(suspects.x[worst])
    labels = warp(suspects.y[worst])[:, None]
    neighbour_labels = warp(known.y[sample][nearest])
    others = (distances > 1e-2) | (neighbour_labels != labels)  # neither the row itself nor a copy
    similar = np.abs(neighbour_labels - labels) < np.minimum(errors[worst, None] / 3, 0.7)
    support = (similar & others & (others.cumsum(1) <= NEIGHBOURS)).sum(1)
    result[worst] = (support >= 2) & (
        bdtrc(support - 1, NEIGHBOURS, min(len(suspects) / len(known) / 2, 1)) < MAX_P_VALUE
    )
    return result


def in_time(dates: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return two masks: the suspects in a run of like ones, as after a change of level, and those like most of their
    day.

    `sides` is 1 for a suspect that is too high, -1 for one that is too low, and 0 for any other row.
    """
    from scipy.special import bdtrc

    order = np.argsort(dates, kind="stable")
    reach = NEIGHBOURS // 2 + 1
    days = np.unique(np.floor(dates), return_inverse=True)[1]
    in_run, with_day = np.zeros((2, len(dates)), bool)
    for same_side in (sides > 0, sides < 0):
        support = np.empty(len(dates), int)
        support[order] = np.convolve(same_side[order], np.ones(2 * reach + 1, int))[reach:-reach] - 1
        in_run |= same_side & (support >= 2) & (bdtrc(support.clip(1) - 1, 2 * reach, same_side.mean()) < MAX_P_VALUE)
        with_day |= same_side & (np.bincount(days, same_side) > np.bincount(days) / 2)[days]
    return in_run & ~np.isnan(dates), with_day & ~np.isnan(dates)
