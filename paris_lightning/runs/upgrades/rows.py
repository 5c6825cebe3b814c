"""Reading `rows.npz`, in which a run of formats 1 to 4 kept a copy of its rows."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paris_lightning.contracts import Rows
from paris_lightning.errors import UserError

if TYPE_CHECKING:
    from paris_lightning.tables.recipe import TableRecipe

FILE = "rows.npz"


def read_part(saved: Mapping[str, np.ndarray], part: str) -> Rows:
    """The rows of "train", "val" or "test", from the arrays of the file."""
    info = {name: saved[f"{part}_{name}"] for name in ("row", "time") if f"{part}_{name}" in saved}
    optional: dict[str, Any] = {
        name: saved.get(f"{part}_{name}") for name in ("exposure", "dates", "weights", "written")
    }
    if f"{part}_cells" in saved:
        parquet = saved[f"{part}_cells"].tobytes()
        optional["raw"] = pd.read_parquet(io.BytesIO(parquet))
    return Rows(saved[f"{part}_x"], saved[f"{part}_y"], pd.DataFrame(info), **optional)


def check_training_file(file: Path, recipe: "TableRecipe", train: Rows, run: Path) -> None:
    """Refuse a file whose labels are not those of the copied training rows. Such a run stored no checksum."""
    from paris_lightning.tables.table import Roles

    if not file.exists():
        raise UserError(f"{run} needs {file}, which is not there. Say where it is with --train FILE")
    labels = recipe.read_table(file, Roles(recipe.target), scored=False).y
    copied_labels = train.y if train.written is None else train.written
    numbers = train.info["row"].to_numpy()
    if numbers.max() >= len(labels) or not np.array_equal(labels[numbers], copied_labels):
        raise UserError(f"{file} no longer holds the rows that {run} was trained on. Give that file with --train FILE")
