"""`paris fit`: train one model of a table on all its rows, and write a report.

The command turns its options into Hydra overrides, composes a config from them, and calls `experiment.run`.
"""

import argparse
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from paris_lightning.basics import files, machine
from paris_lightning.cli import failure
from paris_lightning.cli.options import add_table_file
from paris_lightning.cli.progress import announce
from paris_lightning.errors import UserError


@dataclass(frozen=True)
class DataOption:
    """The option `--NAME VALUE`, which sets `data.NAME`."""

    name: str
    placeholder: str
    help: str
    required: bool = False
    is_text: bool = True
    """Whether the value is taken letter for letter, as a column's name is. If not, Hydra parses it."""
    is_list: bool = False
    """Whether it is several names, with commas between them."""

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    def as_override(self, value: str) -> str:
        from paris_lightning.cli.overrides import in_quotes

        if self.is_list:
            names = [in_quotes(name.strip()) for name in value.split(",")]
            value = f"[{','.join(names)}]"
        elif self.is_text:
            value = in_quotes(value)
        return f"data.{self.name}={value}"


DATA_OPTIONS = [
    DataOption("target", "COLUMN", "the column to predict", required=True),
    DataOption("exposure", "COLUMN", "a column to which the mean is proportional, such as the years insured"),
    DataOption("censored", "COLUMN", "a column that is 1 where the true value is higher than the label"),
    DataOption("weight", "COLUMN", "a column that says how much each row counts"),
    DataOption("horizon", "STEPS", "forecast the target this many steps ahead, from its own past", is_text=False),
    DataOption("series", "COLUMNS", "for a forecast, the columns that tell its series apart", is_list=True),
    DataOption("known", "COLUMNS", "for a forecast, the columns known ahead, such as price,promo", is_list=True),
    DataOption("absent", "zero|missing", "for a forecast, whether a time with no row has a label of 0 or none"),
]


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="paris fit",
        description="Learn one column of a table from the others. It writes a model and its report.html.",
    )
    add = parser.add_argument
    add_table_file(parser)
    add(
        "settings", nargs="*", metavar="KEY=VALUE", help="settings of paris run, such as data.holidays=US or audit=none"
    )
    for option in DATA_OPTIONS:
        add(option.flag, required=option.required, metavar=option.placeholder, help=option.help)
    add("-o", "--output", type=Path, metavar="FOLDER", help="the run folder (default: the file's name, in runs/)")
    return parser


def _given_options(options: argparse.Namespace) -> dict[DataOption, str]:
    values = {option: getattr(options, option.name) for option in DATA_OPTIONS}
    return {option: value for option, value in values.items() if value is not None}


def _option_names(options: argparse.Namespace) -> dict[str, str]:
    """Each setting that this command line sets by an option or an argument, and what the user calls it here."""
    flags = {f"data.{option.name}": option.flag for option in _given_options(options)}
    return {"data": "FILE", "data.path": "FILE", "hydra.run.dir": "--output", **flags}


def _overrides(options: argparse.Namespace) -> list[str]:
    """The command line as Hydra's overrides. Unless the user says otherwise, nothing is logged and all rows train."""
    from paris_lightning.cli.overrides import in_quotes, quote_values

    option_names = _option_names(options)
    keys = set()
    for setting in options.settings:
        key, equals, _ = setting.partition("=")
        if not equals and not setting.startswith("~"):
            raise UserError(f"cannot use {setting!r}. Give one file, and settings as KEY=VALUE")
        if key in option_names:
            raise UserError(f"{key} is set by {option_names[key]} here. Leave it out, or use paris run")
        keys.add(key)

    path = Path(options.file).expanduser()
    overrides = ["data=table", f"data.path={in_quotes(str(path))}"]
    overrides += [option.as_override(value) for option, value in _given_options(options).items()]
    if "logger" not in keys:
        overrides.append("logger=none")
    if not keys & {"fold", "data.test_path"}:
        overrides.append("fold=all")
    experiments = ["fit"]
    for setting in options.settings:
        key, _, value = setting.partition("=")
        if key == "experiment":
            experiments.append(value.strip("[]"))
        else:
            overrides.append(setting)
    experiment = "fit" if len(experiments) == 1 else f"[{','.join(experiments)}]"
    return quote_values([f"experiment={experiment}", *overrides])


def fit(overrides: list[str], output: Path, option_names: dict[str, str]) -> None:
    """Run the job that `overrides` describe, into `output`. Errors call settings by their `option_names`."""
    from paris_lightning.cli import jobs
    from paris_lightning.cli.overrides import compose_config

    folder = Path(os.path.normpath(output.absolute()))
    with compose_config(overrides) as (config, choices):
        with machine.light_imports():
            from paris_lightning.cli import fit_report
            from paris_lightning.cli.fit_console import FitConsole

        files.check_output(
            folder / fit_report.PAGE,
            "Choose another --output",
            replaceable=files.begins_with(fit_report.PAGE_SIGNATURE),
            otherwise="is not from a fit, which would replace it",
        )
        job = jobs.job_of(config, choices, overrides, folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        console = FitConsole(job, output, live=machine.is_first_process())
        threads = jobs.threads_per_job(config, launcher=None)
        jobs.run(config, job, console, threads, report=fit_report.write_report)
    except Exception as error:
        jobs.remove_if_empty(folder)
        cause = jobs.user_error(error, overrides, option_names)
        raise cause or error from error.__cause__


def main(arguments: Sequence[str] | None = None) -> None:
    options = build_parser().parse_intermixed_args(arguments)
    output = (options.output or Path("runs", Path(options.file).stem)).expanduser()
    machine.limit_kernel_caches()
    failure.interrupt_on_terminate()
    with failure.command():
        files.check_exists(files.user_path(options.file))
        announce(f"reading {options.file}, to fit a model of {options.target} into {output}")
        fit(_overrides(options), output, _option_names(options))
