"""`paris explain`: the training rows behind one prediction. With `--input`, `explain_inputs` answers."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from paris_lightning.basics import files, machine
from paris_lightning.basics.files import user_path
from paris_lightning.cli import failure
from paris_lightning.errors import UserError, whole

if TYPE_CHECKING:
    from paris_lightning.contracts import Rows

PART_NAMES = {"test": "test", "val": "validation", "train": "training"}


def find_row(parts: dict[str, "Rows"], wanted: str, only: str | None) -> list[tuple[str, int]]:
    """Every (part, position) that `wanted`, a row number or a time, names. Test rows come first."""
    import numpy as np
    import pandas as pd

    has_times = "time" in parts["train"].info
    value: int | pd.Timestamp
    if wanted.isdecimal():
        column = "row"
        value = int(wanted)
    else:
        time = pd.to_datetime(wanted, errors="coerce", format="ISO8601", utc=True)
        if not has_times or pd.isna(time):
            mend = "a row number, or a time such as 2003-10-30T22:00" if has_times else "a row number, from 0"
            raise UserError(f"cannot read --row {wanted}. Give {mend}")
        column = "time"
        value = time.tz_localize(None)
    names = [only] if only else list(PART_NAMES)
    found = [(name, int(place)) for name in names for place in np.flatnonzero(parts[name].info[column] == value)]
    if not found:
        raise UserError(f"this run has no row {wanted}. Take one from its predictions.csv or pruning.csv")
    return found


def _refuse_forecasts(run: Path) -> None:
    with machine.light_imports():
        from paris_lightning.runs.folder import read_metrics

    if read_metrics(run).get("forecast_horizon"):
        raise UserError(
            f"{run} was fitted with --horizon, and paris explain cannot explain a forecast from a series' own past. "
            "To see how its earlier forecasts fared, use paris predict with --since"
        )


def _refuse_if_wrong(run: Path, wanted: str, part: str | None) -> None:
    """A row that the audit set aside is not among the stored rows, so say why it is missing."""
    if wanted.isdecimal() and part in (None, "train") and (run / "audit.csv").exists():
        table = files.read_table(run / "audit.csv")
        table = table[table["row"] == int(wanted)]
        set_aside = table["part"].eq("train") & table["verdict"].eq("wrong")
        # Without --part, a row of another file that has the same number can still be explained.
        if len(table) and (set_aside.any() if part else set_aside.all()):
            raise UserError(f"the audit set row {wanted} aside ({table['reason'].iloc[0]}). Choose another row")


def fate(run: Path, row: int, unit: str) -> str:
    """Whether, when and why a training row was pruned."""
    import pandas as pd

    from paris_lightning.runs.folder import read_settings

    if not (run / "pruning.csv").exists():
        return "It was kept: this method deletes no rows."
    line = files.read_table(run / "pruning.csv").set_index("row").loc[row]
    if pd.isna(line["cycle"]):
        return "It was kept in every cycle."
    when = f"before cycle {line['cycle']:.0f}, as deletion {line['order']:,.0f}"
    criterion = (read_settings(run) or {}).get("criterion", "deletion")
    if criterion == "random":
        why = "it was drawn at random"
    elif criterion not in ("deletion", "none") or pd.isna(line["score"]):
        why = "the run's criterion preferred other rows"
    else:
        size = f"{abs(line['score']):.3g}" + (f"{unit}²" if unit else "")
        why = f"without it, the watched squared error fell by {size}, more than for any row searched"
        if line["score"] >= 0:
            why = f"no deletion helped, and this one raised the watched squared error least, by {size}"
    if line["kept"]:
        return f"It was kept in the chosen cycle. It went later, {when}: {why}."
    return f"It was pruned {when}: {why}. Earlier cycles trained on it."


def explain(options: argparse.Namespace) -> None:
    """Print the training rows that push one of the run's own rows most, and write a table and a picture of all."""
    with machine.light_imports():
        import numpy as np

        from paris_lightning.cli import explain_rows
        from paris_lightning.runs.model_file import load_model
        from paris_lightning.runs.training_rows import load_rows

        run = options.run
        model, recipe, about = loaded = load_model(run, options.trust_code)
        rows = load_rows(run, recipe, options.train, options.trust_code)
    parts = rows.parts
    _refuse_if_wrong(run, options.row, options.part)
    (part, position), *others = find_row(parts, options.row, options.part)
    row = parts[part][np.array([position])]
    unit = f" {about['unit']}".rstrip()
    number = row.info["row"][0]
    picture = (options.output or run / "explain") / f"{part}_row_{number}.png"
    explain_rows.check_outputs(picture, options, [rows.file])
    name = f"{row.info['time'][0]:%Y-%m-%d %H:%M} (row {number})" if "time" in row.info else f"Row {number}"
    title = f"{name}, a {PART_NAMES[part]} row: {about['target']} is {row.y[0]:.4g}{unit}, "
    title += f"predicted {model.predict(row)[0][0]:.4g}{unit}" + (" (simulated data)" if about["simulated"] else "")
    print(title)
    for other, _ in others:
        print(f"The {PART_NAMES[other]} file has a row {number} too: add --part {other} for that one.")
    if part == "train":
        print(fate(run, number, unit))
    explain_rows.show(loaded, rows, row, options.top, title, picture)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog=failure.program("explain"),
        description="List the training rows that pushed one prediction most, and with --input the inputs too.",
    )
    add = parser.add_argument
    add("run", type=user_path, metavar="RUN_FOLDER")
    add("--input", type=user_path, metavar="FILE", help="explain this file's ROW, by its inputs too")
    add("--row", type=str.strip, required=True, help="a row number, from 0, or for storms a time")
    add("--top", type=int, default=10, help="how many rows or inputs to list (default: 10)")
    add("--part", choices=list(PART_NAMES), help="which file ROW is in, if the run read several")
    add(
        "--train",
        type=user_path,
        metavar="FILE",
        help="the training file, if it has moved; any val or test file lies beside it",
    )
    add("--output", type=user_path, metavar="FOLDER", help="default: RUN_FOLDER/explain")
    add("--force", action="store_true", help="replace files that are no earlier output of this command")
    add("--trust-code", action="store_true", help="import the classes of your own that the run names")
    options = parser.parse_args(arguments)
    with failure.command():
        _refuse_forecasts(options.run)
        whole("--top", options.top)
        if options.input is None:
            explain(options)
        elif options.part:
            raise UserError("--part chooses among the run's own files, and --input names another. Give one of them")
        else:
            with machine.light_imports():
                from paris_lightning.cli.explain_inputs import explain_inputs

            explain_inputs(options)
