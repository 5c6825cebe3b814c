"""The HTML page that compares runs. It embeds its figures, runs no script and loads nothing."""

from html import escape

from paris_lightning.basics import pages
from paris_lightning.report.sections import Section
from paris_lightning.report.style import Picture
from paris_lightning.report.table import Cell, Number, Table


def as_page(sections: list[Section], notes: list[str]) -> str:
    """Return the page, with `notes` at its top and then one section for each study."""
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
        badge = ' <span class="simulated">SIMULATED DATA</span>' if study.simulated else ""
        for anchor, item in items.items():
            parts.append(f'<h3 id="{anchor}">{escape(item.title)}{badge}</h3>')
            parts.append(f'<p class="caption">{escape(item.caption)}</p>')
            parts.append(
                _table(item.shortened(study)) if isinstance(item, Table) else pages.embedded(item.png, item.title)
            )
    return pages.document("PARIS report: " + ", ".join(section.study.title for section in sections), parts)


def _links(titles: dict[str, str]) -> str:
    """Return a list of links, from a mapping of anchors to titles."""
    return "<nav>" + "".join(f'<a href="#{anchor}">{escape(text)}</a>' for anchor, text in titles.items()) + "</nav>"


def _table(table: Table) -> str:
    kinds = {name: ' class="text"' if table.is_text(name) else "" for name in table.columns}
    head = "".join(f"<th{kind}>{escape(name).replace('_', '_<wbr>')}</th>" for name, kind in kinds.items())
    lines = [
        "<tr>" + "".join(f"<td{kind}>{_cell(line.get(name))}</td>" for name, kind in kinds.items()) + "</tr>\n"
        for line in table.lines
    ]
    body_length = len(lines) - table.footer
    body = "".join(lines[:body_length])
    foot = f"<tfoot>{''.join(lines[body_length:])}</tfoot>" if table.footer else ""
    crowded = ' class="crowded"' if len(table.columns) > 11 else ""
    content = f"<thead><tr>{head}</tr></thead>\n<tbody>{body}</tbody>{foot}"
    return f'<div class="wide"><table{crowded}>\n{content}</table></div>'


def _cell(cell: Cell) -> str:
    """Return a cell as HTML. The best score and a clear difference are bold."""
    if not isinstance(cell, Number):
        return "" if cell is None else escape(str(cell))
    text = f"<b>{cell.text}</b>" if cell.best or cell.estimate.clear else cell.text
    if cell.interval:
        text += f"<small>{cell.interval}</small>"
    return text.replace("-", "−")
