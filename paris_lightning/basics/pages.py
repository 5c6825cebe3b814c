"""What the HTML pages and the figures share."""

import io
from base64 import b64encode
from collections.abc import Collection
from html import escape
from typing import Any

BLUE, RED, AMBER = "#0072b2", "#d55e00", "#e69f00"
"""From the palette of Okabe and Ito, which colour-blind readers can tell apart."""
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
    head = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{CSS}</style>\n</head>\n<body>",
    ]
    return "\n".join([*head, *filter(None, parts), "</body>\n</html>\n"])


def notes(lines: list[str]) -> str:
    return f'<ul class="notes">{"".join(f"<li>{escape(line)}</li>" for line in lines)}</ul>' if lines else ""


def image(figure: Any, name: str, dpi: int = 170) -> str:
    figure.savefig(png := io.BytesIO(), format="png", dpi=dpi)
    return embedded(png.getvalue(), name)


def embedded(png: bytes, name: str) -> str:
    return f'<img alt="{escape(name)}" src="data:image/png;base64,{b64encode(png).decode()}">'


def table(frame: Any, sentences: Collection[str]) -> str:
    """A DataFrame. The columns that hold `sentences` are set to the left."""
    kinds = [' class="text reason"' * (name in sentences) for name in frame.columns]

    def line(tag: str, cells: Any) -> str:
        own = (f"<{tag}{kind}>{escape(str(cell)[:200])}</{tag}>" for kind, cell in zip(kinds, cells, strict=True))
        return f"<tr>{''.join(own)}</tr>\n"

    body = "".join(line("td", cells) for cells in frame.itertuples(index=False))
    return f'<div class="wide"><table><thead>{line("th", frame.columns)}</thead><tbody>{body}</tbody></table></div>'
