"""What every way of building rows from a table starts from: its options, and the columns that may be inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from paris_lightning.contracts import Bounds, Dataset, Recipe, Rows
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.parsing import identifiers
from paris_lightning.tables.parsing.column_types import WRITTEN
from paris_lightning.tables.parsing.dtypes import as_numbers
from paris_lightning.tables.table import Roles, Table


@dataclass(frozen=True)
class Options:
    """The settings of conf/data/table.yaml that do not name columns, already checked."""

    side: str = "auto"
    bounds: str | Bounds = "auto"
    folds: int = 5
    val_share: float | None = None
    backtests: int | None = None
    holidays: str | None = None
    encoders: Sequence[str] = ()
    form: Format = field(default_factory=Format)
    horizon: int | None = None
    """If set, a row is the forecast of a series so many steps ahead or fewer, and not a line of the table."""
    absent: str | None = None
    """What a time with no row means in a series: "zero" or "missing". None is "missing", where that is clear."""

    def dataset(self, table: Table, roles: Roles, recipe: Recipe, train: Rows, val: Rows, test: Rows) -> Dataset:
        """A dataset of these rows. A side or bounds of "auto" are still to be read off its labels."""
        automatic = {"side": self.side == "auto", "bounds": self.bounds == "auto"}
        return Dataset(
            train,
            val,
            test,
            recipe,
            name=table.name,
            target=str(roles.target),
            unit="",
            side=self.side,
            folds=self.folds,
            fingerprint=table.fingerprint,
            val_share=self.val_share,
            bounds=(None, None) if isinstance(self.bounds, str) else self.bounds,
            detected=tuple(name for name, is_automatic in automatic.items() if is_automatic),
            backtests=self.backtests,
        )


def without_row_counters(table: Table, roles: Roles) -> tuple[Table, list[str]]:
    """Leave out the columns that only count the rows, unless there are no others."""
    names = [name for name in table.frame if name not in roles.ignore and not name.endswith(WRITTEN)]
    counters = [
        name
        for name in names
        if table.types[name].kind == "number"
        and name not in roles.protected
        and identifiers.is_counter(name, as_numbers(name, table.frame[name]))
    ]
    if len(counters) == len(names):
        counters = []
    return replace(table, frame=table.frame.drop(columns=counters)), counters
