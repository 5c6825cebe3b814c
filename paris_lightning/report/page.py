"""The HTML page. It holds its figures, runs no script and loads nothing."""

from base64 import b64encode
from html import escape

from paris_lightning.report.sections import Section
from paris_lightning.report.style import Picture
from paris_lightning.report.table import Cell, Number, Table

CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white; max-width: 1100px;
       margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h2 { border-bottom: 2px solid; margin-top: 2em }
h3 { margin: 2.4em 0 .2em }
a { color: #0072b2 }
nav { columns: 20em; font-size: 14px }
nav a { display: block }
.caption { color: #555; margin: 0 0 .8em; max-width: 62em; font-size: 14px }
.notes { background: #fff6e0; border-left: 4px solid #e69f00; padding: .6em 1em .6em 2em }
.simulated { color: #b34700; font-size: 13px; border: 1px solid; padding: 0 .4em; white-space: nowrap }
.wide { overflow-x: auto }
table { border-collapse: collapse; border-block: 2px solid; font-size: 13.5px; font-variant-numeric: tabular-nums }
th, td { padding: .25em .6em; text-align: right; vertical-align: top }
td { white-space: nowrap }
th { border-bottom: 1px solid; vertical-align: bottom }
.crowded th, .crowded td { padding: .2em .35em; font-size: 12px }
.text { text-align: left; white-space: normal }
tbody tr:nth-child(even) { background: #f5f5f5 }
tfoot { border-top: 1px solid }
small { display: block; color: #666; font-size: 11.5px }
img { width: 100%; max-width: 900px }
"""


def as_page(sections: list[Section], notes: list[str]) -> str:
    title = escape("PARIS report: " + ", ".join(section.study.title for section in sections))
    parts = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{CSS}</style>\n</head>\n<body>\n<h1>PARIS report</h1>",
        _notes(notes),
    ]
    if len(sections) > 1:
        parts.append(_links({f"s{index}": section.study.title for index, section in enumerate(sections)}))
    for index, section in enumerate(sections):
        study = section.study
        items = {f"s{index}-{type(item).__name__.lower()}-{item.name}": item for item in section.items}
        kinds = {Table: "Table", Picture: "Figure"}
        parts += [
            f'<h2 id="s{index}">{escape(study.title)}</h2>\n<p>{escape(study.describe())}</p>',
            _notes(study.notes),
            _links({anchor: f"{kinds[type(item)]}: {item.title}" for anchor, item in items.items()}),
        ]
        badge = ' <span class="simulated">SIMULATED DATA</span>' * study.simulated
        for anchor, item in items.items():
            parts.append(f'<h3 id="{anchor}">{escape(item.title)}{badge}</h3>')
            parts.append(f'<p class="caption">{escape(item.caption)}</p>')
            parts.append(_table(item) if isinstance(item, Table) else _image(item))
    return "\n".join([*filter(None, parts), "</body>\n</html>\n"])


def _notes(notes: list[str]) -> str:
    return f'<ul class="notes">{"".join(f"<li>{escape(note)}</li>" for note in notes)}</ul>' if notes else ""


def _links(titles: dict[str, str]) -> str:
    return "<nav>" + "".join(f'<a href="#{anchor}">{escape(text)}</a>' for anchor, text in titles.items()) + "</nav>"


def _image(picture: Picture) -> str:
    return f'<img alt="{escape(picture.title)}" src="data:image/png;base64,{b64encode(picture.png).decode()}">'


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
