"""`paris prune`: write the rows of a table that are worth most to a model that trains on them alone."""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from paris_lightning.basics import files, machine
from paris_lightning.basics.advice import AdviceError
from paris_lightning.basics.phrases import counted
from paris_lightning.cli import failure
from paris_lightning.cli.options import add_table_file
from paris_lightning.cli.progress import Progress, announce
from paris_lightning.errors import UserError, whole

if TYPE_CHECKING:
    from paris_lightning.model.subset_check import Check

COLUMN_OPTIONS = {
    "target": "the column to predict",
    "exposure": "a column to which the mean is proportional, such as the years insured",
    "censored": "a column that is 1 where the true value is higher than the label",
}
VERDICTS = {
    "better": "The chosen rows give a lower RMSE than random rows.",
    "unclear": "The chosen rows beat random rows, but the held-out rows are too few or too noisy to be sure.",
    "no better": "The chosen rows are no better than random rows on this table. A random sample would serve as well.",
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="paris prune", description="Keep the rows of a table from which a new model learns most."
    )
    add = parser.add_argument
    add_table_file(parser)
    add("settings", nargs="*", metavar="data.KEY=VALUE", help="how to read the table, such as data.decimal=comma")
    for name, meaning in COLUMN_OPTIONS.items():
        add(f"--{name}", required=name == "target", metavar="COLUMN", help=meaning)
    add("--keep", required=True, metavar="AMOUNT", help="a share such as 10%% or 0.1, or a number of rows such as 5000")
    add("-o", "--output", required=True, type=Path, metavar="FILE", help="where to write the kept rows, unchanged")
    add("--no-check", action="store_true", help="skip the check that trains new networks on the chosen rows")
    add("--force", action="store_true", help="replace the output even if paris prune did not write it")
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")
    return parser


def parse_keep(text: str) -> float:
    """A share from "10%" or "0.1", or a whole number of rows from "5000"."""
    found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(%?)\s*", text)
    if not found:
        raise UserError(f"cannot read --keep {text}. Give a share such as 10% or 0.1, or a number of rows such as 5000")
    digits, percent_sign = found.groups()
    value = float(digits)
    if value == 0:
        raise UserError(f"--keep {text} keeps nothing. Give a share such as 10%, or a number of rows such as 5000")
    if percent_sign:
        if value > 100:
            raise UserError(f"--keep {text} is more than the whole file. Give a share of at most 100%")
        return value / 100
    if digits == "1":
        raise UserError("--keep 1 is one row, which is too few to train on. For a hundredth, write 1%")
    if value <= 1:
        return value
    if not digits.isdecimal():
        raise UserError(f"--keep {text} is neither a share nor a whole number of rows. For a share, write {text}%")
    return int(value)


def _check_output(output: Path, settings: dict[str, Any], force: bool) -> None:
    inputs = {files.user_path(str(settings[key])): "is an input" for key in ("path", "val_path") if settings[key]}
    mend = "Give --output another name"
    files.check_output(output, mend, protected=inputs, replaceable=files.is_remembered, force=force)


