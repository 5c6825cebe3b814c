"""OMNIWeb listings: blank-separated columns, named by a format file or by a list above them."""

import re

import pandas as pd

from paris_lightning.errors import UserError
from paris_lightning.spaceweather.files import exports
from paris_lightning.spaceweather.files.omni2 import to_times

FORMAT_LINE = re.compile(r"\s*(?P<number>\d+)\s+(?P<label>.+?)\s+[IFE]\d+(\.\d+)?\s*", re.IGNORECASE)
PAGE_HEADER = re.compile(
    r"Selected parameters:(?P<parameters>.*?)^\s*YEAR\s+DOY\s+HR(?P<minute>\s+MN)?\b.*?$", re.DOTALL | re.MULTILINE
)
PAGE_PARAMETER = re.compile(r"^\s*\d+ +(\S.*)", re.MULTILINE)


def parse_listing(text: str, name: str, format_text: str, format_name: str) -> pd.DataFrame:
    """The .lst and .fmt pair that "Create file" gives."""
    matches = [FORMAT_LINE.fullmatch(line) for line in format_text.splitlines()]
    columns = [match for match in matches if match]
    numbers = [int(column["number"]) for column in columns]
    if not columns or numbers != list(range(1, len(columns) + 1)):
        raise UserError(f"{format_name} is not a whole OMNIWeb format file. Download it again")
    return _parse(text, name, [column["label"] for column in columns], format_name)


def is_page(text: str) -> bool:
    return "Selected parameters:" in text[:5000]


def parse_page(text: str, name: str) -> pd.DataFrame:
    """The page that "List data" shows, saved as text or HTML."""
    header = PAGE_HEADER.search(text)
    if header is None:
        raise UserError(f"{name} has no line 'YEAR DOY HR' under its parameters. {exports.HOURLY_ADVICE}")
    time_labels = ["year", "doy", "hour", "minute"] if header["minute"] else ["year", "doy", "hour"]
    labels = [*time_labels, *PAGE_PARAMETER.findall(header["parameters"])]
    # Blank lines stand for the header, so that an error names the right line.
    blank_header = "\n" * text.count("\n", 0, header.end())
    body, _, _ = text[header.end() :].partition("<")  # up to the next HTML tag
    return _parse(blank_header + body, name, labels, "the list above them")


def _parse(text: str, name: str, labels: list[str], named_by: str) -> pd.DataFrame:
    leading = [label.strip().lower() for label in labels[:4]]
    time_labels = leading[:3]
    if time_labels not in (["year", "doy", "hour"], ["year", "day", "hour"]) or "minute" in leading:
        raise UserError(f"{name} does not hold one record an hour, led by year, day and hour. {exports.HOURLY_ADVICE}")
    lines = text.rstrip("\x1a").splitlines()
    records = [(number, line.split()) for number, line in enumerate(lines, 1) if _is_record(line)]
    exports.check_widths(records, len(labels), name, named_by)
    *lengths, last_length = [len(lines[number - 1].rstrip()) for number, _ in records]
    is_fixed_width = len(set(lengths)) == 1
    if is_fixed_width and last_length < lengths[0] and not text.endswith(("\n", "\r")):  # cut inside the last number
        raise UserError(f"{name} is cut off at line {records[-1][0]}. Download it again")
    year, day, hour = [
        exports.read_numbers(records, position, f"the {label}", name) for position, label in enumerate(time_labels)
    ]
    columns = exports.read_measurements(records, labels, name)
    return exports.to_frame(columns, to_times(year, day, hour, name))


def _is_record(line: str) -> bool:
    content = line.strip()
    return bool(content) and not content.startswith("#")
