"""The colours that all figures share, and the pieces of every page. A plain string on a page is always text."""

import io
from base64 import b64encode
from collections.abc import Collection, Iterable
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from jinja2 import Environment
    from matplotlib.figure import Figure

BLUE, RED, AMBER = "#0072b2", "#d55e00", "#e69f00"
"""These are from the palette of Okabe and Ito, which colour-blind readers can tell apart."""
MAX_CELL_LENGTH = 200


@cache
def _templates() -> "Environment":
    from jinja2 import Environment, PackageLoader

    return Environment(loader=PackageLoader(__package__), autoescape=True, trim_blocks=True, keep_trailing_newline=True)


@cache
def pieces() -> Any:
    """The macros of `templates/pieces.html`, as attributes. Each returns HTML that is not escaped again."""
    return _templates().get_template("pieces.html").module


def document(title: str, parts: Iterable[str]) -> str:
    """A whole page, whose body is the non-empty `parts`."""
    return _templates().get_template("page.html").render(title=title, parts=parts)


def heading(text: str, level: int = 2, anchor: str | None = None, simulated: bool = False) -> str:
    return pieces().heading(level, text, anchor, simulated)


def paragraph(text: str) -> str:
    return pieces().paragraph(text, kind=None)


def caption(*sentences: str) -> str:
    return pieces().paragraph(" ".join(filter(None, sentences)), "caption")


def bullets(lines: list[str]) -> str:
    return pieces().bullets(lines, kind=None)


def notes(lines: list[str]) -> str:
    """The lines as a highlighted list, or nothing if there are none."""
    return pieces().bullets(lines, "notes") if lines else ""


def image(figure: "Figure", name: str, dpi: int = 170) -> str:
    """A figure as an embedded image, with `name` as its alternative text."""
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=dpi)
    return embedded(png.getvalue(), name)


def embedded(png: bytes, name: str) -> str:
    """An image that holds the PNG itself, so that the page needs no other file."""
    return pieces().image(b64encode(png).decode(), name)


def table(frame: "pd.DataFrame", sentences: Collection[str]) -> str:
    """A frame as a table, with long cells cut. The columns in `sentences` align left."""
    kinds = ["text reason" if name in sentences else None for name in frame.columns]
    head = _shorten(frame.columns)
    body = [_shorten(row) for row in frame.itertuples(index=False)]
    return pieces().table(head, body, foot=[], kinds=kinds, crowded=False)


def _shorten(cells: Iterable[object]) -> list[str]:
    return [str(cell)[:MAX_CELL_LENGTH] for cell in cells]
