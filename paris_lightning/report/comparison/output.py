"""Writing the report's folder, and its summary for the terminal."""

import itertools
import re
from contextlib import suppress
from pathlib import Path

from paris_lightning.basics.files import begins_with, check_output, table_text, write_bytes, write_text
from paris_lightning.report.comparison.fairness import caveats
from paris_lightning.report.comparison.items import pool_items
from paris_lightning.report.comparison.page import as_page
from paris_lightning.report.comparison.pool import Pool
from paris_lightning.report.comparison.run_scores import title_of
from paris_lightning.report.comparison.scores import headline
from paris_lightning.report.comparison.sections import MAX_FULL_STUDIES, Section
from paris_lightning.report.comparison.study import Study
from paris_lightning.report.comparison.table import Table, as_csv, as_latex, as_text

PAGE = "report.html"
PAGE_SIGNATURE = rb"(?s)<!doctype.*<title>PARIS report: "
LISTING = ".written"
"""This file names what the last report wrote, so that the next one replaces and deletes nothing of the user's."""
MAX_NAME_LENGTH = 60
MAX_PRINTED_NOTES = 12
"""The terminal shows at most this many notes of one list. The page has them all."""


def write_report(folder: Path, sections: list[Section], notes: list[str], force: bool = False) -> Path:
    """Write the page, tables and figures into `folder`, and return the page's path.

    If there are several studies, each gets a subfolder, and their pool the folder itself.
    Files that only an earlier report had are deleted.
    """
    files = _render_files(sections, notes)
    earlier = _written_before(folder)
    for name in [name for name in files if name not in earlier]:
        check_output(
            folder / name,
            "Choose another --output",
            replaceable=begins_with(PAGE_SIGNATURE),
            otherwise="is not from an earlier comparison, and would be replaced",
            force=force,
        )
    write_text(folder / LISTING, "\n".join(sorted(earlier | set(files))) + "\n")  # in case this one is interrupted
    for name, content in files.items():
        write_bytes(folder / name, content)
    _delete_stale(folder, earlier - set(files))
    write_text(folder / LISTING, "\n".join(files) + "\n")
    return folder / PAGE


def _render_files(sections: list[Section], notes: list[str]) -> dict[str, bytes]:
    """Return the content of each file, by its path in the report's folder."""
    files = {PAGE: as_page(sections, notes).encode()}
    numbers = itertools.count(1)
    for section in sections:
        study = section.study
        prefix = ""
        if isinstance(study, Pool):
            files["ranks.csv"] = table_text(study.ranking).encode()
            files["scores.csv"] = table_text(pool_items.scores(study)).encode()
        elif len(sections) > 1:
            safe_name = re.sub(r"[^A-Za-z0-9]+", "_", study.name)[:MAX_NAME_LENGTH]
            prefix = f"{next(numbers)}_{safe_name}/"
        for table in section.tables:
            files[f"{prefix}{table.name}.csv"] = as_csv(table, study).encode()
            files[f"{prefix}{table.name}.tex"] = as_latex(table.shortened(study), study).encode()
        for picture in section.pictures:
            files[f"{prefix}{picture.name}.png"] = picture.png
            files[f"{prefix}{picture.name}.pdf"] = picture.pdf
    return files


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
    """Return the text for the terminal: the headline scores and notes of each study, and then of their pool."""
    study_blocks = []
    pool_blocks = []
    for section in sections:
        if isinstance(section.study, Pool):
            pool_blocks += _pool_summary(section.study, section.tables[0])
    study_count = sum(isinstance(section.study, Study) for section in sections)
    if pool_blocks and study_count > MAX_FULL_STUDIES:
        notes = [*notes, "The page has each data set's tables. For its figures too, report its run folders alone."]
    else:
        for section in sections:
            if isinstance(section.study, Study):
                study_blocks += _study_summary(section.study, {table.name: table for table in section.tables})
    return "\n\n".join(filter(None, [*study_blocks, *pool_blocks, _notes(notes)]))


def _study_summary(study: Study, tables: dict[str, Table]) -> list[str]:
    columns = ["variant", "folds", *headline(study)]
    legend = f"[95% interval from resampling {study.resampled}s]"
    if any(len(variant.seeds) > 1 for variant in study.variants):
        legend = f"± standard deviation over seeds {legend}"
    blocks = [
        f"{study.title}\n{study.describe()}",
        f"{study.with_unit('Test error')} {legend}\n{as_text(tables['comparison'].shortened(study), columns)}",
    ]
    if study.baseline and "comparison_paired" in tables:
        title = f"Difference from {study.marked(study.baseline, short=True)} (below 0 is better; * marks a clear one)"
        blocks.append(f"{title}\n{as_text(tables['comparison_paired'].shortened(study), columns)}")
    return [*blocks, "\n".join(caveats([study])), _notes(study.notes)]


def _pool_summary(pool: Pool, table: Table) -> list[str]:
    columns = ["variant"]
    for metric in pool_items.RANKED:
        if metric in pool.scores:
            columns += [title_of(metric), f"{title_of(metric)} rank"]
    legend = f"Ratios to {pool.baseline_name}, and mean ranks (* marks p < 0.05, by Wilcoxon and Holm)"
    return [
        f"Across {pool.title}\n{pool.describe()}",
        f"{legend}\n{as_text(table, columns)}",
        "\n".join(caveats(pool.studies)),
        _notes(pool.notes),
    ]


def _notes(notes: list[str]) -> str:
    shown = notes[:MAX_PRINTED_NOTES]
    if len(notes) > len(shown):
        shown.append(f"and {len(notes) - len(shown)} more, listed on the page")
    return "\n".join(f"note: {note}" for note in shown)
