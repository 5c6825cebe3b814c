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


def extracted(words: pa.Array, pattern: str) -> dict[str, pa.Array]:
    """Return an array for each named group of `pattern`, with null where a word does not match."""
    parts = pc.extract_regex(words, pattern)
    return {part.name: values for part, values in zip(parts.type, parts.flatten(), strict=True)}


def read_numerals(words: pa.Array) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the words' values under each decimal mark ("." and ","), and each word's unit.

    A value is NaN where the word is no number under that mark. A time is given in seconds, with the unit "h:mm".
    """
    words = pc.replace_substring_regex(plain(words), r"""^'|^="|"$""", "")  # how Excel is told to keep text as it is
    part = extracted(words, _NUMERAL)
    has = {name: mask(pc.not_equal(part[name], "")) for name in ("open", "close", "end")}
    # Accountants write a negative number in brackets, so an opening bracket counts as a minus sign.
    minus_signs = (
        sum(mask(pc.equal(part[name], "-")).astype(int) for name in ("sign", "late", "trailing")) + has["open"]
    )
    well_formed = (minus_signs <= 1) & (has["open"] == has["close"].astype(int) + has["end"])
    clock = _clock_values(words)
    readings = {}
    for mark, thousands_mark in ((".", ","), (",", ".")):
        grouped = "|".join(rf"[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+" for separator in (thousands_mark, " ", "'"))
        # Indian grouping is 12,34,567.
        lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
        valid = pc.match_substring_regex(part["digits"], rf"^(?:\d*|{grouped}{lakhs})(?:[{mark}]\d*)?$")
        digits = pc.replace_substring(
            pc.replace_substring_regex(part["digits"], f"[{thousands_mark} ']", ""), mark, "."
        )
        values = floats(pc.binary_join_element_wise(digits, part["exponent"], ""), valid)
        readings[mark] = np.where(well_formed & np.isnan(clock), np.where(minus_signs, -values, values), clock)
    units = pc.binary_join_element_wise(part["before"], part["inside"], part["after"], "").fill_null("")
    return readings, np.where(np.isnan(clock), units.to_numpy(zero_copy_only=False), "h:mm")


def _clock_values(words: pa.Array) -> np.ndarray:
    """Parse times of day and durations, h:mm or h:mm:ss, into seconds. Any other word gives NaN."""
    part = extracted(words, _CLOCK)
    seconds = clock_seconds(floats(part["h"]), floats(part["m"]), floats(part["s"]), part["half"])
    return np.where(mask(pc.equal(part["sign"], "-")), -seconds, seconds)


def clock_seconds(hours: np.ndarray, minutes: np.ndarray, seconds: np.ndarray, half: pa.Array) -> np.ndarray:
    """Return the seconds since midnight. Each entry of `half` is am, pm, or empty for a 24-hour clock."""
    am, pm = (mask(pc.starts_with(half, letter, ignore_case=True)) for letter in "ap")
    return 3600 * np.where(am | pm, hours % 12 + 12 * pm, hours) + 60 * minutes + np.nan_to_num(seconds)
