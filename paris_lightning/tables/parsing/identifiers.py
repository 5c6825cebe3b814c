"""Recognising identifier columns, which name a row and measure nothing."""

import re

import numpy as np

ENOUGH = 20
"""The minimum number of rows for calling a column an identifier. Fewer values can all differ by chance."""

_CODE_NAME = re.compile(r"(.* )?(id|uuid|guid|zip|zipcode|postcode|(zip|postal|post) code)|id .*")
_SERIAL_NAME = re.compile(
    r"|#|index|idx|key|no|nr|row|rowid|rownames|record|serial|unnamed \d+|column \d+|index level \d+|.* (no|nr|key)"
    r"|[cfgopsu]id|objectid"
    r"|(account|case|customer|invoice|item|line|order|patient|phone|record|row|sample|serial|ticket) ?(id|num|number)"
)
_TIME_NAME = re.compile(
    r"(.* )?(t|x|time|step|epoch|period|age|(second|minute|hour|day|week|month|quarter|year)s?)( .*)?"
)


def _words(name: str) -> str:
    """Split a name into lower-case words: `customerID` and `Customer_id` both give `customer id`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def is_named_as_code(name: str) -> bool:
    """Return whether the name alone suggests labels, as `id`, `uuid` and `zip code` do."""
    return bool(_CODE_NAME.fullmatch(_words(name)))


def is_code(name: str, values: np.ndarray) -> bool:
    """Return whether a column of whole numbers holds labels. Being unique is not enough: the name must agree.

    Under a name such as `id` or `zip`, values may repeat. Under a weaker one such as `no` or `index`, all must differ.
    """
    words = _words(name)
    if not (_CODE_NAME.fullmatch(words) or _SERIAL_NAME.fullmatch(words)):
        return False
    values = values[np.isfinite(values)]
    if len(values) < ENOUGH or (values % 1).any():
        return False
    return is_named_as_code(name) or len(np.unique(values)) == len(values)


def is_counter(name: str, values: np.ndarray) -> bool:
    """Return whether a column, in the file's order, only counts the rows and is not named like a time."""
    rises_by_one = len(values) >= ENOUGH and values[0] % 1 == 0 and bool((np.diff(values) == 1).all())
    return rises_by_one and not _TIME_NAME.fullmatch(_words(name))


def is_identifier(counts: np.ndarray) -> bool:
    """Given each category's row count, return whether over 80% of rows are unique, as with names or free text."""
    return bool(counts.sum() >= ENOUGH and (counts == 1).sum() > 0.8 * counts.sum())
