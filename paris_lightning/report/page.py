"""The HTML page. It holds its figures, runs no script and loads nothing."""

from html import escape

from paris_lightning.basics import pages
from paris_lightning.report.sections import Section
from paris_lightning.report.style import Picture
from paris_lightning.report.table import Cell, Number, Table


def as_page(sections: list[Section], notes: list[str]) -> str:
    parts = ["<h1>PARIS report</h1>", pages.notes(notes)]
    if len(sections) > 1:
        parts.append(_links({f"s{index}": section.study.title for index, section in enumerate(sections)}))
    for index, section in enumerate(sections):
        study = section.study
        items = {f"s{index}-{type(item).__name__.lower()}-{item.name}": item for item in section.items}
        kinds = {Table: "Table", Picture: "Figure"}
        parts += [
            f'<h2 id="s{index}">{escape(study.title)}</h2>\n<p>{escape(study.describe())}</p>',
            pages.notes(study.notes),
            _links({anchor: f"{kinds[type(item)]}: {item.title}" for anchor, item in items.items()}),
        ]
        badge = ' <span class="simulated">SIMULATED DATA</span>' * study.simulated
        for anchor, item in items.items():
            parts.append(f'<h3 id="{anchor}">{escape(item.title)}{badge}</h3>')
            parts.append(f'<p class="caption">{escape(item.caption)}</p>')
            parts.append(
                _table(item.shortened(study)) if isinstance(item, Table) else pages.embedded(item.png, item.title)
            )
    return pages.document("PARIS report: " + ", ".join(section.study.title for section in sections), parts)


def _links(titles: dict[str, str]) -> str:
    return "<nav>" + "".join(f'<a href="#{anchor}">{escape(text)}</a>' for anchor, text in titles.items()) + "</nav>"


def _table(table: Table) -> str:
    kinds = {name: ' class="text"' * table.is_text(name) for name in table.columns}
    head = "".join(f"<th{kind}>{escape(name).replace('_', '_<wbr>')}</th>" for name, kind in kinds.items())
    lines = [
        "<tr>" + "".join(f"<td{kind}>{_cell(line.get(name))}</td>" for name, kind in kinds.items()) + "</tr>\n"
        for line in table.lines
    ]
    end, crowded = len(lines) - table.footer, ' class="crowded"' * (len(kinds) > 11)
    return (
        f'<div class="wide"><table{crowded}>\n<thead><tr>{head}</tr></thead>\n'
        f"<tbody>{''.join(lines[:end])}</tbody>{('<tfoot>' + ''.join(lines[end:]) + '</tfoot>') * bool(table.footer)}"
        "</table></div>"
    )


def _cell(cell: Cell) -> str:
    if not isinstance(cell, Number):
        return "" if cell is None else escape(str(cell))
    text = f"<b>{cell.text}</b>" if cell.best or cell.estimate.clear else cell.text
    return (text + (cell.interval and f"<small>{cell.interval}</small>")).replace("-", "−")
