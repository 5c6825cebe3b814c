"""The generated pages of the manual are complete and up to date, and no page tells of earlier versions."""

import re
import runpy
from pathlib import Path

import pytest

from paris_lightning import __version__

ROOT = Path(__file__).parents[1]
VERSION = re.compile(r"\b(?:versions?|releases?)\s+(\d+\.\d+)", re.IGNORECASE)
HISTORY_PAGES = ("CHANGELOG.md", "stored-formats.md")


@pytest.fixture(scope="module")
def generator():
    return runpy.run_path(str(ROOT / "docs/generate.py"))


def test_the_generated_pages_are_up_to_date(generator):
    for path, text in generator["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, f"{path.name} is out of date. Run python docs/generate.py"


def test_every_setting_has_a_comment_in_some_file(generator):
    files = [generator["ConfigFile"](path) for path in (ROOT / "conf").rglob("*.yaml")]
    entries = [entry for file in files for entry in file.entries if entry.key != file.group]
    described = {entry.key for entry in entries if entry.comment}
    settings = {key for key, value, _ in entries if not value.startswith("${") and not key.startswith("tuned.")}
    assert {key for key in settings - described if not generator["WIRING"].fullmatch(key)} == set()


def as_numbers(version):
    return [int(part) for part in version.split(".")[:2]]


def test_only_the_pages_on_upgrading_name_an_earlier_version():
    pages = [page for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")] if page.name not in HISTORY_PAGES]
    named = [(page.name, version) for page in pages for version in VERSION.findall(page.read_text(encoding="utf-8"))]
    assert [(name, version) for name, version in named if as_numbers(version) < as_numbers(__version__)] == []
