"""A text file's bytes as UTF-8 with one kind of line end."""

import codecs
import re
from collections.abc import Collection
from contextlib import suppress

from paris_lightning.errors import UserError
from paris_lightning.tables.files.settings import Format

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"]
SAMPLE = 200_000


def as_utf8(name: str, data: bytes, form: Format, expected: Collection[str]) -> tuple[bytes, list[str]]:
    """The text, and a note if its encoding was guessed. Words that are `expected` in it guide the guess."""
    notes: list[str] = []
    try:
        if wide := _wide_encoding(data):
            data = data.decode(wide).encode()
        elif len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:4096])) > 0.02 * len(data[:4096]):
            raise UserError(f"{name} is not text, Parquet or xlsx. Save the table as one of these")
        elif not _is_utf8(data):
            text, notes = _from_code_page(data.removeprefix(codecs.BOM_UTF8), form, expected)
            data = text.encode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        mend = form.mend("Save it as UTF-8", "data.encoding to its encoding")
        raise UserError(f"{name}, line {line}: the text is not valid {error.encoding}. {mend}") from None
    for unwanted, instead in (
        (codecs.BOM_UTF8, b""),
        (b"\0", b""),
        (b"\r\r\n", b"\n"),
        (b"\r\n", b"\n"),
        (b"\r", b"\n"),
    ):
        if unwanted[:1] in data:
            data = data.replace(unwanted, instead)
    return data.rstrip(b"\x1a"), notes


def _wide_encoding(data: bytes) -> str | None:
    if marked := next((encoding for mark, encoding in MARKS.items() if data.startswith(mark)), None):
        return marked
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)  # unmarked, every other byte of a digit is 0
    if max(even, odd) > len(data[:2000]) / 5 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), 1 << 24):
            decoder.decode(data[start : start + (1 << 24)], final=start + (1 << 24) >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _from_code_page(data: bytes, form: Format, expected: Collection[str]) -> tuple[str, list[str]]:
    if form.encoding and form.binding:
        return data.decode(form.encoding), []
    text = data.decode("utf-8", "surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", text))
    if len(re.findall("[^\x00-\x7f\udc80-\udcff]", text)) >= strays:
        mended = re.sub("[\udc80-\udcff]", lambda stray: _western(bytes([ord(stray[0]) - 0xDC00])), text)
        return mended, [f"The text is UTF-8 but for {strays:,} of its bytes, read as cp1252."]
    encoding = _likeliest(data, form.encoding, [word for word in expected if not word.isascii()][:200])
    mend = form.mend("If letters look wrong, save the file as UTF-8", "data.encoding")
    text = _western(data) if encoding == "cp1252" else data.decode(encoding)
    return text, [f"The text is not UTF-8, and was read as {encoding}. {mend}."]


def _western(data: bytes) -> str:
    return data.decode("cp1252", "replace")


def _likeliest(data: bytes, hint: str | None, expected: list[str]) -> str:
    sample = b"\n".join(line for line in data[: 50 * SAMPLE].splitlines()[:-1] if not line.isascii())
    sample = sample[:SAMPLE].rpartition(b"\n")[0] if len(sample) > SAMPLE else sample or data[:SAMPLE]
    found = {}
    for encoding in [hint, *CODE_PAGES] if hint else CODE_PAGES:
        with suppress(UnicodeError):
            text = sample.decode(encoding).casefold()
            found[encoding] = sum(word.casefold() in text for word in expected)
    best = [encoding for encoding, count in found.items() if count == max(found.values())]
    if best and (best[0] == hint or len(best) == 1):
        return best[0]
    # Western accents stand alone among plain letters. Other scripts come in runs, which statistics tell apart.
    in_runs = sum(len(run) for run in re.findall(rb"[\x80-\xff]{3,}", sample))
    if "cp1252" in best and in_runs < 0.3 * len(re.findall(rb"[\x80-\xff]", sample)):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=best).best()
    return guess.encoding if guess else next(iter(best), "cp1252")
