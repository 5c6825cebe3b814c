"""`paris explain`: the training rows behind one prediction. With `--input`, `explain_inputs` answers instead."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from paris_lightning.basics import files, machine
from paris_lightning.basics.pages import BLUE, RED
from paris_lightning.cli import failure
from paris_lightning.errors import UserError, whole

if TYPE_CHECKING:
    import pandas as pd

    from paris_lightning.contracts import Rows

PART_NAMES = {"test": "test", "val": "validation", "train": "training"}
TABLE_SIGNATURE = rb".*\bpush\b"
MAX_BARS = 60


def find_row(parts: dict[str, "Rows"], wanted: str, only: str | None) -> list[tuple[str, int]]:
    """Every (part, position) that `wanted`, a row number or a time, names. Test rows come first."""
    import numpy as np
    import pandas as pd

    has_times = "time" in parts["train"].info
    value: int | pd.Timestamp
    if wanted.isdecimal():
        column, value = "row", int(wanted)
    else:
        time = pd.to_datetime(wanted, errors="coerce", format="ISO8601", utc=True)
        if not has_times or pd.isna(time):
            mend = "a row number, or a time such as 2003-10-30T22:00" if has_times else "a row number, from 0"
            raise UserError(f"cannot read --row {wanted}. Give {mend}")
        column, value = "time", time.tz_localize(None)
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

    if not (run / "pruning.csv").exists():
        return "It was kept: this method deletes no rows."
    line = files.read_table(run / "pruning.csv").set_index("row").loc[row]
    if pd.isna(line["cycle"]):
        return "It was kept in every cycle."
    when = f"before cycle {line['cycle']:.0f}, as deletion {line['order']:,.0f}"
    if pd.isna(line["score"]):
        why = "it was drawn at random"
    else:
        size = f"{abs(line['score']):.3g}" + (f"{unit}²" if unit else "")
        why = f"without it, the watched squared error fell by {size}, more than for any row searched"
        if line["score"] >= 0:
            why = f"no deletion helped, and this one raised the watched squared error least, by {size}"
    if line["kept"]:
        return f"It was kept in the chosen cycle. It went later, {when}: {why}."
    return f"It was pruned {when}: {why}. Earlier cycles trained on it."


def draw(table: "pd.DataFrame", top: "pd.DataFrame", title: str, quantity: str, file: Path) -> None:
    """Draw the pushes of the `top` rows as bars, beside every training row's push against its target."""
    import numpy as np
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, max(4, 1.2 + 0.28 * min(len(top), MAX_BARS))), layout="constrained")
    bars, cloud = figure.subplots(1, 2)
    top = top.head(MAX_BARS)
    names = top["time"].dt.strftime("%Y-%m-%d %H:%M") if "time" in top else "row " + top["row"].astype(str)
    colours = np.where(top["push"] > 0, RED, BLUE).tolist()
    bars.barh([f"{name}  ({y:.4g})" for name, y in zip(names, top["y"], strict=True)], top["push"], color=colours)
    bars.invert_yaxis()
    bars.axvline(0, color="black", linewidth=0.8)
    bars.set(xlabel="push on the prediction: down ← → up", title="The strongest training rows (and their targets)")
    cloud.plot(table["y"], table["push"], ".", color="0.6", markersize=3, alpha=0.5)
    cloud.scatter(top["y"], top["push"], c=colours, s=24, zorder=3)
    cloud.set(ylabel="push", title="Every training row")
    cloud.set_xlabel(quantity, parse_math=False)
    figure.suptitle(title, parse_math=False)
    with files.atomic(file) as partial:
        figure.savefig(partial, format="png", dpi=130)


