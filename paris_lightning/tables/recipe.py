"""How further rows, in a file or a DataFrame, are read like the training table and turned into inputs."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.basics.storable import storable
from paris_lightning.contracts import Rows
from paris_lightning.errors import UserError
from paris_lightning.tables import frames, row_roles
from paris_lightning.tables.contents import read_like
from paris_lightning.tables.features import ColumnOptions, Encoder
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.parsing.column_types import Known
from paris_lightning.tables.table import Roles, Table


@storable
@dataclass(frozen=True)
class TableRecipe:
    target: str
    encoder: Encoder
    types: dict[str, Known]
    """How each column was read in training: for a file, the target too."""
    form: Format = field(default_factory=Format)
    options: ColumnOptions = field(default_factory=ColumnOptions)
    exposure: str | None = None
    """The column to which the mean is proportional. New rows need it too."""

    @property
    def needed(self) -> list[str]:
        """The columns that new rows must have."""
        inputs = list(self.encoder.parts)
        return [*inputs, self.exposure] if self.exposure else inputs

    def refit(self, train: Rows) -> tuple["TableRecipe", Rows]:
        """Fit the encoder on these rows. Return the recipe with it, and the rows encoded."""
        assert train.raw is not None
        encoder, encoded = Encoder.fit(train.raw, self.options).learn(train)
        return replace(self, encoder=encoder), encoded

    def encode(self, rows: Rows) -> Rows:
        return self.encoder.encode(rows)

    def narrow(self, rows: Rows) -> Rows:
        """The rows with only those `raw` columns that the model reads."""
        assert rows.raw is not None
        # A column's twin, such as a date as it was written, has that column's name before a "\0".
        kept = [name for name in rows.raw if name.partition("\0")[0] in self.needed]
        return replace(rows, raw=rows.raw[kept])

    def read(self, path: Path) -> tuple[Rows, list[str]]:
        """Every data row of a file. `y` is NaN where the file gives no target."""
        table = self.read_table(Path(path), Roles(self.target), scored=False)
        notes = ColumnNotes()
        rows = self.new_rows(table, notes)
        return rows, [*table.notes, *notes.lines(), *row_roles.unexposed_notes(table, rows, self.target)]

    def read_table(self, path: Path, roles: Roles, *, scored: bool) -> Table:
        """A file that is `scored` is a run's validation or test file, and must hold the target."""
        types = {name: self.types[name] for name in (*self.needed, self.target, *roles.of_labels)}
        form = replace(self.form, binding=False, settable=scored)
        return read_like(path, form, types, roles, scored=scored)

    def read_frame(self, frame: pd.DataFrame, notes: ColumnNotes) -> Table:
        """A DataFrame's rows, with no labels."""
        return frames.table_like(frame, {name: self.types[name] for name in self.needed}, notes)

    def new_rows(self, table: Table, notes: ColumnNotes) -> Rows:
        """The rows to predict. `outside` in their `info` marks those that are unlike the training rows."""
        rows, outside = self.encode_new(table, notes)
        return replace(rows, info=rows.info.assign(outside=outside.astype(int)))

    def encode_new(self, table: Table, notes: ColumnNotes) -> tuple[Rows, np.ndarray]:
        """The rows to predict, and a mask of those that are unlike the training rows."""
        if self.exposure is not None and self.exposure not in table.frame:
            raise UserError(
                f"the model needs the exposure, {self.exposure!r}. Add that column, with 1 for a plain rate"
            )
        table = row_roles.read_roles(table, Roles(self.target, exposure=self.exposure))
        return self.encoder.encode_new(table.rows(), notes)
