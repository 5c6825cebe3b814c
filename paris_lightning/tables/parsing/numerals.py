"""Numbers as people write them: 1,234.5 and 1.234,5, (12), 12-, $12, 12 kg and 1:30."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from paris_lightning.tables.files.grid import mask

CURRENCY = r"(?:[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|kr\.?|zł|Rs\.?)"
_PARTS = (
    rf"^(?P<sign>[-+]?) ?(?P<before>{CURRENCY}?) ?(?P<open>\(?)(?P<inside>{CURRENCY}?) ?(?P<late>[-+]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<exponent>(?:[eE][-+]?\d+)?)(?P<trailing>-?)(?P<close>\)?) ?"
    # A unit is letters and signs. Naming the ASCII that it lacks compiles many times faster than \pL.
    r"(?P<after>(?:[^ -#&-@\[-`{-~][^ -#&-.0-@\[-`{-~]*[23]?\.?)?)(?P<end>\)?)$"
)
_CLOCK = r"^(?P<sign>-?)(?P<h>\d+):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:\.\d+)?))? ?(?P<half>(?:[AaPp][Mm])?)$"
_SAME = str.maketrans({"−": "-", "–": "-", "‐": "-", "’": "'", "\u200b": "", "\u200e": "", "\ufeff": ""})


def plain(words: pa.Array) -> pa.Array:
    """With ASCII for full-width digits, typographic minus signs and no-break spaces."""
    foreign = pc.invert(pc.string_is_ascii(words))
    mended = [unicodedata.normalize("NFKC", word).translate(_SAME) for word in words.filter(foreign).to_pylist()]
    return pc.replace_with_mask(words, foreign, pa.array(mended, words.type)) if mended else words


def floats(words: pa.Array, valid: pa.Array | None = None) -> np.ndarray:
    """NaN for the words that are empty or not `valid`."""
    valid = pc.not_equal(words, "") if valid is None else valid
    return np.array(pc.if_else(valid, words, None).cast(pa.float64()), float)


def extracted(words: pa.Array, pattern: str) -> dict[str, pa.Array]:
    """The named groups of `pattern`, null where a word does not match."""
    parts = pc.extract_regex(words, pattern)
    return {part.name: values for part, values in zip(parts.type, parts.flatten(), strict=True)}


def read_numerals(words: pa.Array) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """For each decimal mark the words' values, NaN where a word is no number with it; and each word's unit."""
    words = pc.replace_substring_regex(plain(words), r"""^'|^="|"$""", "")  # how Excel is told to keep text as it is
    part = extracted(words, _PARTS)
    has = {name: mask(pc.not_equal(part[name], "")) for name in ("open", "close", "end")}
    minus = sum(mask(pc.equal(part[name], "-")).astype(int) for name in ("sign", "late", "trailing")) + has["open"]
    sound = (minus <= 1) & (has["open"] == has["close"].astype(int) + has["end"])
    clock = _seconds(words)
    readings = {}
    for mark, other in ((".", ","), (",", ".")):
        grouped = "|".join(rf"[1-9]\d{{0,2}}(?:[{between}]\d{{3}})+" for between in (other, " ", "'"))
        lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
        valid = pc.match_substring_regex(part["digits"], rf"^(?:\d*|{grouped}{lakhs})(?:[{mark}]\d*)?$")
        digits = pc.replace_substring(pc.replace_substring_regex(part["digits"], f"[{other} ']", ""), mark, ".")
        values = floats(pc.binary_join_element_wise(digits, part["exponent"], ""), valid)
        readings[mark] = np.where(sound & np.isnan(clock), np.where(minus, -values, values), clock)
    units = pc.binary_join_element_wise(part["before"], part["inside"], part["after"], "").fill_null("")
    return readings, np.where(np.isnan(clock), units.to_numpy(zero_copy_only=False), "h:mm")


def _seconds(words: pa.Array) -> np.ndarray:
    """Times of day and durations, h:mm or h:mm:ss."""
    part = extracted(words, _CLOCK)
    seconds = clock_seconds(floats(part["h"]), floats(part["m"]), floats(part["s"]), part["half"])
    return np.where(mask(pc.equal(part["sign"], "-")), -seconds, seconds)


def clock_seconds(hours: np.ndarray, minutes: np.ndarray, seconds: np.ndarray, half: pa.Array) -> np.ndarray:
    """`half` is am, pm or empty."""
    am, pm = (mask(pc.starts_with(half, letter, ignore_case=True)) for letter in "ap")
    return 3600 * np.where(am | pm, hours % 12 + 12 * pm, hours) + 60 * minutes + np.nan_to_num(seconds)
