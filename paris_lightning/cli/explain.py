"""`paris explain`: the training rows behind one prediction. `explain_inputs` and `explain_forecast` do the rest."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from paris_lightning.basics import files, machine
from paris_lightning.basics.files import user_path
from paris_lightning.cli import failure
from paris_lightning.cli.options import add_force, add_trust_code
from paris_lightning.cli.progress import Progress, announce
from paris_lightning.errors import UserError, whole
from paris_lightning.runs.folder import read_metrics, read_settings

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
    searched_parts = [only] if only else list(PART_NAMES)
    found = []
    for part in searched_parts:
        positions = np.flatnonzero(parts[part].info[column] == value)
        found += [(part, int(position)) for position in positions]
    if not found:
        raise UserError(f"this run has no row {wanted}. Take one from its predictions.csv or pruning.csv")
    return found


def _refuse_if_wrong(run: Path, wanted: str, part: str | None) -> None:
    """A row that the audit set aside is not among the stored rows, so say why it is missing."""
    if not wanted.isdecimal() or part not in (None, "train") or not (run / "audit.csv").exists():
        return
    audit = files.read_table(run / "audit.csv")
    matches = audit[audit["row"] == int(wanted)]
    set_aside = matches["part"].eq("train") & matches["verdict"].eq("wrong")
    # Without --part, a row of another file that has the same number can still be explained.
    is_missing = set_aside.any() if part else set_aside.all()
    if len(matches) and is_missing:
        raise UserError(f"the audit set row {wanted} aside ({matches['reason'].iloc[0]}). Choose another row")


def describe_pruning(run: Path, row: int, unit: str) -> str:
    """Whether, when and why a training row was pruned."""
    if not (run / "pruning.csv").exists():
        return "It was kept: this method deletes no rows."
    line = files.read_table(run / "pruning.csv").set_index("row").loc[row]
    if math.isnan(line["cycle"]):
        return "It was kept in every cycle."
    when = f"before cycle {line['cycle']:.0f}, as deletion {line['order']:,.0f}"
    settings = read_settings(run) or {}
    criterion = settings.get("criterion", "deletion")
    why = _deletion_reason(criterion, line["score"], unit)
    if line["kept"]:
        return f"It was kept in the chosen cycle. It went later, {when}: {why}."
    return f"It was pruned {when}: {why}. Earlier cycles trained on it."


def _deletion_reason(criterion: object, score: float, unit: str) -> str:
    """Why a row was deleted. `score` is the change in the watched squared error that its deletion caused."""
    if criterion == "random":
        return "it was drawn at random"
    if criterion not in ("deletion", "none") or math.isnan(score):
        return "the run's criterion preferred other rows"
    squared_unit = f"{unit}²" if unit else ""
    size = f"{abs(score):.3g}{squared_unit}"
    if score >= 0:
        return f"no deletion helped, and this one raised the watched squared error least, by {size}"
    return f"without it, the watched squared error fell by {size}, more than for any row searched"


def explain(options: argparse.Namespace) -> None:
    """Print the training rows with the most influence on one of the run's own rows. Write a table and a picture."""
    with machine.light_imports():
        import numpy as np

        from paris_lightning.cli import explain_rows
        from paris_lightning.runs.model_file import load_model
        from paris_lightning.runs.training_rows import load_rows

        run = options.run
        loaded = load_model(run, options.trust_code)
        model, recipe, about = loaded
        rows = load_rows(run, recipe, options.train, options.trust_code)
    parts = rows.parts
    _refuse_if_wrong(run, options.row, options.part)
    (part, position), *others = find_row(parts, options.row, options.part)
    row = parts[part][np.array([position])]
    unit = f" {about['unit']}".rstrip()
    number = row.info["row"][0]
    folder = options.output or run / "explain"
    picture = folder / f"{part}_row_{number}.png"
    explain_rows.check_outputs(picture, options, [rows.file])
    name = f"{row.info['time'][0]:%Y-%m-%d %H:%M} (row {number})" if "time" in row.info else f"Row {number}"
    title = f"{name}, a {PART_NAMES[part]} row: {about['target']} is {row.y[0]:.4g}{unit}, "
    title += f"predicted {model.predict(row)[0][0]:.4g}{unit}"
    if about["simulated"]:
        title += " (simulated data)"
    print(title)
    for other, _ in others:
        print(f"The {PART_NAMES[other]} file has a row {number} too: add --part {other} for that one.")
    if part == "train":
        print(describe_pruning(run, number, unit))
    explain_rows.show(loaded, rows, row, options.top, title, picture)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=failure.program("explain"),
        description="List the training rows that influence one prediction most, and with --input the inputs too. "
        "For a series, split a forecast into its level, season, recent change and other columns.",
    )
    add = parser.add_argument
    add("run", type=user_path, metavar="RUN_FOLDER", help="the folder of a finished run")
    add(
        "--input",
        type=user_path,
        metavar="FILE",
        help="a file of new rows, or a series' history (default: the run's own rows)",
    )
    add(
        "--row",
        type=str.strip,
        metavar="ROW",
        help="the row or line of a forecast, counted from 0. For storms, it may be a time in UTC",
    )
    add("--series", metavar="NAME", help="in a panel, the series whose total forecast is explained, such as north,3")
    add("--horizon", type=int, metavar="STEPS", help="explain the total of only this many steps")
    add("--top", type=int, default=10, metavar="N", help="how many rows or inputs to list (default: 10)")
    add(
        "--part",
        choices=list(PART_NAMES),
        metavar="|".join(PART_NAMES),
        help="which file the row is in, if the run read several",
    )
    add(
        "--train",
        type=user_path,
        metavar="FILE",
        help="the training file, if it has moved. A validation or test file is looked for beside it",
    )
    add("--output", type=user_path, metavar="FOLDER", help="where to write (default: RUN_FOLDER/explain)")
    add_force(parser)
    add_trust_code(parser)
    return parser


def _check_options(options: argparse.Namespace) -> None:
    """Refuse the options that do not suit a run that makes no forecasts."""
    if options.series is not None or options.horizon is not None:
        raise UserError(f"--series and --horizon choose forecasts, and {options.run} makes none. Give --row")
    if options.row is None:
        raise UserError("say which row to explain, with --row")
    if options.input and options.part:
        raise UserError("--part chooses among the run's own files, and --input names another. Give one of them")


def _explain_chosen(options: argparse.Namespace, is_forecaster: bool) -> None:
    if is_forecaster:
        with machine.light_imports():
            from paris_lightning.cli.explain_forecast import explain_forecast

        explain_forecast(options)
    elif options.input:
        with machine.light_imports():
            from paris_lightning.cli.explain_inputs import explain_inputs

        explain_inputs(options)
    else:
        explain(options)


def main(arguments: Sequence[str] | None = None) -> None:
    options = build_parser().parse_args(arguments)
    with failure.command():
        whole("--top", options.top)
        is_forecaster = bool(read_metrics(options.run).get("forecast_horizon"))
        if not is_forecaster:
            _check_options(options)
        if options.input:
            files.check_exists(options.input)
        subject = "a forecast" if is_forecaster else f"row {options.row}"
        announce(f"explaining {subject} of {options.input or 'the data'}, as the model in {options.run} sees it")
        with Progress() as progress:
            progress.status(f"explaining {subject}")
            _explain_chosen(options, is_forecaster)
