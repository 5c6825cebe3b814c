"""Recognising identifier columns, which name a row and measure nothing, and what else a column's name tells."""

import re

import numpy as np

ENOUGH = 20
"""The minimum number of rows for calling a column an identifier. Fewer values can all differ by chance."""

_CODE_NAME = re.compile(r"(.* )?(id|uuid|guid|zip|zipcode|postcode|(zip|postal|post) code)|id .*")
_NUMBERED = (
    "account|acct|application|booking|branch|card|case|certificate|claim|client|contract|customer|employee|file|invoice"
    "|item|line|loan|member|order|parcel|patient|permit|phone|policy|receipt|record|ref|reference|row|sample|serial"
    "|shop|site|station|store|ticket|tracking|transaction"
)
_NUMBER_OF_ONE = re.compile(rf"({_NUMBERED}) ?(id|no|nr|nbr|num|number|ref)")
"""A number that identifies one claim, order and so on. It does not match the counts `claim nb`, `number of claims`."""
_SHARED_NUMBER = re.compile(r"(account|branch|contract|policy|shop|site|station|store) ?(no|nr|nbr|number)")
_SERIAL_NAME = re.compile(
    r"|#|index|idx|key|no|nr|nbr|row|rowid|rownames|record|serial|unnamed \d+|column \d+|index level \d+"
    rf"|.* (no|nr|nbr|key)|[cfgopsu]id|objectid|(.* )?{_NUMBER_OF_ONE.pattern}"
)
_QUALIFIER_NAME = re.compile(r"(peak|(ag_)?gage_ht|(.*_)?\d{5})_cd")
_DATE_ROLES = {
    "birth": re.compile(r"(.* )?(dob|born|birth\w*|geburts\w*|naissance|nacimiento)( .*)?"),
    "end": re.compile(r"(.* )?(end|ends|until|to|due|deadline|expir\w*|maturity|renewal|termination)( ?date)?( .*)?"),
    "own": re.compile(r"date|time|date ?time|time ?stamp|day|week|month|period|ds|dt|datum|fecha"),
}
_YEAR_NAME = re.compile(
    r"((accident|calendar|financial|fiscal|loss|policy|report|sales?|tax|underwriting) ?)?(year|yr)( sold)?"
    r"|jahr|année|annee|año|ano|anno|jaar"
)
"""The year of the row itself, which `year built` and `model year` are not."""
_PERIOD_NAMES = {
    "quarter": "quarter|qtr|quartal|trimestre",
    "month": "month|mon|mth|monat|mois|mes|mese|maand",
    "week": "week|wk|woche|kw|semaine|semana|settimana",
}
_PART_NAMES = _PERIOD_NAMES | {
    "month": f"{_PERIOD_NAMES['month']}|period",  # as in a ledger
    "day": "day|tag|jour|dia|día|giorno|dag",
    "hour": "hour|hr|stunde|heure|hora|uur",
}
_TIME_NAME = re.compile(
    r"(.* )?(t|x|time|step|epoch|period|age|(second|minute|hour|day|week|month|quarter|year)s?)( .*)?"
)
_COUNT_NAME = re.compile(r"(n|nb|num|number of|no of) .*|(.* )?(count|cnt|qty|quantity|total|hr|hrs|yr|yrs)( .*)?")


def _words(name: str) -> str:
    """Split a name into lower-case words: `customerID` and `Customer_id` both give `customer id`."""
    name = re.sub(r"(?<=\w) ?#$", " no", name)  # Order# is an order number.
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", name)).lower()


def is_named_as_code(name: str) -> bool:
    """Return whether the name alone suggests labels, as `id`, `uuid` and `zip code` do."""
    return bool(_CODE_NAME.fullmatch(_words(name)))


def is_named_as_measure(name: str) -> bool:
    """Return whether the name is that of a time or a count, such as `age`, `hour` or `n visits`."""
    return bool(_TIME_NAME.fullmatch(_words(name)) or _COUNT_NAME.fullmatch(_words(name)))


def is_named_as_qualifier(name: str) -> bool:
    """Return whether the name is that of a USGS column of codes, in which `2,5` is two codes and no number."""
    return bool(_QUALIFIER_NAME.fullmatch(name))


def is_named_as_year(name: str) -> bool:
    return bool(_YEAR_NAME.fullmatch(_words(name)))


def time_part(name: str) -> str:
    """Return the part of a time that a column is named for, such as "week" for `ISO week no`, or ""."""
    words = re.sub(
        r"^(iso|calendar|fiscal|financial) ?| ?(no|nr|num|number|name|of (year|month|day))$", "", _words(name)
    )
    if _YEAR_NAME.fullmatch(words):
        return "year"
    return next((part for part, pattern in _PART_NAMES.items() if re.fullmatch(pattern, words)), "")


def period_in_name(name: str) -> str:
    """Return "quarter", "month" or "week" if a name such as `year_week` or `yearmonth` ends in one, or else ""."""
    words = _words(name)
    return next((period for period, pattern in _PERIOD_NAMES.items() if re.search(rf"({pattern})( |$)", words)), "")


def date_role(name: str) -> str:
    """Return what a name says of its dates: "birth", "end" (of a contract, say), "own" (the row's), or ""."""
    return next((role for role, pattern in _DATE_ROLES.items() if pattern.fullmatch(_words(name))), "")


def is_code(name: str, values: np.ndarray) -> bool:
    """Return whether a column of whole numbers holds labels. Being unique is not enough: the name must agree.

    Under a name such as `id` or `zip`, values may repeat. Under a weaker one such as `no` or `index`, all must differ.
    `claim number` might also be a count, so its values may repeat only if they have five digits or more.
    """
    words = _words(name)
    if not (_CODE_NAME.fullmatch(words) or _SERIAL_NAME.fullmatch(words)):
        return False
    values = values[np.isfinite(values)]
    if len(values) < ENOUGH or (values % 1).any():
        return False
    are_long = values.min() >= 10_000 and values.max() < 10 * values.min()
    if _SHARED_NUMBER.fullmatch(words) or (are_long and _NUMBER_OF_ONE.fullmatch(words)):
        return True
    return is_named_as_code(name) or len(np.unique(values)) == len(values)


def is_counter(name: str, values: np.ndarray) -> bool:
    """Return whether a column, in the file's order, only counts the rows and is not named like a time."""
    rises_by_one = len(values) >= ENOUGH and values[0] % 1 == 0 and bool((np.diff(values) == 1).all())
    return rises_by_one and not _TIME_NAME.fullmatch(_words(name))


def is_identifier(counts: np.ndarray) -> bool:
    """Given each category's row count, return whether over 80% of rows are unique, as with names or free text."""
    return bool(counts.sum() >= ENOUGH and (counts == 1).sum() > 0.8 * counts.sum())
