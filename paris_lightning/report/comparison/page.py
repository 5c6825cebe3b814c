"""The HTML page that compares runs. It embeds its figures, runs no script and loads nothing."""

from paris_lightning.basics import pages
from paris_lightning.report.comparison.pictures import Picture
from paris_lightning.report.comparison.sections import Section
from paris_lightning.report.comparison.table import Cell, NumberCell, Table

KINDS = {Table: "Table", Picture: "Figure"}
MAX_ROOMY_COLUMNS = 11


def as_page(sections: list[Section], notes: list[str]) -> str:
    """Return the page, with `notes` at its top and then one section for each study."""
    parts = [pages.heading("PARIS report", 1), pages.notes(notes)]
    if len(sections) > 1:
        parts.append(pages.pieces().links({f"s{index}": section.study.title for index, section in enumerate(sections)}))
    for index, section in enumerate(sections):
        parts += _section(section, f"s{index}")
    return pages.document("PARIS report: " + ", ".join(section.study.title for section in sections), parts)


def _section(section: Section, section_anchor: str) -> list[str]:
    study = section.study
    items = {f"{section_anchor}-{type(item).__name__.lower()}-{item.name}": item for item in section.items}
    parts = [
        pages.heading(study.title, anchor=section_anchor),
        pages.paragraph(study.describe()),
        pages.notes(study.notes),
        pages.pieces().links({anchor: f"{KINDS[type(item)]}: {item.title}" for anchor, item in items.items()}),
    ]
    for anchor, item in items.items():
        parts += [
            pages.heading(item.title, 3, anchor, study.simulated),
            pages.caption(item.caption),
            _table(item.shortened(study)) if isinstance(item, Table) else pages.embedded(item.png, item.title),
        ]
    return parts


def _table(table: Table) -> str:
    columns = table.columns
    head = [pages.pieces().breakable(name) for name in columns]
    kinds = ["text" if table.is_text(name) else None for name in columns]
    lines = [[_cell(line.get(name)) for name in columns] for line in table.lines]
    body_length = len(lines) - table.footer
    is_crowded = len(columns) > MAX_ROOMY_COLUMNS
    return pages.pieces().table(head, lines[:body_length], lines[body_length:], kinds, is_crowded)


def _cell(cell: Cell) -> str:
    """The best score and a clear difference are bold."""
    if not isinstance(cell, NumberCell):
        return "" if cell is None else str(cell)
    text = cell.text.replace("-", "−")
    interval = cell.interval.replace("-", "−")
    return pages.pieces().estimate(text, cell.best or cell.estimate.clear, interval)
