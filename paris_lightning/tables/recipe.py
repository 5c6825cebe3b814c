"""How further files are read like the training file, and turned into inputs."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.notes import ColumnNotes
from paris_lightning.contracts import Rows
from paris_lightning.tables.contents import Contents, read_like
from paris_lightning.tables.features import Encoder, Wishes
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.parsing.column_types import WRITTEN, Known


@dataclass(frozen=True)
class TableRecipe:
    target: str
    encoder: Encoder
    known: dict[str, Known]
    """Of the target and of each column that the encoder uses."""
    form: Format
    candidates: dict[str, Known] = field(default_factory=dict)
    """Of every column that an encoder may use. Neither this nor `wishes` is saved."""
    wishes: Wishes = field(default_factory=Wishes)

    def refitted(self, raw: pd.DataFrame) -> "TableRecipe":
        names = [
            own for name in self.candidates for own in (name, name + WRITTEN) if name != self.target and own in raw
        ]
        encoder = Encoder.fit(raw[names], wishes=self.wishes)
        return replace(
            self, encoder=encoder, known={name: self.candidates[name] for name in (*encoder.parts, self.target)}
        )

    def transform(self, raw: pd.DataFrame) -> np.ndarray:
        return self.encoder.transform(raw)

    def learned(self, train: Rows) -> tuple["TableRecipe", np.ndarray]:
        encoder, x = self.encoder.learned(train)
        return replace(self, encoder=encoder), x

    def dates(self, raw: pd.DataFrame) -> np.ndarray | None:
        return self.encoder.dates(raw)

    def read(self, path: Path) -> tuple[Rows, list[str]]:
        """Every data row of a file. `y` is NaN where the file gives no target."""
        contents = self.contents(Path(path), scored=False)
        rows, notes = self.rows(contents, marked=True)
        return rows, [*contents.notes, *notes]

    def contents(self, path: Path, *, scored: bool, group: str | None = None) -> Contents:
        """`scored` is for a run's validation or test file."""
        form = replace(self.form, binding=False, settable=scored)
        return read_like(path, form, self.known, self.target, group, self.encoder.categories, scored=scored)

    def rows(self, contents: Contents, marked: bool = False) -> tuple[Rows, list[str]]:
        """If `marked`, their `info` says which lie far outside the training range."""
        rows = self.encoder.rows(contents.frame, notes := ColumnNotes())
        info = pd.DataFrame({"row": np.arange(len(rows)), **(rows.info if marked else {})})
        if contents.groups is not None:
            info["group"] = contents.groups
        raw = contents.frame.drop(columns=self.target, errors="ignore")
        return replace(rows, y=contents.y, info=info, raw=raw, groups=contents.groups), notes.lines()

    def save(self, folder: Path) -> dict[str, Any]:
        known = {name: asdict(column) for name, column in self.known.items()}
        return {"target": self.target, "encoder": self.encoder.save(), "known": known, "format": asdict(self.form)}

    @classmethod
    def load(cls, saved: dict[str, Any], folder: Path) -> "TableRecipe":
        known = {name: Known(**column) for name, column in saved["known"].items()}
        return cls(saved["target"], Encoder.load(saved["encoder"]), known, Format(**saved["format"]))
