"""Nested plain values and arrays as one zip file: `model.json`, and a .npy file for each array. It holds no pickle."""

import io
import json
import math
import sys
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from paris_lightning.basics.files import atomic
from paris_lightning.errors import UserError

INDEX = "model.json"
ARRAY, TENSOR, BYTES, PAIRS = TAGS = ("__array__", "__tensor__", "__bytes__", "__pairs__")
"""In the index, these stand for an entry of the zip file, and for a dict whose keys JSON cannot hold."""


def write(path: Path, value: Any) -> None:
    arrays: list[np.ndarray] = []

    def entry(array: np.ndarray) -> str:
        arrays.append(array)
        return f"{len(arrays) - 1}.npy"

    def tagged(own: Any) -> Any:
        if isinstance(own, dict):
            if all(isinstance(key, str) and key not in TAGS for key in own):
                return {key: tagged(inner) for key, inner in own.items()}
            return {PAIRS: tagged(list(own.items()))}
        if isinstance(own, list | tuple):
            return [tagged(inner) for inner in own]
        if isinstance(own, np.ndarray):
            return {ARRAY: entry(own)}
        if isinstance(own, bytes):
            return {BYTES: entry(np.frombuffer(own, np.uint8))}
        if (torch := sys.modules.get("torch")) and isinstance(own, torch.Tensor):
            plain = own.detach().cpu().to(torch.float32 if own.dtype == torch.bfloat16 else own.dtype)
            return {TENSOR: entry(plain.numpy()), "bfloat16": own.dtype == torch.bfloat16}
        if own is None or isinstance(own, str | int | float | np.generic):
            return own.item() if isinstance(own, np.generic) else own
        raise UserError(f"a model file cannot hold a {type(own).__name__}. Save plain values, arrays and tensors")

    index = json.dumps(tagged(value))
    with atomic(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.writestr(zipfile.ZipInfo(INDEX), index)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=array.nbytes > 2**30) as stream:
                np.lib.format.write_array(stream, np.array(array, order="C"), (1, 0), allow_pickle=False)


def is_archive(path: Path) -> bool:
    """Format versions 1 and 2 wrote with `torch.save`, whose zip files have no such index."""
    with zipfile.ZipFile(path) as archive:
        return INDEX in archive.namelist()


def read(path: Path) -> Any:
    """It takes no more memory than the file's size, whatever the file claims."""
    with zipfile.ZipFile(path) as archive:
        entries = {entry.filename: entry for entry in archive.infolist()}
        claimed = sum(max(entry.file_size, entry.compress_size) for entry in entries.values())
        if claimed > path.stat().st_size or any(entry.compress_type for entry in entries.values()):
            raise ValueError("the entries are compressed, or larger than the file")

        def array(name: str) -> np.ndarray:
            stream = io.BytesIO(content := archive.read(entries.pop(name)))
            np.lib.format.read_magic(stream)
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
            if not math.prod(shape) and math.prod(filter(None, shape)) > 2**24:
                raise ValueError("an empty array has enormous sides")
            return np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape).copy()

        def untagged(own: dict[str, Any]) -> Any:
            if TENSOR in own:
                import torch

                tensor = torch.from_numpy(array(own[TENSOR]))
                return tensor.bfloat16() if own["bfloat16"] else tensor
            if PAIRS in own:
                return {tuple(key) if isinstance(key, list) else key: inner for key, inner in own[PAIRS]}
            return array(own[ARRAY]) if ARRAY in own else array(own[BYTES]).tobytes() if BYTES in own else own

        return json.loads(archive.read(INDEX), object_hook=untagged)
