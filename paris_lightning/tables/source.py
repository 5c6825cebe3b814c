"""A user's own table as a data source, and the recipe by which further files are read like it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Dataset, Monitor, Rows, fold_number
from paris_lightning.errors import SettingError, UserError, choice, share, whole
from paris_lightning.files import fingerprint
from paris_lightning.models.scaling import Scale
from paris_lightning.phrases import counted, listed
from paris_lightning.tables import splits
from paris_lightning.tables.contents import Contents, Roles, read_like, read_training_file
from paris_lightning.tables.features import Encoder
from paris_lightning.tables.files.settings import Format, words
from paris_lightning.tables.parsing import identifiers
from paris_lightning.tables.parsing.column_types import Known
from paris_lightning.tails import SIDES, detect_side

FEWEST_ROWS = 10


@dataclass(frozen=True)
class TableRecipe:
    target: str
    encoder: Encoder
    known: dict[str, Known]
    """Of the target and of each column that the encoder uses."""
    form: Format

    def read(self, path: Path) -> tuple[Rows, list[str]]:
        """Every data row of a file. `y` is NaN where the file gives no target."""
        contents = self.contents(Path(path), scored=False)
        rows, notes = self.rows(contents)
        return rows, [*contents.notes, *notes]

    def contents(self, path: Path, *, scored: bool, group: str | None = None) -> Contents:
        """`scored` is for a run's validation or test file."""
        form = replace(self.form, binding=False, settable=scored)
        return read_like(path, form, self.known, self.target, group, self.encoder.categories, scored=scored)

    def rows(self, contents: Contents) -> tuple[Rows, list[str]]:
        x, notes = self.encoder.transform_with_notes(contents.frame)
        info = pd.DataFrame({"row": np.arange(len(x))})
        if contents.groups is not None:
            info["group"] = contents.groups
        raw = contents.frame.drop(columns=self.target, errors="ignore")
        return Rows(x, contents.y, info, raw=raw, groups=contents.groups), notes

    def save(self, folder: Path) -> dict[str, Any]:
        known = {name: asdict(column) for name, column in self.known.items()}
        return {"target": self.target, "encoder": self.encoder.save(), "known": known, "format": asdict(self.form)}

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "TableRecipe":
        known = {name: Known(**column) for name, column in saved["known"].items()}
        return cls(saved["target"], Encoder.load(saved["encoder"]), known, Format(**saved["format"]))


