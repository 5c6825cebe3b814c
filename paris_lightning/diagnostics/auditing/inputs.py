"""Adding the wrong cells among the inputs to an audit of the labels. Such a row is doubtful, and never deleted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed, printable
from paris_lightning.contracts import Context, Recipe
from paris_lightning.diagnostics.auditing import cells, reasons
from paris_lightning.diagnostics.auditing.auditor import Audit, Auditor
from paris_lightning.tables.recipe import TableRecipe


def with_inputs(auditor: Auditor, recipe: Recipe, context: Context) -> Audit:
    """Return the audit with its wrong inputs marked. Only the numeric columns of a table's `recipe` are judged."""
    audit = auditor.audit
    rows = auditor.rows
    if auditor.expectation is None or rows.raw is None or not isinstance(recipe, TableRecipe):
        return audit
    context.monitor.status("auditing: comparing each input with the rest of its row")
    columns = cells.predict_columns(rows, recipe.encoder.numbers(rows.raw), context)
    suspects = cells.find_suspects(columns)
    if not suspects:
        return audit
    mended = _judge_with_mended_cells(auditor, recipe, suspects)
    expected = audit.table["expected"].to_numpy().copy()
    expected[list(suspects)] = mended["expected"]
    label = cells.Column.fit(auditor.target, rows.y, expected, auditor.mixture.warp, place=-1)

    table = audit.table.copy()
    for (row, (column, score)), after in zip(suspects.items(), mended.itertuples(), strict=True):
        partner = cells.find_swap(row, column, [label, *columns])
        if table["column"][row] and partner is None:
            # The label is suspect too, and may be what makes the input look wrong.
            mending_clears_label = not after.column
            if not (mending_clears_label and column.strangeness(row) > label.strangeness(row)):
                continue
        partner_name = partner.name if partner else None
        line = {
            "expected": after.expected,
            "score": np.log(score / cells.FAR),
            "verdict": "doubtful",
            "reason": reasons.describe_cell(column.name, column.values[row], column.suggested[row], partner_name),
            "column": column.name,
        }
        table.loc[row, list(line)] = list(line.values())
    return replace(audit, table=table, notes=_update_notes(auditor, table))


def _judge_with_mended_cells(
    auditor: Auditor, recipe: TableRecipe, suspects: dict[int, tuple[cells.Column, float]]
) -> pd.DataFrame:
    """Judge the suspects' labels again, with each suspect cell replaced by the value that its row suggests."""
    rows = auditor.rows[np.array(list(suspects))]
    x = rows.x.copy()
    for place, (row, (column, _)) in enumerate(suspects.items()):
        scale = recipe.encoder.numeric_parts[column.name].scale
        x[place, column.place] = scale(column.suggested[[row]])[0]
    return auditor.judged(replace(rows, x=x))


def _update_notes(auditor: Auditor, table: pd.DataFrame) -> list[str]:
    """The audit's notes, with its summary made anew for `table`, and a note on the wrong inputs."""
    audit = auditor.audit
    case = audit.case if auditor.finding else None
    old_summary = reasons.summarise(auditor.rows, audit.table, case)
    notes = [note for note in audit.notes if note not in old_summary]
    notes += reasons.summarise(auditor.rows, table, case)
    blamed = table["column"][~table["column"].isin(["", auditor.target])]
    if len(blamed):
        names = listed(map(printable, blamed.value_counts().index))
        text = f"An input looks wrong in {counted(len(blamed), 'row')}: {names}. No row is left out for that."
        notes.append(Note("wrong_inputs", text, rows=len(blamed)))
    return notes
