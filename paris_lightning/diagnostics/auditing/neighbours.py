"""Support for a suspect label from nearby rows. Real spikes come in clusters, and typos come alone."""

import numpy as np

from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Rows

NEIGHBOURS = 5
MIN_SUPPORT = 2
"""At least this many neighbours must agree with a suspect."""
MAX_SUSPECTS = 2000
MAX_REFERENCE_ROWS = 100_000
MAX_P_VALUE = 0.003
"""Support counts if suspects that were scattered at random would give it with a lower probability than this."""
COPY_DISTANCE = 1e-2
"""A row that is this near to a suspect and has its label is the suspect itself, or a copy of it."""


def supported_by_neighbours(suspects: Rows, expected: np.ndarray, known: Rows, warp: Warp) -> np.ndarray:
    """Mark the suspects whose nearest `known` rows, by their inputs, have similar labels significantly often.

    `expected` holds the suspects' predicted medians.
    """
    result = np.zeros(len(suspects), bool)
    if not len(suspects):
        return result
    from sklearn.neighbors import NearestNeighbors

    errors = np.abs(warp(suspects.y) - warp(expected))
    worst = np.argsort(-errors, kind="stable")[:MAX_SUSPECTS]
    stride = len(known) // MAX_REFERENCE_ROWS + 1
    search = NearestNeighbors(n_neighbors=min(4 * NEIGHBOURS, len(known)), algorithm="brute").fit(known.x[::stride])
    distances, nearest = search.kneighbors(suspects.x[worst])

    labels = warp(suspects.y[worst])[:, None]
    neighbour_labels = warp(known.y[::stride][nearest])
    is_other = (distances > COPY_DISTANCE) | (neighbour_labels != labels)
    is_neighbour = is_other & (is_other.cumsum(1) <= NEIGHBOURS)
    tolerance = np.minimum(errors[worst, None] / 3, 0.7)
    is_similar = np.abs(neighbour_labels - labels) < tolerance
    support = (is_neighbour & is_similar).sum(1)
    share_on_one_side = min(len(suspects) / len(known) / 2, 1)
    result[worst] = _is_significant(support, NEIGHBOURS, share_on_one_side)
    return result


def supported_in_time(dates: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the suspects that err the same way as the rows around their date.

    Args:
        dates: each row's date in days, or NaN.
        sides: 1 for a suspect that is too high, -1 for one that is too low, and 0 for any other row.

    Returns:
        Two masks: the suspects in a run of like ones, as after a change of level, and those like most of their day.
    """
    order = np.argsort(dates, kind="stable")
    reach = NEIGHBOURS // 2 + 1
    window = np.ones(2 * reach + 1, int)
    _, days = np.unique(np.floor(dates), return_inverse=True)
    in_run = np.zeros(len(dates), bool)
    with_day = np.zeros(len(dates), bool)
    for same_side in (sides > 0, sides < 0):
        in_window = np.convolve(same_side[order], window)[reach:-reach]
        support = np.empty(len(dates), int)
        support[order] = in_window - 1  # less the suspect itself
        in_run |= same_side & _is_significant(support, 2 * reach, same_side.mean())
        day_is_mostly_so = np.bincount(days, same_side) > np.bincount(days) / 2
        with_day |= same_side & day_is_mostly_so[days]
    dated = ~np.isnan(dates)
    return in_run & dated, with_day & dated


def _is_significant(support: np.ndarray, neighbours: int, probability: float) -> np.ndarray:
    """A binomial test of `support` among so many `neighbours`, if each agreed by accident with this `probability`."""
    from scipy.special import bdtrc

    p_values = bdtrc(support.clip(1) - 1, neighbours, probability)
    return (support >= MIN_SUPPORT) & (p_values < MAX_P_VALUE)
