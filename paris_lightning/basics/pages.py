"""The colours, style sheet and pieces of HTML that all pages and figures share."""

import io
from base64 import b64encode
from collections.abc import Collection, Iterable
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

BLUE, RED, AMBER = "#0072b2", "#d55e00", "#e69f00"
"""These are from the palette of Okabe and Ito, which colour-blind readers can tell apart."""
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
.counts { display: flex; gap: 1em; flex-wrap: wrap; margin: 1em 0 }
.counts div { flex: 1 1 11em; border-top: 5px solid; padding: .4em .2em }
.counts b { font-size: 28px; display: block; line-height: 1.2 }
.reason { min-width: 22em }
img { display: block; margin: 1em 0; width: 100%; max-width: 900px }
"""


def document(title: str, parts: list[str]) -> str:
    """Return a whole HTML page whose body is the non-empty `parts`, which must already be HTML."""
    head = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{CSS}</style>\n</head>\n<body>",
    ]
    return "\n".join([*head, *filter(None, parts), "</body>\n</html>\n"])


def notes(lines: list[str]) -> str:
    """Return the lines as a highlighted list, or an empty string if there are none."""
    return f'<ul class="notes">{"".join(f"<li>{escape(line)}</li>" for line in lines)}</ul>' if lines else ""


def image(figure: "Figure", name: str, dpi: int = 170) -> str:
    """Render a figure as an embedded PNG image, with `name` as its alternative text."""
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=dpi)
    return embedded(png.getvalue(), name)


def embedded(png: bytes, name: str) -> str:
    """Return an image tag that holds the PNG itself, so that the page needs no other file."""
    return f'<img alt="{escape(name)}" src="data:image/png;base64,{b64encode(png).decode()}">'


def table(frame: "pd.DataFrame", sentences: Collection[str]) -> str:
    """Return a frame as an HTML table, with cells cut to 200 characters. Columns in `sentences` align left."""
    kinds = [' class="text reason"' if name in sentences else "" for name in frame.columns]

    def line(tag: str, cells: Iterable[object]) -> str:
        tagged = (f"<{tag}{kind}>{escape(str(cell)[:200])}</{tag}>" for kind, cell in zip(kinds, cells, strict=True))
        return f"<tr>{''.join(tagged)}</tr>\n"

    body = "".join(line("td", cells) for cells in frame.itertuples(index=False))
    return f'<div class="wide"><table><thead>{line("th", frame.columns)}</thead><tbody>{body}</tbody></table></div>'


def bullets(lines: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def caption(*sentences: str) -> str:
    return f'<p class="caption" style="margin-top: 1em">{escape(" ".join(filter(None, sentences)))}</p>'
