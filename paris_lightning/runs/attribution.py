"""Which training rows a prediction comes from. `rows.npz` keeps what that takes."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paris_lightning.basics.files import atomic
from paris_lightning.contracts import Dataset, RidgeHead, Rows
from paris_lightning.errors import UserError
from paris_lightning.pruning.influence import contributions, pushes
from paris_lightning.pruning.ridge import WeightedRows

PARTS = ("train", "val", "test")


def save_rows(folder: Path, dataset: Dataset, head: RidgeHead) -> None:
    arrays: dict[str, Any] = {"kept": head.kept, "weights": head.weights, "ridge": head.ridge}
    arrays |= {} if head.trains is None else {"trains": head.trains}
    for part in PARTS:
        rows: Rows = getattr(dataset, part)
        arrays |= {f"{part}_x": rows.x, f"{part}_y": rows.y}
        arrays |= {} if rows.exposure is None else {f"{part}_exposure": rows.exposure}
        arrays |= {} if rows.dates is None else {f"{part}_dates": rows.dates}
        arrays |= {f"{part}_{name}": rows.info[name].to_numpy() for name in ("row", "time") if name in rows.info}
    save = np.savez_compressed if dataset.train.x.size < 5_000_000 else np.savez  # large ones take too long
    with atomic(folder / "rows.npz") as partial, partial.open("wb") as out:
        save(out, **arrays)


def load_rows(folder: Path) -> tuple[dict[str, Rows], RidgeHead]:
    file = folder / "rows.npz"
    if not file.exists():
        raise UserError(f"{folder} has no rows.npz. Only a network trained on real rows can be explained: method=paris")
    try:
        with file.open("rb") as stream:
            saved, parts = np.load(stream), {}
            for part in PARTS:
                info = {name: saved[f"{part}_{name}"] for name in ("row", "time") if f"{part}_{name}" in saved}
                parts[part] = Rows(
                    saved[f"{part}_x"],
                    saved[f"{part}_y"],
                    pd.DataFrame(info),
                    dates=saved.get(f"{part}_dates"),
                    exposure=saved.get(f"{part}_exposure"),
                )
            return parts, RidgeHead(saved["kept"], saved["weights"], float(saved["ridge"]), saved.get("trains"))
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise UserError(f"{file} is damaged. Copy it again, or rerun the job") from None


@dataclass(frozen=True)
class Attribution:
    table: pd.DataFrame
    """A line for each kept training row, with `y`, `push` and `contribution` in the target's unit."""
    baseline: float
    """The contributions add up, with this, to the ridge heads' prediction."""


def attribute(predictor: Any, train: Rows, head: RidgeHead, x: np.ndarray) -> Attribution:
    """For the inputs `x` of one row, averaged over the members of a network."""
    import torch

    kept, module = train[head.kept], predictor.module
    inputs, targets = (
        torch.from_numpy(np.vstack([kept.x, x])),
        (kept.y / kept.row_exposure - predictor.mean) / predictor.scale,
    )
    total = np.zeros((2, len(kept)))
    for member in range(module.ensemble_size):
        with torch.no_grad():
            features = torch.cat([module.features(part, [member])[0] for part in inputs.split(8192)])
        phi = torch.nn.functional.pad(features, (0, 1), value=1.0).numpy()
        weights = head.weights if head.trains is None else head.weights * head.trains[member]
        rows, query = WeightedRows.of(phi[:-1], targets, weights), phi[-1].astype(np.float64)
        total += pushes(rows, query, head.ridge), contributions(rows, query, head.ridge)
    push, contribution = total * predictor.scale / module.ensemble_size
    return Attribution(kept.info.assign(y=kept.y, push=push, contribution=contribution), predictor.mean)
