"""What the HTML pages and the figures share."""

from html import escape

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
img { width: 100%; max-width: 900px }
"""


def document(title: str, parts: list[str], style: str = "") -> str:
    head = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{CSS}{style}</style>\n</head>\n<body>",
    ]
    return "\n".join([*head, *filter(None, parts), "</body>\n</html>\n"])


def notes(lines: list[str]) -> str:
    return f'<ul class="notes">{"".join(f"<li>{escape(line)}</li>" for line in lines)}</ul>' if lines else ""
