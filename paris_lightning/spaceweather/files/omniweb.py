"""OMNIWeb listings: blank-separated columns, named by a format file or by a list above them."""

import re

import pandas as pd

from paris_lightning.errors import UserError
from paris_lightning.spaceweather.files import exports
from paris_lightning.spaceweather.files.omni2 import hours_from

FORMAT_LINE = re.compile(r"\s*(\d+)\s+(.+?)\s+[IFE]\d+(\.\d+)?\s*", re.IGNORECASE)
PAGE_HEADER = re.compile(r"Selected parameters:(.*?)^\s*YEAR\s+DOY\s+HR(\s+MN)?\b.*?$", re.DOTALL | re.MULTILINE)


def parse_listing(text: str, name: str, format_text: str, format_name: str) -> pd.DataFrame:
    """The .lst and .fmt pair that "Create file" gives."""
    items = [match for line in format_text.splitlines() if (match := FORMAT_LINE.fullmatch(line))]
    if not items or [int(item[1]) for item in items] != list(range(1, len(items) + 1)):
        raise UserError(f"{format_name} is not a whole OMNIWeb format file. Download it again")
    return _parse(text, name, [item[2] for item in items], format_name)


def is_page(text: str) -> bool:
    return "Selected parameters:" in text[:5000]


def parse_page(text: str, name: str) -> pd.DataFrame:
    """The page that "List data" shows, saved as text or HTML."""
    if (header := PAGE_HEADER.search(text)) is None:
        raise UserError(f"{name} has no line 'YEAR DOY HR' under its parameters. {exports.HOURLY_ADVICE}")
    time_labels = ["year", "doy", "hour", "minute"] if header[2] else ["year", "doy", "hour"]
    labels = [*time_labels, *re.findall(r"(?m)^\s*\d+ +(\S.*)", header[1])]
    # Blank lines stand for the header, so that an error names the right line.
    body = "\n" * text.count("\n", 0, header.end()) + text[header.end() :].partition("<")[0]
    return _parse(body, name, labels, "the list above them")


def _parse(text: str, name: str, labels: list[str], named_by: str) -> pd.DataFrame:
    first = [label.strip().lower() for label in labels[:4]]
    if first[:3] not in (["year", "doy", "hour"], ["year", "day", "hour"]) or "minute" in first:
        raise UserError(f"{name} does not hold one record an hour, led by year, day and hour. {exports.HOURLY_ADVICE}")
    lines = text.rstrip("\x1a").splitlines()
    records = [(number, line.split()) for number, line in enumerate(lines, 1) if line.strip()[:1] not in ("", "#")]
    exports.check_widths(records, len(labels), name, named_by)
    *others, last = (len(lines[number - 1].rstrip()) for number, _ in records)
    if len(set(others)) == 1 and last < others[0] and not text.endswith(("\n", "\r")):  # cut inside the last number
        raise UserError(f"{name} is cut off at line {records[-1][0]}. Download it again")
    year, day, hour = (exports.numbers(records, position, f"the {first[position]}", name) for position in range(3))
    return exports.frame(exports.measurements(records, labels, name), hours_from(year, day, hour, name))
