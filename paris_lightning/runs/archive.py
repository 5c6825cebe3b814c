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
ARRAY = "__array__"
TENSOR = "__tensor__"
BYTES = "__bytes__"
PAIRS = "__pairs__"
TAGS = (ARRAY, TENSOR, BYTES, PAIRS)
"""In the index, these stand for an entry of the zip file, and for a dict whose keys JSON cannot hold."""
ZIP64_BYTES = 2**30
"""A larger array is written with the 64-bit extension of the zip format."""
MAX_EMPTY_CELLS = 2**24
"""The limit on the product of an empty array's other sides, which its size in the file does not bound."""


def write(path: Path, value: Any) -> None:
    """Store nested dicts and lists of plain values, bytes, arrays and tensors. Tuples come back as lists."""
    arrays: list[np.ndarray] = []

    def add_entry(array: np.ndarray) -> str:
        arrays.append(array)
        return f"{len(arrays) - 1}.npy"

    def encode(node: Any) -> Any:
        if isinstance(node, dict):
            if all(isinstance(key, str) and key not in TAGS for key in node):
                return {key: encode(inner) for key, inner in node.items()}
            return {PAIRS: encode(list(node.items()))}
        if isinstance(node, list | tuple):
            return [encode(inner) for inner in node]
        if isinstance(node, np.ndarray):
            return {ARRAY: add_entry(node)}
        if isinstance(node, bytes):
            return {BYTES: add_entry(np.frombuffer(node, np.uint8))}
        torch = sys.modules.get("torch")  # if it was never imported, there are no tensors
        if torch and isinstance(node, torch.Tensor):
            is_bfloat16 = node.dtype == torch.bfloat16  # which NumPy lacks
            plain = node.detach().cpu().to(torch.float32 if is_bfloat16 else node.dtype)
            return {TENSOR: add_entry(plain.numpy()), "bfloat16": is_bfloat16}
        if isinstance(node, np.generic):
            return node.item()
        if node is None or isinstance(node, str | int | float):
            return node
        raise UserError(f"a model file cannot hold a {type(node).__name__}. Save plain values, arrays and tensors")

    index = json.dumps(encode(value))
    with atomic(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.writestr(zipfile.ZipInfo(INDEX), index)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=array.nbytes > ZIP64_BYTES) as stream:
                np.lib.format.write_array(stream, np.array(array, order="C"), version=(1, 0), allow_pickle=False)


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

        def read_array(name: str) -> np.ndarray:
            content = archive.read(entries.pop(name))  # popped, so that the index cannot load one entry many times
            stream = io.BytesIO(content)
            np.lib.format.read_magic(stream)
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
            if 0 in shape and math.prod(side for side in shape if side) > MAX_EMPTY_CELLS:
                raise ValueError("an empty array has enormous sides")
            return np.frombuffer(content, dtype, offset=stream.tell()).reshape(shape).copy()

        def decode(node: dict[str, Any]) -> Any:
            if TENSOR in node:
                import torch

                tensor = torch.from_numpy(read_array(node[TENSOR]))
                return tensor.bfloat16() if node["bfloat16"] else tensor
            if PAIRS in node:
                return {tuple(key) if isinstance(key, list) else key: inner for key, inner in node[PAIRS]}
            if ARRAY in node:
                return read_array(node[ARRAY])
            if BYTES in node:
                return read_array(node[BYTES]).tobytes()
            return node

        return json.loads(archive.read(INDEX), object_hook=decode)
