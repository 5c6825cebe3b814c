"""Converting a text file of any encoding to UTF-8, with \\n for line ends."""

import codecs
import re
from collections.abc import Collection
from contextlib import suppress

from paris_lightning.basics.notes import Note
from paris_lightning.errors import UserError
from paris_lightning.tables.files.settings import Format

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"]
SAMPLE_BYTES = 200_000
"""A code page is guessed from at most this many bytes."""
CHUNK_BYTES = 1 << 24


def as_utf8(name: str, data: bytes, form: Format, expected: Collection[str]) -> tuple[bytes, list[str]]:
    """Return the text as UTF-8, and a note if its encoding was guessed.

    `name` is the file's, for messages. `expected` holds words that the file probably contains, which guide the guess.
    """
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
    for old, new in (
        (codecs.BOM_UTF8, b""),
        (b"\0", b""),
        (b"\r\r\n", b"\n"),
        (b"\r\n", b"\n"),
        (b"\r", b"\n"),
    ):
        if old[:1] in data:
            data = data.replace(old, new)
    return data.rstrip(b"\x1a"), notes


def _wide_encoding(data: bytes) -> str | None:
    """Return the name of the encoding if it is UTF-16 or UTF-32, and otherwise None."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by its zeros: every other byte of ASCII text is 0.
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 5 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(data: bytes) -> bool:
    """Check the bytes in chunks, so that no decoded copy of a large file is held."""
    if data.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), CHUNK_BYTES):
            decoder.decode(data[start : start + CHUNK_BYTES], final=start + CHUNK_BYTES >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _from_code_page(data: bytes, form: Format, expected: Collection[str]) -> tuple[str, list[str]]:
    """Decode text that is not valid UTF-8, and return it with a note on any guess.

    A binding data.encoding is obeyed. Text that is mostly UTF-8 has only its invalid bytes read as cp1252. For any
    other, the code page is guessed.
    """
    if form.encoding and form.binding:
        return data.decode(form.encoding), []
    # Each byte that is not valid UTF-8 becomes one of the code points U+DC80 to U+DCFF.
    text = data.decode("utf-8", "surrogateescape")
    invalid_bytes = len(re.findall("[\udc80-\udcff]", text))
    if len(re.findall("[^\x00-\x7f\udc80-\udcff]", text)) >= invalid_bytes:
        mended = re.sub("[\udc80-\udcff]", lambda byte: _as_cp1252(bytes([ord(byte[0]) - 0xDC00])), text)
        sentence = f"The text is UTF-8 but for {invalid_bytes:,} of its bytes, read as cp1252."
        return mended, [Note("mixed_encoding", sentence, invalid_bytes=invalid_bytes)]
    encoding = _guess_code_page(data, form.encoding, [word for word in expected if not word.isascii()][:200])
    mend = form.mend("If letters look wrong, save the file as UTF-8", "data.encoding")
    text = _as_cp1252(data) if encoding == "cp1252" else data.decode(encoding)
    sentence = f"The text is not UTF-8, and was read as {encoding}. {mend}."
    return text, [Note("encoding_guessed", sentence, encoding=encoding)]


def _as_cp1252(data: bytes) -> str:
    return data.decode("cp1252", "replace")


def _guess_code_page(data: bytes, hint: str | None, expected: list[str]) -> str:
    """Return the code page under which the lines that are not ASCII hold the most `expected` words.

    A tie goes to the `hint`, then to cp1252 if the text looks Western, and then to charset_normalizer's choice.
    """
    sample = b"\n".join(line for line in data[: 50 * SAMPLE_BYTES].splitlines()[:-1] if not line.isascii())
    if len(sample) > SAMPLE_BYTES:
        sample = sample[:SAMPLE_BYTES].rpartition(b"\n")[0]  # Whole lines only, so that no character is cut.
    elif not sample:
        sample = data[:SAMPLE_BYTES]
    words_found = {}
    for encoding in [hint, *CODE_PAGES] if hint else CODE_PAGES:
        with suppress(UnicodeError):
            text = sample.decode(encoding).casefold()
            words_found[encoding] = sum(word.casefold() in text for word in expected)
    best = [encoding for encoding, count in words_found.items() if count == max(words_found.values())]
    if best and (best[0] == hint or len(best) == 1):
        return best[0]
    # Western accents stand alone among plain letters. Other scripts come in runs, which statistics tell apart.
    in_runs = sum(len(run) for run in re.findall(rb"[\x80-\xff]{3,}", sample))
    if "cp1252" in best and in_runs < 0.3 * len(re.findall(rb"[\x80-\xff]", sample)):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=best).best()
    return guess.encoding if guess else next(iter(best), "cp1252")
