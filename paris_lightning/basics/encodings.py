"""The character encoding of a user's file."""

import codecs
import io
import re
from itertools import islice

HEAD_LINES = 5
SAMPLE_LINES = 2000


def detect_encoding(data: bytes) -> str | None:
    """Python's name for the encoding of `data`, by chardet, or None if it is no text.

    chardet is made for prose, and takes a table of digits with one accent for Thai or Chinese. So it is shown the
    first lines and those that are not ASCII, without their numbers.
    """
    import chardet

    lines = io.BytesIO(data.replace(b"\r", b"\n"))
    head = list(islice(lines, HEAD_LINES))
    accented = islice((line for line in lines if not line.isascii()), SAMPLE_LINES)
    words = re.sub(rb"[\d.,;\t-]{3,}|\x1a$", b" ", b"".join([*head, *accented]))
    found = chardet.detect(words, encoding_era=chardet.EncodingEra.MODERN_WEB, prefer_superset=True)["encoding"]
    return codecs.lookup(found).name if found else None
