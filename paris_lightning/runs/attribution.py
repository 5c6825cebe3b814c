"""Which training rows a prediction comes from. `rows.npz` keeps what that takes."""

import io
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.files import atomic
from paris_lightning.contracts import Dataset, RidgeHead, Rows
from paris_lightning.errors import UserError
from paris_lightning.methods import attribution
from paris_lightning.pruning.influence import contributions
from paris_lightning.pruning.ridge import WeightedRows
from paris_lightning.tables.recipe import TableRecipe

PARTS = ("train", "val", "test")
OPTIONAL = ("exposure", "dates", "weights", "written")
MAX_CELLS = 5_000_000
"""The training rows' cells are stored, to be shown, unless there are more than this."""


def save_rows(folder: Path, dataset: Dataset, head: RidgeHead) -> None:
    arrays: dict[str, Any] = {"kept": head.kept, "weights": head.weights, "ridge": head.ridge}
    arrays |= {} if head.trains is None else {"trains": head.trains}
    arrays |= {} if head.held_out is None else {"held_out": head.held_out}
    if (cells := dataset.train.raw) is not None and isinstance(dataset.recipe, TableRecipe) and cells.size <= MAX_CELLS:
        arrays["train_cells"] = _as_bytes(cells[list(dataset.recipe.encoder.parts)])
    for part in PARTS:
        rows: Rows = getattr(dataset, part)
        arrays |= {f"{part}_x": rows.x, f"{part}_y": rows.y}
        arrays |= {f"{part}_{name}": values for name in OPTIONAL if (values := getattr(rows, name)) is not None}
        arrays |= {f"{part}_{name}": rows.info[name].to_numpy() for name in ("row", "time") if name in rows.info}
    save = np.savez_compressed if dataset.train.x.size < 5_000_000 else np.savez  # large ones take too long
    with atomic(folder / "rows.npz") as partial, partial.open("wb") as out:
        save(out, **arrays)


def _as_bytes(cells: pd.DataFrame) -> np.ndarray:
    return np.frombuffer(cells.to_parquet(index=False), np.uint8)


def load_rows(folder: Path) -> tuple[dict[str, Rows], RidgeHead]:
    file = folder / "rows.npz"
    if not file.exists():
        raise UserError(f"{folder} has no rows.npz. Only a network trained on real rows can be explained: method=paris")
    try:
        with file.open("rb") as stream:
            saved, parts = np.load(stream), {}
            for part in PARTS:
                info = {name: saved[f"{part}_{name}"] for name in ("row", "time") if f"{part}_{name}" in saved}
                fields: dict[str, Any] = {name: saved.get(f"{part}_{name}") for name in OPTIONAL}
                if f"{part}_cells" in saved:
                    fields["raw"] = pd.read_parquet(io.BytesIO(saved[f"{part}_cells"].tobytes()))
                parts[part] = Rows(saved[f"{part}_x"], saved[f"{part}_y"], pd.DataFrame(info), **fields)
            optional = saved.get("trains"), saved.get("held_out")
            return parts, RidgeHead(saved["kept"], saved["weights"], float(saved["ridge"]), *optional)
    except (ValueError, KeyError, EOFError, OSError, zipfile.BadZipFile):
        raise UserError(f"{file} is damaged. Copy it again, or rerun the job") from None


@dataclass(frozen=True)
class Attribution:
    table: pd.DataFrame
    """A line for each training row that counts, by its position, with `y`, `push` and `contribution` in their unit."""
    baseline: float
    """The contributions add up, with this, to the ridge heads' prediction."""


def attribute(predictor: Any, train: Rows, head: RidgeHead, x: np.ndarray) -> Attribution:
    """For the inputs `x` of one row. With an exposure, the pushes are on its rate."""
    rows = attribution.TrainingRows.of(train, head)
    push = attribution.Attribution(predictor, rows).pushes(Rows(x, np.full(1, np.nan), pd.DataFrame()))[0]
    contribution = np.zeros(len(train))
    contribution[head.kept] = _contributions(predictor, train[head.kept], head, x)
    table = train.info.assign(y=train.y).iloc[rows.positions]
    return Attribution(table.assign(push=push, contribution=contribution[rows.positions]), predictor.mean)


def _contributions(predictor: Any, kept: Rows, head: RidgeHead, x: np.ndarray) -> np.ndarray:
    """The paper's representer values of the last layer, averaged over the members."""
    import torch

    module, inputs = predictor.module, torch.from_numpy(np.vstack([kept.x, x]))
    targets, total = (kept.y / kept.row_exposure - predictor.mean) / predictor.scale, np.zeros(len(kept))
    for member in range(module.ensemble_size):
        with torch.no_grad():
            features = torch.cat([module.features(part, [member])[0] for part in inputs.split(8192)])
        phi = torch.nn.functional.pad(features, (0, 1), value=1.0).numpy()
        weights = head.weights if head.trains is None else head.weights * head.trains[member]
        total += contributions(WeightedRows.of(phi[:-1], targets, weights), phi[-1].astype(np.float64), head.ridge)
    return total * predictor.scale / module.ensemble_size
