"""Evidence for a label: real spikes have company, and typos have none."""

import numpy as np

from paris_lightning.contracts import Rows
from paris_lightning.warp import Warp

NEIGHBOURS, MOST_ASKED, MOST_KNOWN = 5, 2000, 100_000
LUCK = 0.003
"""Company counts if labels that are this far off, strewn at random, would give it less often than this."""


def vouched(suspects: Rows, expected: np.ndarray, known: Rows, warp: Warp) -> np.ndarray:
    """Whether, of each suspect's nearest `known` rows, too many for luck have a label like its own."""
    result = np.zeros(len(suspects), bool)
    if not len(suspects):
        return result
    from scipy.special import bdtrc
    from sklearn.neighbors import NearestNeighbors

    errors = np.abs(warp(suspects.y) - warp(expected))
    asked, some = np.argsort(-errors, kind="stable")[:MOST_ASKED], slice(None, None, len(known) // MOST_KNOWN + 1)
    search = NearestNeighbors(n_neighbors=min(4 * NEIGHBOURS, len(known)), algorithm="brute").fit(known.x[some])
    distances, nearest = search.kneighbors(suspects.x[asked])
    own, theirs = warp(suspects.y[asked])[:, None], warp(known.y[some][nearest])
    others = (distances > 1e-2) | (theirs != own)  # neither the row itself nor a copy
    like = np.abs(theirs - own) < np.minimum(errors[asked, None] / 3, 0.7)
    company = (like & others & (others.cumsum(1) <= NEIGHBOURS)).sum(1)
    result[asked] = (company >= 2) & (bdtrc(company - 1, NEIGHBOURS, min(len(suspects) / len(known) / 2, 1)) < LUCK)
    return result


def in_time(dates: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether a suspect stands in a run of like ones, as after a change of level; and whether most of its day does.

    `sides` is 1 for a suspect that is too high, -1 for one too low, and else 0.
    """
    from scipy.special import bdtrc

    order, reach = np.argsort(dates, kind="stable"), NEIGHBOURS // 2 + 1
    days = np.unique(np.floor(dates), return_inverse=True)[1]
    in_run, with_day = np.zeros((2, len(dates)), bool)
    for own in (sides > 0, sides < 0):
        company = np.empty(len(dates), int)
        company[order] = np.convolve(own[order], np.ones(2 * reach + 1, int))[reach:-reach] - 1
        in_run |= own & (company >= 2) & (bdtrc(company.clip(1) - 1, 2 * reach, own.mean()) < LUCK)
        with_day |= own & (np.bincount(days, own) > np.bincount(days) / 2)[days]
    return in_run & ~np.isnan(dates), with_day & ~np.isnan(dates)
