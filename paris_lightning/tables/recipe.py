"""How further files are read like the training file, and turned into inputs."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows
from paris_lightning.tables.contents import Contents, read_like
from paris_lightning.tables.features import Encoder
from paris_lightning.tables.files.settings import Format
from paris_lightning.tables.parsing.column_types import Known


@dataclass(frozen=True)
class TableRecipe:
    target: str
    encoder: Encoder
    known: dict[str, Known]
    """Of the target and of each column that the encoder uses."""
    form: Format
    candidates: dict[str, Known] = field(default_factory=dict)
    """Of every column that an encoder may use. Neither this nor `keep`, which are no identifiers, is saved."""
    keep: frozenset[str] = frozenset()

    def refitted(self, raw: pd.DataFrame) -> "TableRecipe":
        encoder = Encoder.fit(raw[[name for name in self.candidates if name != self.target]], keep=self.keep)
        return replace(
            self, encoder=encoder, known={name: self.candidates[name] for name in (*encoder.parts, self.target)}
        )

    def transform(self, raw: pd.DataFrame) -> np.ndarray:
        return self.encoder.transform(raw)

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