def prune_file(settings: dict[str, Any], keep: float, options: argparse.Namespace, monitor: Progress) -> list[str]:
    """Write the kept rows, and return the lines that sum them up. `settings` are those of `data=table`."""
    output = options.output.expanduser()
    _check_output(output, settings, options.force)
    with machine.light_imports():
        import numpy as np

        from paris_lightning.basics.notes import at_level
        from paris_lightning.basics.tails import TAIL, in_tail
        from paris_lightning.contracts import Context
        from paris_lightning.model import keeping, subset_check
        from paris_lightning.runs.experiment import default_chooser
        from paris_lightning.tables.files import subsets
        from paris_lightning.tables.source import TableSource

    source = TableSource(**settings)
    dataset = source.load("all", monitor)
    write_subset = subsets.writer_for(source.path, output)
    dataset = keeping.with_all_candidates(dataset)
    count = keeping.count_to_keep(keep, len(dataset.train), "--keep")
    for note in at_level(dataset.notes, "info", "warning"):
        monitor.say(note)

    with machine.light_imports():
        chooser, student = default_chooser()
    context = Context(whole("--seed", options.seed, 0, 2**31), monitor=monitor)
    is_checked = not options.no_check and count < len(dataset.train)
    with machine.limited_threads(machine.threads()):
        audited = keeping.screen(chooser, dataset, context)
        numbers = keeping.choose(chooser, audited, count, context).numbers_with_wrong_rows(count)
        content = write_subset(source.path, source.options.form, source.grid(with_text=False), np.sort(numbers))
        _check_output(output, settings, options.force)  # it may have been made in the meantime
        files.write_bytes(output, content)
        files.remember(content)

        sound = audited.as_given.train
        is_rare = in_tail(sound.y, TAIL, audited.as_given.side)
        kept_rare = np.isin(sound.info["row"][is_rare], numbers).sum()
        monitor.say(
            f"Wrote {count:,} of {len(dataset.train):,} rows to {output}, "
            f"with {kept_rare:,} of the {is_rare.sum():,} rarest."
        )
        wrong = len(dataset.train) - max(len(sound), count)
        if wrong:
            monitor.say(f"It passed over {counted(wrong, 'row')} whose labels look wrong. paris audit lists them.")
        if not is_checked:
            return []
        monitor.waiting("checking: choosing again without some held-out rows, and training new networks")
        kept_share = count / len(dataset.train)
        check = subset_check.check_choice(chooser, student, audited, kept_share, context)
    return _describe(check) if check else [f"Under {subset_check.MIN_CHECKED_ROWS} rows are too few for a check."]


def _describe(check: "Check") -> list[str]:
    import pandas as pd

    from paris_lightning.diagnostics.auditing.reasons import exact

    trials = {"all rows": check.whole, "the choice": check.chosen, "random rows": check.random}
    table = pd.DataFrame(
        {
            "rows": [f"{trial.rows:,}" for trial in trials.values()],
            "rare rows": [f"{trial.tail_rows:,}" for trial in trials.values()],
            "RMSE": [check.rmse(trial) for trial in trials.values()],
            "tail RMSE": [check.rmse(trial, tail=True) for trial in trials.values()],
        },
        index=list(trials),
    )
    title = f"As a check, a new network trained on each set, and was scored on {len(check.is_rare):,} held-out rows:"
    return [
        "",
        title,
        table.to_string(float_format=lambda error: exact(float(f"{error:.4g}")), col_space=11),
        "",
        VERDICTS[check.verdict],
    ]


def _given_columns(options: argparse.Namespace) -> dict[str, str]:
    return {name: value for name, value in vars(options).items() if name in COLUMN_OPTIONS and value is not None}


def _table_settings(options: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `TableSource` that the command line gives."""
    from paris_lightning.cli.overrides import table_settings

    settings = table_settings(options.settings)
    if settings["test_path"] is not None:
        raise UserError("paris prune holds out rows of its own for the check. Leave out data.test_path")
    if settings["horizon"] is not None:
        raise UserError("a forecast needs all of its history, so it cannot be pruned. Leave out data.horizon")
    return settings | {"path": options.file, **_given_columns(options)}


def main(arguments: Sequence[str] | None = None) -> None:
    options = build_parser().parse_intermixed_args(arguments)
    machine.limit_kernel_caches()
    failure.interrupt_on_terminate()
    with failure.command():
        keep = parse_keep(options.keep)
        files.check_exists(files.user_path(options.file))
        stream = sys.stderr if files.descriptor_of(options.output) == 1 else sys.stdout
        announce(f"reading {options.file}, to keep {options.keep} of its rows for a model of {options.target}", stream)
        settings = _table_settings(options)
        try:
            with Progress(stream) as progress:
                for line in prune_file(settings, keep, options, progress):
                    progress.say(line)
        except AdviceError as error:
            if error.name.removeprefix("data.") in _given_columns(options):
                error.name = error.name.replace("data.", "--")
            raise
