"""Telling the columns that name a row from those that measure it."""

import re

import numpy as np

ENOUGH = 20
"""Fewer rows than this can all differ by chance."""

_CODE = re.compile(r"(.* )?(id|uuid|guid|zip|zipcode|postcode|(zip|postal|post) code)|id .*")
_SERIAL = re.compile(
    r"|#|index|idx|key|no|nr|row|rowid|rownames|record|serial|unnamed \d+|column \d+|index level \d+|.* (no|nr|key)"
    r"|[cfgopsu]id|objectid"
    r"|(account|case|customer|invoice|item|line|order|patient|phone|record|row|sample|serial|ticket) ?(id|num|number)"
)
_CLOCK = re.compile(r"(.* )?(t|x|time|step|epoch|period|age|(second|minute|hour|day|week|month|quarter|year)s?)( .*)?")


def _words(name: str) -> str:
    """`customerID` and `Customer_id` both as `customer id`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def is_named_as_code(name: str) -> bool:
    return bool(_CODE.fullmatch(_words(name)))


def is_code(name: str, values: np.ndarray) -> bool:
    """Whether these numbers are labels. Both the name and the values must say so: being unique is not enough."""
    words = _words(name)
    if not (_CODE.fullmatch(words) or _SERIAL.fullmatch(words)):
        return False
    values = values[np.isfinite(values)]
    if len(values) < ENOUGH or (values % 1).any():
        return False
    return is_named_as_code(name) or len(np.unique(values)) == len(values)


def is_counter(name: str, values: np.ndarray) -> bool:
    """Whether a whole file's column just counts its rows, and is not named as a time."""
    counts = len(values) >= ENOUGH and values[0] % 1 == 0 and bool((np.diff(values) == 1).all())
    return counts and not _CLOCK.fullmatch(_words(name))


def is_identifier(counts: np.ndarray) -> bool:
    """Whether categories with these numbers of rows are nearly all seen once, as names and free text are."""
    return bool(counts.sum() >= ENOUGH and (counts == 1).sum() > 0.8 * counts.sum())
