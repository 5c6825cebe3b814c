"""A table of results, and its forms as CSV, LaTeX and plain text."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from paris_lightning.basics.files import table_text
from paris_lightning.report.comparison.scores import Estimate
from paris_lightning.report.comparison.study import Compared, Study

SCIENTIFIC = 7
"""A cell that asks for this many decimals, or more, is written in scientific notation."""


@dataclass(frozen=True)
class NumberCell:
    """A numeric cell. A `signed` one always shows its sign, and the `best` of a comparison is set in bold."""

    estimate: Estimate
    decimals: int
    signed: bool = False
    best: bool = False

    def _format(self, value: float, *, signed: bool) -> str:
        sign = "+" if signed else "z"  # a difference keeps its sign when it rounds to 0
        if self.decimals >= SCIENTIFIC or abs(value) >= 1e9:
            return f"{value:{sign}.2e}"
        return f"{value:{sign}.{self.decimals}f}"

    @property
    def text(self) -> str:
        """The value, starred if it is a clear difference, and with its spread over seeds if it has one."""
        value = self.estimate.value
        spread = self.estimate.spread
        text = self._format(value, signed=self.signed)
        if self.estimate.clear:
            text += "*"
        return text if math.isnan(spread) else f"{text} ± {self._format(spread, signed=False)}"

    @property
    def interval(self) -> str:
        """The 95% interval in brackets, or an empty string if there is none."""
        if math.isnan(self.estimate.low):
            return ""
        low = self._format(self.estimate.low, signed=self.signed)
        high = self._format(self.estimate.high, signed=self.signed)
        return f"[{low}, {high}]"


Cell = str | int | NumberCell | None


def number(value: float, decimals: int) -> NumberCell | None:
    """Return a cell for a value that has no interval, or an empty cell for NaN."""
    return None if math.isnan(value) else NumberCell(Estimate(value), decimals)


def percentage(share: float, decimals: int = 0) -> NumberCell | None:
    """Return a cell that shows a share from 0 to 1 in percent, or an empty cell for NaN."""
    return number(100 * share, decimals)


def with_full_stop(title: str) -> str:
    return title if title.endswith("?") else f"{title}."


def decimals_for(size: float) -> int:
    """Return the number of decimals that shows `size` with three significant digits."""
    return max(0, 2 - math.floor(math.log10(size))) if size > 0 else 1


@dataclass(frozen=True)
class Table:
    """A table of results. Each of its `lines` maps column names to cells, and may leave columns out."""

    name: str
    """The stem of its files."""
    title: str
    caption: str
    lines: list[dict[str, Cell]]
    footer: int = 0
    """How many of the last lines sum up the others."""

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for line in self.lines for name in line))

    def shortened(self, study: Compared) -> "Table":
        """Return the table without the settings that all variants share in their labels. CSV files keep those."""
        if not isinstance(study, Study):
            return self
        short = {study.marked(variant): study.marked(variant, short=True) for variant in study.variants}
        lines = [{key: short.get(str(cell), cell) for key, cell in line.items()} for line in self.lines]
        return replace(self, lines=lines)

    def is_text(self, column: str) -> bool:
        return any(isinstance(line.get(column), str) for line in self.lines)


def as_frame(table: Table, study: Compared) -> pd.DataFrame:
    """Return the unrounded values, with the ends of intervals and the spread over seeds as further columns."""
    columns: dict[str, list[Any]] = {}
    for name in table.columns:
        cells = [line.get(name) for line in table.lines]
        columns[name] = [cell.estimate.value if isinstance(cell, NumberCell) else cell for cell in cells]
        estimates = [cell.estimate if isinstance(cell, NumberCell) else Estimate(math.nan) for cell in cells]
        uncertainty = {
            "low": [estimate.low for estimate in estimates],
            "high": [estimate.high for estimate in estimates],
            "seed SD": [estimate.spread for estimate in estimates],
        }
        for suffix, values in uncertainty.items():
            if not all(map(math.isnan, values)):
                columns[f"{name} {suffix}"] = values
    return pd.DataFrame(columns).assign(data=study.name, simulated=study.simulated)


def as_csv(table: Table, study: Compared) -> str:
    """Return the table as CSV. `table_text` keeps a spreadsheet from running a name as a formula."""
    return table_text(as_frame(table, study))


LATEX_ESCAPES = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
    | {"±": r"$\pm$", "λ": r"$\lambda$", "≤": r"$\leq$", "≥": r"$\geq$"}
)


def as_latex(table: Table, study: Compared) -> str:
    """Return a LaTeX float, which needs booktabs and graphicx. Intervals go on a line below their values."""
    body = [" & ".join(map(_latex_cell, table.columns)) + r" \\", r"\midrule"]
    for index, line in enumerate(table.lines):
        cells = [line.get(name) for name in table.columns]
        if index == len(table.lines) - table.footer:
            body.append(r"\midrule")
        body.append(" & ".join(map(_latex_cell, cells)) + r" \\")
        intervals = [_latex_interval(cell) for cell in cells]
        if any(intervals):
            body.append(" & ".join(intervals) + r" \\[2pt]")
    caption = f"{with_full_stop(table.title)} Data: {study.title}. {table.caption}"
    alignments = "".join("l" if table.is_text(name) else "r" for name in table.columns)
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs,graphicx}",
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{_latex_cell(caption)}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{alignments}}}",
            r"\toprule",
            *body,
            r"\bottomrule",
            r"\end{tabular}}",
            "\\end{table}\n",
        ]
    )


def _latex_cell(cell: Cell) -> str:
    if isinstance(cell, NumberCell):
        digits = _latex_digits(cell.text)
        return rf"\textbf{{{digits}}}" if cell.best else digits
    return "" if cell is None else str(cell).translate(LATEX_ESCAPES)


def _latex_interval(cell: Cell) -> str:
    if isinstance(cell, NumberCell) and cell.interval:
        return rf"{{\scriptsize {_latex_digits(cell.interval)}}}"
    return ""


def _latex_digits(text: str) -> str:
    """Escape a number, and make each hyphen a minus sign, except in an exponent."""
    return re.sub(r"(?<!e)-", "$-$", text.translate(LATEX_ESCAPES))


def as_text(table: Table, columns: list[str]) -> str:
    """Return the given columns as text, aligned for a terminal."""
    padded = []
    for name in columns:
        texts = [name, *(_text_cell(line.get(name)) for line in table.lines)]
        width = max(map(len, texts))
        pad = str.ljust if table.is_text(name) else str.rjust
        padded.append([pad(text, width) for text in texts])
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*padded, strict=True))


def _text_cell(cell: Cell) -> str:
    if isinstance(cell, NumberCell):
        return f"{cell.text} {cell.interval}".strip()
    return "" if cell is None else str(cell)
