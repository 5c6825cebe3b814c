"""An audit as one HTML page. It holds its figure, runs no script and loads nothing."""

import pandas as pd

from paris_lightning.basics import pages
from paris_lightning.basics.phrases import exact, rounded
from paris_lightning.diagnostics.auditing.reasons import share_of_total
from paris_lightning.diagnostics.auditing.scatter import plot_labels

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
PROSE_COLUMNS = ("reason", "scored on")


def shown(table: pd.DataFrame) -> list[str]:
    """The verdicts to count. Either every row is unjudged, or none."""
    if (table["verdict"] == "unjudged").any():
        return ["unjudged"]
    return [verdict for verdict in VERDICTS if verdict != "unjudged"]


def worst(table: pd.DataFrame) -> pd.DataFrame:
    """The wrong rows and then the doubtful ones, each with the highest score first."""
    suspects = table[table["verdict"].isin(["wrong", "doubtful"])]
    return suspects.sort_values(["verdict", "score"], ascending=False, kind="stable").head(MAX_LISTED_ROWS)


def counts(table: pd.DataFrame, fate: str) -> str:
    """The HTML of one tile for each verdict, with its count. `fate` says what became of the wrong rows."""
    tiles = []
    for verdict in shown(table):
        colour, meaning = VERDICTS[verdict]
        count = (table["verdict"] == verdict).sum()
        tiles.append((colour, f"{count:,} {verdict}", meaning.format(fate)))
    return pages.pieces().tiles(tiles)


def as_page(
    name: str, target: str, table: pd.DataFrame, cells: pd.DataFrame, notes: list[str], errors: pd.DataFrame
) -> str:
    """The whole page. `cells` are the file's cells of the `worst` rows, and `errors` has a line for each scored set."""
    verdicts = table["verdict"].value_counts()
    title = f"Audit of {name}"
    heading = pages.heading(f"Audit of {target} in {name}", 1)
    tiles = counts(table, "left out of cleaned.csv")
    if "unjudged" in verdicts:
        return pages.document(title, [heading, tiles, pages.notes(notes)])
    if "wrong" in verdicts:
        notes = [f"The wrong rows hold {share_of_total(table)} of the total of {target}. {KEEPING}", *notes]
    colours = {verdict: VERDICTS[verdict][0] for verdict in shown(table)}
    parts = [
        heading,
        pages.paragraph(
            f"Each of the {len(table):,} labels was compared with what the other rows say that it should be, and with "
            "the error that is usual for such rows. "
            "A verdict is an estimate: check the rows that matter at their source."
        ),
        tiles,
        pages.notes(notes),
        pages.heading("Labels against expectations"),
        pages.caption(
            "A label on the line is just as expected. Rare labels lie far along it, and wrong ones far from it."
        ),
        pages.image(plot_labels(table, target, colours), "Labels against expectations", 130),
        *_worst_rows_section(table, cells),
        *_cleaning_section(errors),
    ]
    return pages.document(title, parts)


def _worst_rows_section(table: pd.DataFrame, cells: pd.DataFrame) -> list[str]:
    first = worst(table)
    if first.empty:
        return []
    suspect_count = table["verdict"].isin(["wrong", "doubtful"]).sum()
    listing = first[["row", "verdict", "column"]].assign(
        label=first["y"].map(exact), expected=first["expected"].map(rounded), reason=first["reason"]
    )
    listing = pd.concat([listing.reset_index(drop=True), cells.iloc[:, :MAX_COLUMNS]], axis=1)
    return [
        pages.heading("The worst rows"),
        pages.caption(
            f"{len(first)} of the {suspect_count:,} wrong and doubtful rows; audit.csv has every row. "
            "The row counts the data rows from 0. "
            "After the reason come the row's place in the file and its own cells."
        ),
        pages.table(listing, PROSE_COLUMNS),
    ]


def _cleaning_section(errors: pd.DataFrame) -> list[str]:
    """`errors` has three columns: the scored rows, the RMSE before cleaning, and the RMSE after it."""
    heading = pages.heading("What cleaning did")
    if errors.empty:
        return [heading, pages.paragraph("No row was left out, so cleaning changes nothing.")]
    before = errors.iloc[:, 1]
    after = errors.iloc[:, 2]
    change = (after / before - 1).map("{:+.0%}".format)
    formatted = errors.map(lambda cell: cell if isinstance(cell, str) else rounded(cell))
    return [
        heading,
        pages.caption(
            "The RMSE of one small model, on rows that it did not train on. "
            "Both columns score the same rows. The audit chose the kept rows, "
            "so a few percent of gain on them can be its own doing."
        ),
        pages.table(formatted.assign(change=change), PROSE_COLUMNS),
    ]
