"""paris fit: one model of a table, trained on all its rows, with a report."""

import argparse
import sys
from pathlib import Path

from paris_lightning.cli import failure
from paris_lightning.errors import UserError

FIXED = {"data.path": "FILE", "data.target": "--target", "hydra.run.dir": "--output", "data": "FILE"}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="paris fit", description="Learn one column of a table from the others. Writes a model and its report.html."
    )
    add = parser.add_argument
    add("file", metavar="FILE", help="CSV, TSV, Parquet, ARFF, xlsx, xls or ods")
    add("settings", nargs="*", metavar="KEY=VALUE", help="such as 'data.ignore=[id]', data.holidays=US or audit=none")
    add("--target", required=True, metavar="COLUMN", help="the column to predict")
    add("-o", "--output", type=Path, metavar="FOLDER", help="default: runs/ and the file's name")
    options = parser.parse_intermixed_args()
    output = (options.output or Path("runs", Path(options.file).stem)).expanduser()
    failure.interrupt_on_terminate()
    with failure.command():
        from paris_lightning.cli import launch, overrides
        from paris_lightning.cli.fit_console import FitConsole, check_page

        for setting in options.settings:
            key, equals, _ = setting.partition("=")
            if not equals and not setting.startswith("~"):
                raise UserError(f"cannot use {setting!r}. Give one file, and settings as KEY=VALUE")
            if key in FIXED:
                raise UserError(f"{key} is set by {FIXED[key]} here. Leave it out, or use paris run")
        check_page(output)
    usual = ["logger=none", *["fold=all"] * (not any(own.startswith("data.test_path=") for own in options.settings))]
    given = {setting.partition("=")[0] for setting in options.settings}
    places = {"data.path": Path(options.file).expanduser(), "data.target": options.target, "hydra.run.dir": output}
    sys.argv[1:] = [
        *("data=table", *(f"{key}={overrides.in_quotes(str(value))}" for key, value in places.items())),
        *(setting for setting in usual if setting.partition("=")[0] not in given),
        *options.settings,
    ]
    try:
        launch.main(lambda job, **shown: FitConsole(job, output, **shown))
    except SystemExit as leaving:  # an error names the setting as it was typed here
        code = leaving.code
        sys.exit(code.replace("Set data.target", "Set --target") if isinstance(code, str) else code)
