"""An audit as one HTML page. It holds its figure, runs no script and loads nothing."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics import pages
from paris_lightning.diagnostics.auditing.reasons import exact, rounded, share_of_total

VERDICTS = {
    "wrong": (pages.RED, "very likely an error; {}"),
    "doubtful": (pages.AMBER, "the data cannot tell; kept, and worth a look"),
    "rare": (pages.BLUE, "extreme, and likely enough for its row; kept"),
    "ok": ("#999999", "as expected; kept"),
    "unjudged": ("#555555", "too few rows to say anything; kept"),
}
KEEPING = "Only cleaned.csv lacks them: your own file is unchanged, and audit=none keeps them in a fit."
MAX_LISTED_ROWS = 50
MAX_COLUMNS = 40
MAX_POINTS = 8000
PROSE_COLUMNS = ("reason", "scored on")


def shown(table: pd.DataFrame) -> list[str]:
    """The verdicts to count. Either every row is unjudged, or none."""
    return ["unjudged"] if (table["verdict"] == "unjudged").any() else list(VERDICTS)[:-1]


def worst(table: pd.DataFrame) -> pd.DataFrame:
    """The wrong rows and then the doubtful ones, each with the highest score first."""
    suspects = table[table["verdict"].isin(["wrong", "doubtful"])]
    return suspects.sort_values(["verdict", "score"], ascending=False, kind="stable").head(MAX_LISTED_ROWS)


def counts(table: pd.DataFrame, fate: str) -> str:
    """The HTML of one tile for each verdict, with its count. `fate` says what became of the wrong rows."""
    tiles = [
        (colour, f"{(table['verdict'] == name).sum():,} {name}", meaning.format(fate))
        for name, (colour, meaning) in VERDICTS.items()
        if name in shown(table)
    ]
    return pages.pieces().tiles(tiles)


def as_page(
    name: str, target: str, table: pd.DataFrame, cells: pd.DataFrame, notes: list[str], errors: pd.DataFrame
) -> str:
    """The whole page. `cells` are the file's cells of the `worst` rows, and `errors` has a line for each scored set."""
    verdicts = table["verdict"].value_counts()
    tiles = counts(table, "left out of cleaned.csv")
    if "unjudged" in verdicts:
        parts = [pages.heading(f"Audit of {target} in {name}", 1), tiles]
        return pages.document(f"Audit of {name}", [*parts, pages.notes(notes)])
    lost = f"The wrong rows hold {share_of_total(table)} of the total of {target}. {KEEPING}"
    parts = [
        pages.heading(f"Audit of {target} in {name}", 1),
        pages.paragraph(
            f"Each of the {len(table):,} labels was compared with what the other rows say that it should be, and with "
            "the error that is usual for such rows. "
            "A verdict is an estimate: check the rows that matter at their source."
        ),
        tiles,
        pages.notes([lost, *notes] if "wrong" in verdicts else notes),
        pages.heading("Labels against expectations"),
        pages.caption(
            "A label on the line is just as expected. Rare labels lie far along it, and wrong ones far from it."
        ),
        pages.image(_figure(table, target), "Labels against expectations", 130),
    ]
    if len(first := worst(table)):
        suspects = verdicts.get("wrong", 0) + verdicts.get("doubtful", 0)
        listing = first[["row", "verdict", "column"]].assign(
            label=first["y"].map(exact), expected=first["expected"].map(rounded), reason=first["reason"]
        )
        parts += [
            pages.heading("The worst rows"),
            pages.caption(
                f"{len(first)} of the {suspects:,} wrong and doubtful rows; audit.csv has every row. "
                "The row counts the data rows from 0. "
                "After the reason come the row's place in the file and its own cells."
            ),
            pages.table(
                pd.concat([listing.reset_index(drop=True), cells.iloc[:, :MAX_COLUMNS]], axis=1), PROSE_COLUMNS
            ),
        ]
    parts.append(pages.heading("What cleaning did"))
    if errors.empty:
        parts.append(pages.paragraph("No row was left out, so cleaning changes nothing."))
    else:
        change = (errors.iloc[:, 2] / errors.iloc[:, 1] - 1).map("{:+.0%}".format)
        parts += [
            pages.caption(
                "The RMSE of one small model, on rows that it did not train on. "
                "Both columns score the same rows. The audit chose the kept rows, "
                "so a few percent of gain on them can be its own doing."
            ),
            pages.table(
                errors.map(lambda cell: cell if isinstance(cell, str) else rounded(cell)).assign(change=change),
                PROSE_COLUMNS,
            ),
        ]
    return pages.document(f"Audit of {name}", parts)


