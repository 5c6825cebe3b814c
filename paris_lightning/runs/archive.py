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
    """Store nested dicts and lists of plain values, bytes, arrays and tensors. Tuples come back as lists."""
    arrays: list[np.ndarray] = []

    def entry(array: np.ndarray) -> str:
        arrays.append(array)
        return f"{len(arrays) - 1}.npy"

    def tagged(node: Any) -> Any:
        if isinstance(node, dict):
            if all(isinstance(key, str) and key not in TAGS for key in node):
                return {key: tagged(inner) for key, inner in node.items()}
            return {PAIRS: tagged(list(node.items()))}
        if isinstance(node, list | tuple):
            return [tagged(inner) for inner in node]
        if isinstance(node, np.ndarray):
            return {ARRAY: entry(node)}
        if isinstance(node, bytes):
            return {BYTES: entry(np.frombuffer(node, np.uint8))}
        if (torch := sys.modules.get("torch")) and isinstance(node, torch.Tensor):
            plain = node.detach().cpu().to(torch.float32 if node.dtype == torch.bfloat16 else node.dtype)
            return {TENSOR: entry(plain.numpy()), "bfloat16": node.dtype == torch.bfloat16}
        if node is None or isinstance(node, str | int | float | np.generic):
            return node.item() if isinstance(node, np.generic) else node
        raise UserError(f"a model file cannot hold a {type(node).__name__}. Save plain values, arrays and tensors")

    index = json.dumps(tagged(value))
    with atomic(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.writestr(zipfile.ZipInfo(INDEX), index)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=array.nbytes > 2**30) as stream:
                np.lib.format.write_array(stream, np.array(array, order="C"), (1, 0), allow_pickle=False)


def is_archive(path: Path) -> bool:
    """Whether the zip file has our index. Those of `torch.save`, which formats 1 and 2 used, do not."""
    with zipfile.ZipFile(path) as archive:
        return INDEX in archive.namelist()


def read(path: Path) -> Any:
    """The value that `write` stored. Reading takes no more memory than the file's size, whatever the file claims."""
    with zipfile.ZipFile(path) as archive:
        entries = {entry.filename: entry for entry in archive.infolist()}
        claimed = sum(max(entry.file_size, entry.compress_size) for entry in entries.values())
        if claimed > path.stat().st_size or any(entry.compress_type for entry in entries.values()):
            raise ValueError("the entries are compressed, or larger than the file")

        def array(name: str) -> np.ndarray:
            content = archive.read(entries.pop(name))  # popped, so that the index cannot load one entry many times
            stream = io.BytesIO(content)
            np.lib.format.read_magic(stream)
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
            if not math.prod(shape) and math.prod(filter(None, shape)) > 2**24:
                raise ValueError("an empty array has enormous sides")
            return np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape).copy()

        def untagged(node: dict[str, Any]) -> Any:
            if TENSOR in node:
                import torch

                tensor = torch.from_numpy(array(node[TENSOR]))
                return tensor.bfloat16() if node["bfloat16"] else tensor
            if PAIRS in node:
                return {tuple(key) if isinstance(key, list) else key: inner for key, inner in node[PAIRS]}
            if ARRAY in node:
                return array(node[ARRAY])
            return array(node[BYTES]).tobytes() if BYTES in node else node

        return json.loads(archive.read(INDEX), object_hook=untagged)
