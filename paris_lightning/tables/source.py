"""A user's file as a data source: the adapter from the settings of `data=table` to `prepare`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.basics.advice import AdviceError
from paris_lightning.basics.files import fingerprint
from paris_lightning.basics.notes import Note, find
from paris_lightning.basics.phrases import counted
from paris_lightning.basics.tails import SIDES
from paris_lightning.contracts import Dataset, Monitor, fold_number
from paris_lightning.errors import SettingError, UserError, choice, share, whole
from paris_lightning.tables import calendar, checks
from paris_lightning.tables.contents import read_training_file
from paris_lightning.tables.files import headers
from paris_lightning.tables.files.grid import Grid
from paris_lightning.tables.files.opening import read_grid
from paris_lightning.tables.files.settings import Format, words
from paris_lightning.tables.options import Options
from paris_lightning.tables.prepare import OtherTable, prepare
from paris_lightning.tables.recipe import TableRecipe
from paris_lightning.tables.series.absent import MEANINGS
from paris_lightning.tables.series.recipe import MAX_HORIZON
from paris_lightning.tables.series.times import split_time_setting
from paris_lightning.tables.table import Roles, Table

MIN_ROWS = 10


class TableSource:
    """The settings are those of conf/data/table.yaml, which explains them."""

    def __init__(
        self,
        *,
        path: str | Path | None,
        target: str | None,
        val_path: str | Path | None = None,
        test_path: str | Path | None = None,
        group: str | None = None,
        time: str | Sequence[str] | None = None,
        side: str = "auto",
        folds: int = 5,
        val_share: float | str = "auto",
        bounds: Any = "auto",
        ignore: Sequence[str] = (),
        numeric: Sequence[str] = (),
        categorical: Sequence[str] = (),
        dates: Sequence[str] = (),
        missing: Sequence[str] = (),
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        date_order: str | None = None,
        header_row: int | None = None,
        sheet: str | int | None = None,
        holidays: str | None = None,
        backtests: int | str = "auto",
        encoders: Sequence[str] = (),
        exposure: str | None = None,
        censored: str | None = None,
        weight: str | None = None,
        horizon: int | None = None,
        series: Sequence[str] = (),
        known: Sequence[str] = (),
        text: Sequence[str] = (),
        absent: str | None = None,
    ) -> None:
        if path is None:
            raise UserError("data=table needs a file. Add data.path=FILE data.target=COLUMN")
        self.path = Path(str(path)).expanduser()
        self.val_path = None if val_path is None else Path(str(val_path)).expanduser()
        self.test_path = None if test_path is None else Path(str(test_path)).expanduser()
        self.options = Options(
            side=choice("side", side, ("auto", *SIDES)),
            bounds=checks.parse_bounds(bounds),
            folds=whole("folds", folds, 2) if test_path is None else 1,
            val_share=None if val_share == "auto" else share("val_share", val_share),
            backtests=checks.parse_backtests(backtests),
            holidays=calendar.parse_region(holidays),
            encoders=words("encoders", encoders),
            form=Format.checked(encoding, delimiter, decimal, date_order, header_row, sheet, missing),
            horizon=None if horizon is None else whole("horizon", horizon, 1, MAX_HORIZON),
            absent=None if absent is None else choice("absent", absent, MEANINGS),
        )
        time, time_parts = (time, []) if horizon is None else split_time_setting(time)
        self.roles = Roles(
            target=_column_name("target", target),
            group=_column_name("group", group),
            time=_column_name("time", time),
            ignore=words("ignore", ignore),
            numeric=words("numeric", numeric),
            categorical=words("categorical", categorical),
            dates=words("dates", dates),
            exposure=_column_name("exposure", exposure),
            censored=_column_name("censored", censored),
            weight=_column_name("weight", weight),
            series=words("series", series),
            known=words("known", known),
            text=words("text", text),
            time_parts=time_parts,
        )
        if horizon is None and (self.roles.series or self.roles.known):
            raise UserError("--series and --known describe a forecast. Add --horizon STEPS, or leave them out")
        if horizon is None and absent:
            raise UserError("--absent describes a forecast. Add --horizon STEPS, or leave it out")
        if horizon is not None and (val_path or test_path):
            raise UserError("a forecast is tested on its own later times. Leave out data.val_path and data.test_path")

    def load(self, fold: int | str, monitor: Monitor) -> Dataset:
        if self.test_path is not None and fold != 1:
            raise SettingError("fold", "1, as data.test_path gives the test rows", fold)
        test_fold = fold_number(fold, self.options.folds) if self.test_path is None else None
        monitor.status(f"reading {self.path.name}")
        table, roles = self._read()
        self._check_size(table, roles)
        contents = [table.fingerprint]

        def reader(part: str, path: Path) -> OtherTable:
            def read(recipe: TableRecipe) -> Table:
                other = recipe.read_table(path, roles, scored=True)
                contents.extend([part, other.fingerprint])
                return other

            return read

        paths = {"val": self.val_path, "test": self.test_path}
        others = {part: reader(part, path) for part, path in paths.items() if path is not None}
        dataset = prepare(table, roles, self.options, test_fold=test_fold, others=others)
        self._check_learnable(dataset)
        return replace(dataset, fingerprint=fingerprint(contents, self._split_settings(roles), self.options.folds))

    def _split_settings(self, roles: Roles) -> list[Any]:
        """The settings that decide which rows test, besides the number of folds."""
        names = (roles.target, roles.group, roles.time)
        settings: list[Any] = [headers.key(name) if name else name for name in names]
        if self.options.horizon is not None:
            settings += [self.options.horizon, *map(headers.key, [*roles.series, *roles.time_parts])]
        if self.options.absent == "zero":
            settings.append("absent times are 0")
        return settings

    def _read(self) -> tuple[Table, Roles]:
        return read_training_file(self.path, self.options.form, self.roles, is_series=bool(self.options.horizon))

    def grid(self, *, with_text: bool = True) -> Grid:
        """The main file's cells, and perhaps its text."""
        return read_grid(self.path, self.options.form, self.roles.essential, with_text=with_text)

    def _check_size(self, table: Table, roles: Roles) -> None:
        labelled = int((~np.isnan(table.y)).sum())
        needed = max(MIN_ROWS, self.options.folds)
        if labelled < needed:
            mend = "Add rows, or lower data.folds" if needed > MIN_ROWS else "Add rows"
            raise UserError(
                f"{self.path.name} has {counted(labelled, 'row')} with a value of {roles.target!r}, "
                f"and a run needs {needed}. {mend}"
            )

    def _check_learnable(self, dataset: Dataset) -> None:
        """A command stops on these. The estimator goes on, as scikit-learn's conventions ask."""
        target = dataset.target
        y = dataset.train.y
        if marker := find(dataset.notes, "unclear_marker"):
            raise UserError(
                f"{marker} If that means missing, set data.missing=[{marker.values['value']:.10g}]; "
                f"if it is real, set data.numeric=[{target}]"
            )
        if np.ptp(y) == 0:
            raise AdviceError(f"{target!r} is {y[0]:g} in every training row.", "data.target", "to another column")
        if isinstance(dataset.recipe, TableRecipe) and not dataset.recipe.needed:
            cause = f"{self.path.name} has no column from which to predict {target!r}."
            columns = [note for note in dataset.notes if Note.of(note).code == "columns"]
            raise UserError(" ".join([cause, *columns, "Add one, or name one in data.numeric or data.categorical"]))


def _column_name(setting: str, value: Any) -> str | None:
    if isinstance(value, list | tuple | dict):
        raise SettingError(setting, "the name of one column", value)
    return None if value is None else str(value)