def _compression(low: float, high: float, labels: pd.Series) -> tuple[Callable, Callable]:
    """The forward and inverse functions of an axis that compresses outliers.

    It is linear from -1 to 1 between `low` and `high`, and logarithmic beyond them, where it adds at most 1 on
    each side.
    """
    centre = (low + high) / 2
    half = (high - low) / 2
    pace = max(np.log((labels - centre).abs().max() / half), 3)

    def forward(y: np.ndarray) -> np.ndarray:
        t = (y - centre) / half
        return t.clip(-1, 1) + np.sign(t) * np.log(np.maximum(np.abs(t), 1)) / pace

    def inverse(t: np.ndarray) -> np.ndarray:
        return centre + half * t.clip(-1, 1) * np.exp(pace * (np.abs(t) - 1).clip(0, 3))

    return forward, inverse


def _ticks(kept: pd.Series, labels: pd.Series, forward: Callable) -> list[float]:
    """Even ticks over the kept labels, and powers of ten beyond them, few enough that their numbers stay apart."""
    from matplotlib.ticker import MaxNLocator

    ticks = [tick for tick in MaxNLocator(6).tick_values(kept.min(), kept.max()) if kept.min() <= tick <= kept.max()]
    powers = 10.0 ** np.arange(np.log10(labels.abs().max()) // 1, -6, -1)
    for tick in [*powers, *-powers, 0.0]:
        apart = np.abs(forward(np.array(ticks)) - forward(np.array(tick))).min() > 0.2
        if apart and labels.min() <= tick <= labels.max() and not kept.min() <= tick <= kept.max():
            ticks.append(tick)
    return sorted(ticks)


def _figure(table: pd.DataFrame, target: str) -> Any:
    """A Matplotlib scatter plot of the labels against their expectations, coloured by verdict."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter

    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for verdict in reversed(shown(table)):
        rows = table[table["verdict"] == verdict]
        colour = VERDICTS[verdict][0]
        rows = rows[:: len(rows) // MAX_POINTS + 1]
        suspect = verdict in ("wrong", "doubtful")
        style: dict[str, Any] = {
            "marker": "x" if verdict == "wrong" else "o",
            "s": 22 if suspect else 9,
            "alpha": 0.9 if suspect else 0.5,
        }
        axes.scatter(
            rows["expected"],
            rows["y"],
            color=colour,
            label=verdict,
            linewidths=1.2 if verdict == "wrong" else 0,
            **style,
        )
    ends = np.linspace(table["expected"].min(), table["expected"].max(), 200)
    axes.plot(ends, ends, color="black", linewidth=0.8)
    kept = table["y"][table["verdict"] != "wrong"]
    label = f"{target}, as labelled"
    if np.ptp(table["y"]) > 3 * np.ptp(kept) > 0:  # the wrong labels would flatten all the others
        forward, inverse = _compression(kept.min(), kept.max(), table["y"])
        axes.set_yscale("function", functions=(forward, inverse))
        axes.set_ylim(*inverse(forward(np.array([table["y"].min(), table["y"].max()])) + np.array([-0.08, 0.08])))
        axes.set_yticks(_ticks(kept, table["y"], forward))
        label += f" (compressed outside {rounded(kept.min())} to {rounded(kept.max())})"
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: exact(value)))
    axes.set_xlabel(f"{target}, as expected from the other rows", parse_math=False)
    axes.set_ylabel(label, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=4, frameon=False, reverse=True, markerscale=1.6)
    return figure
