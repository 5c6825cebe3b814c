"""Writing the report's folder, and its summary for the terminal."""

import re
from contextlib import suppress
from pathlib import Path

from paris_lightning.basics.files import atomic, write_text
from paris_lightning.report.page import as_page
from paris_lightning.report.scores import headline
from paris_lightning.report.sections import Section
from paris_lightning.report.table import as_csv, as_latex, as_text

PAGE, LISTING = "report.html", ".written"
MOST_NOTES = 12
"""In the terminal. The page has them all."""


def write_report(folder: Path, sections: list[Section], notes: list[str]) -> Path:
    """Write every file, and delete those of an earlier report that this one does not have."""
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

    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with atomic(folder / name) as partial:
            partial.write_bytes(content)
    listing = folder / LISTING
    for name in set(listing.read_text("utf-8", "replace").splitlines() if listing.exists() else ()) - set(files):
        if re.fullmatch(r"(\w+/)?\w+\.(csv|tex|png|pdf)", name):
            (folder / name).unlink(missing_ok=True)
            with suppress(OSError):
                (folder / name).parent.rmdir()  # only if it is empty now
    write_text(listing, "\n".join(files) + "\n")
    return folder / PAGE


def as_summary(sections: list[Section], notes: list[str]) -> str:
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
    rest = [f"and {len(notes) - MOST_NOTES} more, listed on the page"] * (len(notes) > MOST_NOTES)
    return "\n".join(f"note: {note}" for note in [*notes[:MOST_NOTES], *rest])