class TableSource:
    """The settings are those of conf/data/table.yaml, and docs/tables.md explains them."""

    def __init__(
        self,
        *,
        path: str | Path | None,
        target: str | None,
        val_path: str | Path | None = None,
        test_path: str | Path | None = None,
        group: str | None = None,
        time: str | None = None,
        side: str = "auto",
        folds: int = 5,
        val_share: float = 0.25,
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
    ) -> None:
        if path is None:
            raise UserError("data=table needs a file. Add data.path=FILE data.target=COLUMN")
        if group is not None and time is not None:
            raise UserError("data.group and data.time each ask for a split of their own. Set only one")
        self.path = Path(str(path)).expanduser()
        self.val_path, self.test_path = (
            None if p is None else Path(str(p)).expanduser() for p in (val_path, test_path)
        )
        self.side = choice("side", side, ("auto", *SIDES))
        self.folds = whole("folds", folds, 2) if test_path is None else 1
        self.val_share = share("val_share", val_share)
        self.form = Format.checked(encoding, delimiter, decimal, date_order, header_row, sheet, missing)
        self.roles = Roles(
            *(_name("target", target), _name("group", group), _name("time", time), words("ignore", ignore)),
            *(words("numeric", numeric), words("categorical", categorical), words("dates", dates)),
        )

    def load(self, fold: int | str, monitor: Monitor) -> Dataset:
        if self.test_path is not None and fold != 1:
            raise SettingError("fold", "1, as data.test_path gives the test rows", fold)
        test_fold = fold_number(fold, self.folds)
        monitor.status(f"reading {self.path.name}")
        main, roles, known = read_training_file(self.path, self.form, self.roles)
        target = str(roles.target)
        train, val, test = self._split(main, roles, test_fold)
        if np.ptp(main.y[train]) == 0:
            raise UserError(
                f"{target!r} is {main.y[train[0]]:g} in every training row. Set data.target to another column"
            )
        recipe, notes = self._recipe(main, roles, known, train)
        rows, row_notes = recipe.rows(main)
        if roles.time is not None:
            rows = replace(rows, times=main.frame[roles.time].to_numpy())
        # Gaps in the other rows of the file are filled too, so the lines on all of its rows replace those on some.
        notes = list({line.partition(": ")[0]: line for line in [*notes, *row_notes]}.values())
        notes = [*main.notes, *_target_notes(main, target), *notes]

        parts, marks = {"val": rows[val], "test": rows[test]}, [main.fingerprint]
        for part, path in (("val", self.val_path), ("test", self.test_path)):
            if path is not None:
                other = recipe.contents(path, scored=True, group=roles.group)
                if np.isnan(other.y).all():
                    raise UserError(f"{path.name} has no values of {target!r}, which data.{part}_path needs. Add them")
                own, row_notes = recipe.rows(other)
                parts[part] = own[np.flatnonzero(~np.isnan(other.y))]
                lines = [*other.notes, *_target_notes(other, target), *row_notes, *_overlap(rows[train], parts[part])]
                notes += [f"{path.name}: {line}" for line in lines]
                marks += [part, other.fingerprint]
        side = detect_side(main.y[train]) if self.side == "auto" else self.side
        if self.side == "auto":
            notes.append(f"Rare side of {target}: {side} (data.side sets it).")
        return Dataset(
            *(rows[train], parts["val"], parts["test"], recipe),
            name=self.path.name,
            target=target,
            unit="",
            side=side,
            folds=self.folds,
            fingerprint=fingerprint(marks, roles.deciding(), self.folds),
            notes=notes,
            trusted_val=self.val_path is not None,
        )

    def _split(self, main: Contents, roles: Roles, fold: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The positions in the file of the rows that train, validate and test."""
        usable = np.flatnonzero(~np.isnan(main.y))
        if len(usable) < max(FEWEST_ROWS, self.folds):
            raise UserError(
                f"{self.path.name} has {counted(len(usable), 'row')} with a value of {roles.target!r}, and a run needs "
                f"{max(FEWEST_ROWS, self.folds)}. Add rows"
                + (", or lower data.folds" if self.folds > FEWEST_ROWS else "")
            )
        split: splits.Stratified | splits.ByGroup | splits.ByTime = splits.Stratified(main.y[usable])
        if main.groups is not None:
            split = splits.ByGroup(main.y[usable], pd.factorize(main.groups[usable])[0])
        elif roles.time is not None:
            split = splits.ByTime(main.frame[roles.time].to_numpy()[usable])
        rest, test = np.arange(len(usable)), np.arange(0)
        if self.test_path is None and fold is not None:
            rest, test = split.test(fold, self.folds)
        validates = split.validation(rest, self.val_share) if self.val_path is None else np.zeros(len(rest), bool)
        return usable[rest[~validates]], usable[rest[validates]], usable[test]

    def _recipe(
        self, main: Contents, roles: Roles, known: dict[str, Known], train: np.ndarray
    ) -> tuple[TableRecipe, list[str]]:
        target, frame = str(roles.target), main.frame
        keep = {*roles.numeric, *roles.categorical, *filter(None, [roles.time])}
        inputs = [name for name in frame if name not in (target, *roles.ignore)]
        numbers = [name for name in inputs if known[name].kind == "number" and name not in keep]
        counters = [name for name in numbers if identifiers.is_counter(name, frame[name].to_numpy())]
        counters = counters if len(counters) < len(inputs) else []
        encoder = Encoder.fit(frame[[name for name in inputs if name not in counters]].iloc[train], keep=keep)
        left_out = {
            "Left out, as row counters (data.numeric keeps them)": counters,
            "Left out by data.ignore": roles.ignore,
            "Split by group, and no input": [roles.group] if roles.group else [],
            "Split by time": [roles.time] if roles.time else [],
        }
        notes = [*encoder.notes, *(f"{why}: {listed(names, 40)}." for why, names in left_out.items() if names)]
        if not encoder.parts:
            cause = f"{self.path.name} has no column from which to predict {target!r}."
            raise UserError(" ".join([cause, *notes, "Add one, or name one in data.numeric or data.categorical"]))
        used = {name: known[name] for name in (*encoder.parts, target)}
        for name, column in used.items():
            if column.kind == "number":
                used[name] = column.measured(frame[name].to_numpy()[train])
        return TableRecipe(target, encoder, used, self.form), notes


def _name(setting: str, value: Any) -> str | None:
    if isinstance(value, list | tuple | dict):
        raise SettingError(setting, "the name of one column", value)
    return None if value is None else str(value)


def _target_notes(contents: Contents, target: str) -> list[str]:
    y, notes = contents.y, []
    if skipped := int(np.isnan(y).sum()):
        notes.append(f"Skipped {counted(skipped, 'row')} with no {target}.")
    for value, count in zip(*np.unique(y[Scale.fit(y).stand_ins(y)], return_counts=True), strict=True):
        notes.append(
            f"{target} is {value:.10g} in {counted(count, 'row')}, taken as real. "
            f"If it marks a gap, set data.missing=[{value:.10g}]."
        )
    return notes


def _overlap(train: Rows, other: Rows) -> list[str]:
    if "group" not in train.info:
        return []
    shared = sorted(set(train.info["group"]) & set(other.info["group"]) - {""})
    return [f"Groups that are also in the training rows: {listed(shared, 5)}."] if shared else []
