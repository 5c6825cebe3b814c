"""Writing the report's folder, and its summary for the terminal."""

import re
from contextlib import suppress
from pathlib import Path

from paris_lightning.basics.files import begins_with, check_output, write_bytes, write_text
from paris_lightning.report.page import as_page
from paris_lightning.report.scores import headline
from paris_lightning.report.sections import Section
from paris_lightning.report.table import as_csv, as_latex, as_text

PAGE = "report.html"
PAGE_SIGNATURE = rb"(?s)<!doctype.*<title>PARIS report: "
LISTING = ".written"
"""This file names what the last report wrote, so that the next one replaces and deletes nothing of the user's."""
MAX_PRINTED_NOTES = 12
"""The terminal shows at most this many notes of one list. The page has them all."""


def write_report(folder: Path, sections: list[Section], notes: list[str]) -> Path:
    """Write the page, tables and figures into `folder`, and return the page's path.

    If there are several studies, each gets a subfolder. Files that only an earlier report had are deleted.
    """
    files = {PAGE: as_page(sections, notes).encode()}
    for index, section in enumerate(sections, 1):
        study = section.study
        prefix = f"{index}_{re.sub(r'[^A-Za-z0-9]+', '_', study.name)[:60]}/" if len(sections) > 1 else ""
        for table in section.tables:
            files[f"{prefix}{table.name}.csv"] = as_csv(table, study).encode()
            files[f"{prefix}{table.name}.tex"] = as_latex(table.shortened(study), study).encode()
        for picture in section.pictures:
            files[f"{prefix}{picture.name}.png"] = picture.png
            files[f"{prefix}{picture.name}.pdf"] = picture.pdf

    earlier = _written_before(folder)
    for name in [name for name in files if name not in earlier]:
        check_output(
            folder / name,
            "Choose another --output",
            replaceable=begins_with(PAGE_SIGNATURE),
            otherwise="is not from an earlier comparison, and would be replaced",
        )
    write_text(folder / LISTING, "\n".join(sorted(earlier | set(files))) + "\n")  # in case this one is interrupted
    for name, content in files.items():
        write_bytes(folder / name, content)
    _delete_stale(folder, earlier - set(files))
    write_text(folder / LISTING, "\n".join(files) + "\n")
    return folder / PAGE


def _written_before(folder: Path) -> set[str]:
    listing = folder / LISTING
    return set(listing.read_text("utf-8", "replace").splitlines()) if listing.exists() else set()


def _delete_stale(folder: Path, names: set[str]) -> None:
    """Delete these tables and figures of an earlier report."""
    for name in names:
        if re.fullmatch(r"(\w+/)?\w+\.(csv|tex|png|pdf)", name):
            (folder / name).unlink(missing_ok=True)
            with suppress(OSError):
                (folder / name).parent.rmdir()  # This succeeds only if the folder is now empty.


def as_summary(sections: list[Section], notes: list[str]) -> str:
    """Return the text for the terminal: each study's headline scores, paired differences and notes."""
    blocks = []
    for section in sections:
        study, tables = section.study, {table.name: table for table in section.tables}
        columns = ["variant", "folds", *headline(study)]
        blocks.append(f"{study.title}\n{study.describe()}")
        legend = f"[95% interval from resampling {study.resampled}s]"
        if any(len(variant.seeds) > 1 for variant in study.variants):
            legend = f"± standard deviation over seeds {legend}"
        blocks.append(
            f"{study.with_unit('Test error')} {legend}\n{as_text(tables['comparison'].shortened(study), columns)}"
        )
        if study.baseline and "comparison_paired" in tables:
            title = (
                f"Difference from {study.marked(study.baseline, short=True)} (below 0 is better; * marks a clear one)"
            )
            blocks.append(f"{title}\n{as_text(tables['comparison_paired'].shortened(study), columns)}")
        blocks.append(_notes(study.notes))
    return "\n\n".join(filter(None, [*blocks, _notes(notes)]))


def _notes(notes: list[str]) -> str:
    shown = notes[:MAX_PRINTED_NOTES]
    if len(notes) > len(shown):
        shown.append(f"and {len(notes) - len(shown)} more, listed on the page")
    return "\n".join(f"note: {note}" for note in shown)