def explain(
    run: Path, wanted: str, count: int, part: str | None, output: Path | None, trust_code: bool = False
) -> None:
    """Print the `count` training rows that push the row `wanted` most, and write a table and a picture of all."""
    with machine.light_imports():
        import numpy as np

        from paris_lightning.rates.model import RateModel
        from paris_lightning.runs import attribution, folder, model_file

        whole("--top", count)
        folder.read_metrics(run)
        parts, head = attribution.load_rows(run)
        _refuse_if_wrong(run, wanted, part)
        (part, position), *others = find_row(parts, wanted, part)
        model, _, about = model_file.load_model(run, trust_code)
    row, unit = parts[part][np.array([position])], f" {about['unit']}".rstrip()
    number = row.info["row"][0]
    picture = (output or run / "explain") / f"{part}_row_{number}.png"
    table_file = picture.with_suffix(".csv")
    for file, signature in ((table_file, TABLE_SIGNATURE), (picture, files.PICTURE_SIGNATURE)):
        files.check_output(
            file,
            "Move it, or choose another --output",
            protected=folder.protected_files(run),
            replaceable=files.begins_with(signature),
        )
    name = f"{row.info['time'][0]:%Y-%m-%d %H:%M} (row {number})" if "time" in row.info else f"Row {number}"
    title = f"{name}, a {PART_NAMES[part]} row: {about['target']} is {row.y[0]:.4g}{unit}, "
    title += f"predicted {model.predict(row)[0][0]:.4g}{unit}" + (" (simulated data)" if about["simulated"] else "")
    print(title)
    for other, _ in others:
        print(f"The {PART_NAMES[other]} file has a row {number} too: add --part {other} for that one.")
    if part == "train":
        print(fate(run, number, unit))

    result = attribution.attribute(model.method_predictor, parts["train"], head, row.x)
    table = result.table.sort_values("push", key=abs, ascending=False, kind="stable")
    top = table.head(count)
    shown = top.assign(way=np.where(top["push"] > 0, "up", "down")).rename(columns={"y": "target"})
    print("", shown.to_string(index=False, float_format="{:.4g}".format), "", sep="\n")
    print("push: how much higher the prediction is with that training row than without it, the features held fixed.")
    print(
        f"contribution: its term in a sum that mostly cancels, so go by push. All {len(table):,} and the mean target, "
        f"{result.baseline:.4g}, add up to "
        f"{result.baseline + table['contribution'].sum():.4g}, the prediction with the last layers refitted"
        + (", before the linear member joins it" if model.linear else "")
        + (", before the recalibration." if model.recalibration else ".")
    )
    if isinstance(model.predictor, RateModel):
        print(
            "These concern only the network's rate, per unit of exposure, which is one part of this model and may have "
            "little weight in it. For the whole mean, add --input FILE."
        )
    files.write_table(table_file, table.assign(simulated=True) if about["simulated"] else table)
    draw(table, top, title, f"{about['target']} of the training row", picture)
    print(f"Picture: {picture}\nEvery row: {table_file}")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog=failure.program("explain"),
        description="List the training rows that pushed one prediction most, or with --input the inputs that did.",
    )
    parser.add_argument("run", type=Path, metavar="RUN_FOLDER")
    parser.add_argument("--input", type=Path, metavar="FILE", help="split the mean of this file's ROW among its inputs")
    parser.add_argument("--row", required=True, help="a row number, from 0, or for storms a time")
    parser.add_argument("--top", type=int, default=10, help="how many rows or inputs to list (default: 10)")
    parser.add_argument("--part", choices=list(PART_NAMES), help="which file ROW is in, if the run read several")
    parser.add_argument("--output", type=Path, metavar="FOLDER", help="default: RUN_FOLDER/explain")
    parser.add_argument("--trust-code", action="store_true", help="import the classes of your own that the run names")
    options = parser.parse_args(arguments)
    with failure.command():
        output = options.output.expanduser() if options.output else None
        run, wanted = options.run.expanduser(), options.row.strip()
        _refuse_forecasts(run)
        if options.input is None:
            explain(run, wanted, options.top, options.part, output, options.trust_code)
        elif options.part:
            raise UserError("--part chooses among the run's own files, and --input names another. Give one of them")
        else:
            with machine.light_imports():
                from paris_lightning.cli.explain_inputs import explain_inputs

            explain_inputs(run, options.input.expanduser(), wanted, options.top, output, options.trust_code)
