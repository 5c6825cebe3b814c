"""Finding a lone label that lies far past the tail which all the others imply.

The labels' distances from their centre are sorted, d₁ ≥ d₂ ≥ ..., and given a Pareto tail. The scaled spacings
sⱼ = j · log(dⱼ / dⱼ₊₁) are then independent and exponential with one mean (Rényi's representation). So whatever the
tail's shape, sⱼ is exceeded with probability (1 + sⱼ / S)^(-k), where S is the sum of the next k spacings.
"""

import numpy as np

MAX_LONE_ROWS = 3
"""So many labels may lie out there together, since each would hide the others."""
MIN_RATIO = 4.0
"""They lie at least so many times as far from the centre as the next."""
MAX_P_VALUE = 0.02
"""A true label is this far out in one table of 50 at most, and that table's mean is then far too high."""
MIN_SPACINGS = 10
MAX_SPACINGS = 40
TAIL_SHARE = 0.1
"""The tail is this share of the labels, within those two counts."""


def cap_lone_labels(y: np.ndarray, centre: float, exposure: np.ndarray) -> np.ndarray:
    """The labels, with each lone one capped at the most extreme of the others.

    A label stays if its exposure, relative to the largest among the others in the tail, explains its size.
    """
    lone = _find_lone(y, centre)
    if not lone.any():
        return y
    distances = np.abs(y - centre)
    tail = np.argsort(-distances * ~lone)[:MIN_SPACINGS]
    allowances = (exposure / exposure[tail].max()).clip(1)
    lone &= distances > MIN_RATIO * allowances * distances[tail[0]]
    return y.clip(y[~lone].min(), y[~lone].max())


def _find_lone(y: np.ndarray, centre: float) -> np.ndarray:
    """Mark the lone labels. A value that repeats is none: it may be a limit."""
    distances = np.abs(y - centre)
    logs = np.log(np.sort(distances[distances > 0])[::-1])
    spacings = np.arange(1, len(logs)) * -np.diff(logs)
    tail_count = int(np.clip(TAIL_SHARE * len(logs), MIN_SPACINGS, MAX_SPACINGS))
    for count in range(min(MAX_LONE_ROWS, len(spacings) - tail_count), 0, -1):
        spacing = spacings[count - 1]
        further = spacings[count : count + tail_count].sum()
        p_value = (further / (further + spacing)) ** tail_count if spacing else 1.0
        are_distinct = spacings[:count].all()
        if are_distinct and spacing / count > np.log(MIN_RATIO) and p_value < MAX_P_VALUE / count**2:
            return distances >= np.sort(distances)[-count]
    return np.zeros(len(y), bool)
