"""Parsing numbers as people write them: 1,234.5 and 1.234,5, (12), 12-, $12, 12 kg and 1:30."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from paris_lightning.tables.files.grid import mask

CURRENCY = r"(?:[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|kr\.?|zł|Rs\.?)"
_NUMERAL = (
    rf"^(?P<sign>[-+]?) ?(?P<before>{CURRENCY}?) ?(?P<open>\(?)(?P<inside>{CURRENCY}?) ?(?P<late>[-+]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<exponent>(?:[eE][-+]?\d+)?)(?P<trailing>-?)(?P<close>\)?) ?"
    # A unit is letters and signs. Naming the ASCII that it lacks compiles many times faster than \pL.
    r"(?P<after>(?:[^ -#&-@\[-`{-~][^ -#&-.0-@\[-`{-~]*[23]?\.?)?)(?P<end>\)?)$"
)
_CLOCK = r"^(?P<sign>-?)(?P<h>\d+):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:\.\d+)?))? ?(?P<half>(?:[AaPp][Mm])?)$"
_TO_ASCII = str.maketrans({"−": "-", "–": "-", "‐": "-", "’": "'", "\u200b": "", "\u200e": "", "\ufeff": ""})


def plain(words: pa.Array) -> pa.Array:
    """Replace full-width digits, typographic minus signs and no-break spaces by their ASCII forms."""
    non_ascii = pc.invert(pc.string_is_ascii(words))
    converted = [
        unicodedata.normalize("NFKC", word).translate(_TO_ASCII) for word in words.filter(non_ascii).to_pylist()
    ]
    return pc.replace_with_mask(words, non_ascii, pa.array(converted, words.type)) if converted else words


def floats(words: pa.Array, valid: pa.Array | None = None) -> np.ndarray:
    """Cast the words to floats, with NaN for those that are not `valid` or, by default, are empty."""
    valid = pc.not_equal(words, "") if valid is None else valid
    return np.array(pc.if_else(valid, words, None).cast(pa.float64()), float)


def extract_groups(words: pa.Array, pattern: str) -> dict[str, pa.Array]:
    """Return an array for each named group of `pattern`, with null where a word does not match."""
    parts = pc.extract_regex(words, pattern)
    return {part.name: values for part, values in zip(parts.type, parts.flatten(), strict=True)}


def read_numerals(words: pa.Array) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the words' values under each decimal mark ("." and ","), and each word's unit.

    A value is NaN where the word is no number under that mark. A time is given in seconds, with the unit "h:mm".
    """
    words = pc.replace_substring_regex(plain(words), r"""^'|^="|"$""", "")  # how Excel is told to keep text as it is
    part = extract_groups(words, _NUMERAL)
    opens = mask(pc.not_equal(part["open"], ""))
    closings = sum(mask(pc.not_equal(part[name], "")).astype(int) for name in ("close", "end"))
    minus_signs = sum(mask(pc.equal(part[name], "-")).astype(int) for name in ("sign", "late", "trailing"))
    minus_signs = minus_signs + opens  # Accountants write a negative number in brackets.
    clock = _clock_values(words)
    is_clock = ~np.isnan(clock)
    is_numeral = (minus_signs <= 1) & (opens == closings) & ~is_clock
    readings = {}
    for mark in ".,":
        magnitudes = _magnitudes(part["digits"], part["exponent"], mark)
        signed = np.where(minus_signs, -magnitudes, magnitudes)
        readings[mark] = np.where(is_numeral, signed, clock)
    units = pc.binary_join_element_wise(part["before"], part["inside"], part["after"], "").fill_null("")
    return readings, np.where(is_clock, "h:mm", units.to_numpy(zero_copy_only=False))


def _magnitudes(digits: pa.Array, exponents: pa.Array, mark: str) -> np.ndarray:
    """Parse unsigned digits with this decimal `mark`. The result is NaN where their thousands are grouped wrongly."""
    separators = ", '" if mark == "." else ". '"
    whole_parts = [r"\d*", *(rf"[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+" for separator in separators)]
    if mark == ".":
        whole_parts.append(r"[1-9]\d?(?:,\d\d)+,\d{3}")  # Indian grouping: 12,34,567
    valid = pc.match_substring_regex(digits, rf"^(?:{'|'.join(whole_parts)})(?:[{mark}]\d*)?$")
    ungrouped = pc.replace_substring_regex(digits, f"[{separators}]", "")
    with_point = pc.replace_substring(ungrouped, mark, ".")
    return floats(pc.binary_join_element_wise(with_point, exponents, ""), valid)


def _clock_values(words: pa.Array) -> np.ndarray:
    """Parse times of day and durations, h:mm or h:mm:ss, into seconds. Any other word gives NaN."""
    part = extract_groups(words, _CLOCK)
    seconds = clock_seconds(floats(part["h"]), floats(part["m"]), floats(part["s"]), part["half"])
    return np.where(mask(pc.equal(part["sign"], "-")), -seconds, seconds)


def clock_seconds(hours: np.ndarray, minutes: np.ndarray, seconds: np.ndarray, half: pa.Array) -> np.ndarray:
    """Return the seconds since midnight. Each entry of `half` is am, pm, or empty for a 24-hour clock."""
    is_am = mask(pc.starts_with(half, "a", ignore_case=True))
    is_pm = mask(pc.starts_with(half, "p", ignore_case=True))
    hours = np.where(is_am | is_pm, hours % 12 + 12 * is_pm, hours)
    return 3600 * hours + 60 * minutes + np.nan_to_num(seconds)
