"""Adding the wrong cells among the inputs to an audit of the labels. Such a row is doubtful, and never deleted."""

from dataclasses import replace

import numpy as np

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, listed, printable
from paris_lightning.contracts import Context, Recipe
from paris_lightning.diagnostics.auditing import cells, reasons
from paris_lightning.diagnostics.auditing.auditor import Audit, Auditor
from paris_lightning.tables.recipe import TableRecipe


def with_inputs(auditor: Auditor, recipe: Recipe, context: Context) -> Audit:
    """`recipe` gave the rows their inputs. Only a table's numeric columns are judged."""
    audit = auditor.audit
    rows = auditor.rows
    if auditor.expectation is None or rows.raw is None or not isinstance(recipe, TableRecipe):
        return audit
    encoder = recipe.encoder
    context.monitor.status("auditing: comparing each input with the rest of its row")
    columns = cells.columns_of(rows, encoder.numbers(rows.raw), context)
    table = audit.table.copy()
    if not (suspects := cells.suspects(columns)):
        return audit
    found = np.array(list(suspects))
    x = rows.x[list(suspects)]
    for place, (row, (column, _)) in enumerate(suspects.items()):
        x[place, column.place] = encoder.numeric_parts[column.name].scale(column.suggested[[row]])[0]
    mended = auditor.judged(replace(rows[found], x=x))
    expected = table["expected"].to_numpy().copy()
    expected[found] = mended["expected"]
    label = cells.Column.fit(auditor.target, rows.y, expected, auditor.slips.warp, -1)

    for (row, (column, score)), again in zip(suspects.items(), mended.itertuples(), strict=True):
        other = cells.swapped_with(row, column, [label, *columns])
        explains = other or (not again.column and column.strangeness(row) > label.strangeness(row))
        if table["column"][row] and not explains:  # it is the odd label that makes the input look wrong
            continue
        reason = reasons.of_a_cell(
            column.name, column.values[row], column.suggested[row], other.name if other else None
        )
        line = {"expected": again.expected, "score": np.log(score / cells.FAR), "verdict": "doubtful", "reason": reason}
        table.loc[row, [*line, "column"]] = [*line.values(), column.name]
    blamed = table["column"][(table["column"] != "") & (table["column"] != auditor.target)]
    names = listed(map(printable, blamed.value_counts().index))
    text = f"An input looks wrong in {counted(len(blamed), 'row')}: {names}. No row is left out for that."
    notes = [Note("wrong_inputs", text, rows=len(blamed))] if len(blamed) else []
    case = audit.case if auditor.finding else None
    old = reasons.summary(rows, audit.table, case)
    kept = [note for note in audit.notes if note not in old]
    return replace(audit, table=table, notes=[*kept, *reasons.summary(rows, table, case), *notes])
