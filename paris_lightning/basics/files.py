"""The one way to write a file, the one check of whether a file may be replaced, and fingerprints of content.

A command first calls `check_output` for each file that it will write, and then writes it through `atomic`.
"""

import csv
import errno
import hashlib
import io
import json
import os
import re
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from paris_lightning.basics import formulas
from paris_lightning.errors import UserError, suggestion

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from matplotlib.figure import Figure

PARTIAL = re.compile(r"\..+\.[0-9a-f]{8}\.partial")
"""The name of a file that is still being written."""
CHUNK_ROWS = 50_000
CHUNK_CELLS = 1_000_000
TIME_FORMAT = "%Y-%m-%dT%H:%M"
SIGNATURE_BYTES = 1 << 16
"""A signature is looked for in this many bytes at the start of a file."""
PICTURE_MARK = ", for paris_lightning"
MAX_LINKS = 40


def user_path(text: str) -> Path:
    """A path as it was typed, in which ~ is the home folder."""
    return Path(text).expanduser()


def check_exists(path: Path) -> None:
    """Refuse an input that is not there."""
    if not path.exists():
        nearby = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
        raise UserError(f"there is no file {path}.{suggestion(path.name, nearby)} Check the path")


def real_path(path: Path) -> Path:
    """The absolute path that a write to `path` reaches: links are followed, and `absent/..` cancels out."""
    return Path(os.path.realpath(path))


def same_file(first: Path, second: Path) -> bool:
    """Whether two paths name one file, which need not exist yet."""
    first = real_path(first)
    second = real_path(second)
    return first == second or (first.exists() and second.exists() and first.samefile(second))


def descriptor_of(path: Path) -> int | None:
    """The open file descriptor that a path such as /dev/stdout or /dev/fd/3 stands for, or None."""
    descriptors = real_path(Path("/dev/fd"))
    for _ in range(MAX_LINKS):
        folder = real_path(path.parent)
        if folder == descriptors and path.name.isdecimal():
            return int(path.name)
        path = folder / path.name
        if not path.is_symlink():
            break
        path = folder / path.readlink()
    return None


def is_stream(path: Path) -> bool:
    """Whether `path` is a pipe, a device or an open descriptor. Those are written into, and never replaced."""
    if descriptor_of(path) is not None:
        return True
    target = real_path(path)
    return target.exists() and not target.is_file() and not target.is_dir()


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to. If the block succeeds, its content becomes that of `path`.

    A reader never sees half a file, and a failure leaves the old file as it was. A link is written through, a pipe
    or device is written into, and an existing file keeps its permissions. Missing folders are created.
    """
    writer = _into_stream if is_stream(path) else _by_renaming
    with writer(path) as partial:
        yield partial


@contextmanager
def _by_renaming(path: Path) -> Iterator[Path]:
    target = real_path(path)
    if not target.parent.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
    _check_writable(path)
    # The name is cut so that it stays within the file system's limit of 255 bytes.
    partial = target.with_name(f".{target.name[:50]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        if target.exists():  # the new content of a private file must be private while it is written, too
            partial.touch(mode=0o600)
        yield partial
        _copy_permissions(target, partial)
        partial.replace(target)
    except OSError as error:
        if str(error.filename) == str(partial):  # the user knows nothing of the temporary name
            error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            partial.unlink()


def _check_writable(path: Path) -> None:
    """Renaming would replace even a read-only file, so its permissions are checked here."""
    target = real_path(path)
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))


def _copy_permissions(source: Path, destination: Path) -> None:
    try:
        status = source.stat()
    except FileNotFoundError:
        return
    if sys.platform != "win32":
        with suppress(OSError):  # a user may choose among their own groups, and only root may choose the owner
            os.chown(destination, -1, status.st_gid)
            os.chown(destination, status.st_uid, -1)
    with suppress(PermissionError):  # some file systems have no modes
        destination.chmod(stat.S_IMODE(status.st_mode))


@contextmanager
def _into_stream(path: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        partial = Path(folder, "partial")
        yield partial
        sys.stdout.flush()
        with partial.open("rb") as content, _open_stream(path) as stream:
            shutil.copyfileobj(content, stream)


def _open_stream(path: Path) -> BinaryIO:
    descriptor = descriptor_of(path)
    if descriptor is None:
        return real_path(path).open("wb")
    # Opening /dev/stdout anew would empty a file that the shell is appending to, so the descriptor is copied.
    return os.fdopen(os.dup(descriptor), "wb")


def write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as partial:
        partial.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def table_text(table: "pd.DataFrame") -> str:
    """The table as CSV text, in which no cell or header is a spreadsheet formula."""
    return "".join(_table_parts(table))


def _table_parts(table: "pd.DataFrame") -> Iterator[str]:
    """The text of some rows at a time, since a Python string for each cell takes much memory."""
    time_format = _time_format(table)
    size = min(CHUNK_ROWS, CHUNK_CELLS // max(table.shape[1], 1) + 1)
    for start in range(0, max(len(table), 1), size):
        rows = table.iloc[start : start + size]
        part = formulas.map_text(rows, formulas.escape_formula).reset_index(drop=True)
        yield _csv_text(part, header=start == 0, time_format=time_format)


def _csv_text(table: "pd.DataFrame", header: bool, time_format: str) -> str:
    """What `to_csv` would give. Arrow spells the floats, and also joins the cells if none can need quotes."""
    import pandas as pd
    import pyarrow as pa
    import pyarrow.compute as pc

    is_float = (table.dtypes == "float64").to_numpy()
    floats = _float_cells(table.loc[:, is_float].to_numpy(float).ravel(order="F"))
    places = is_float.nonzero()[0].tolist()
    cells = {place: floats.slice(number * len(table), len(table)) for number, place in enumerate(places)}
    others = (~is_float).nonzero()[0].tolist()
    if len(table) and len(is_float) > 1 and all(table.dtypes.iloc[others] == "int64"):
        cells |= {place: pa.array(table.iloc[:, place]).cast(pa.string()) for place in others}
        lines = pc.binary_join_element_wise(*(cells[place] for place in sorted(cells)), ",", null_handling="replace")
        names = io.StringIO()
        csv.writer(names, lineterminator="\n").writerows([table.columns] if header else [])
        return names.getvalue() + "\n".join(lines.to_pylist()) + "\n"
    for place, column in cells.items():
        table.isetitem(place, pd.Series(column, dtype="string[pyarrow]"))
    return table.to_csv(index=False, header=header, date_format=time_format, lineterminator="\n")


def _time_format(table: "pd.DataFrame") -> str:
    """Times are written to the minute, unless one of them has seconds or a fraction of one."""
    times = [column.dropna().dt for _, column in table.items() if column.dtype.kind == "M"]
    if any(each.microsecond.any() for each in times):
        return f"{TIME_FORMAT}:%S.%f"
    return f"{TIME_FORMAT}:%S" if any(each.second.any() for each in times) else TIME_FORMAT


def _float_cells(values: "np.ndarray") -> Any:
    """The text that pandas would write for each number. Arrow is several times as quick, where it spells them alike."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc

    cells = pa.array(values, from_pandas=True).cast(pa.string())
    is_whole = values == np.floor(values)
    cells = pc.replace_with_mask(cells, is_whole, pc.binary_join_element_wise(cells.filter(is_whole), ".0", ""))
    has_exponent = ((np.abs(values) < 1e-4) & (values != 0)) | (np.abs(values) >= 1e9)
    return pc.replace_with_mask(cells, has_exponent, pa.array(map(repr, values[has_exponent].tolist()), pa.string()))


def write_table(path: Path, table: "pd.DataFrame") -> None:
    write_bytes(path, b"".join(part.encode() for part in _table_parts(table)))


def print_table(table: "pd.DataFrame") -> None:
    """Print the table. Into a pipe or a file it goes as UTF-8, like every other table, whatever the code page."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.writelines(_table_parts(table))


def read_table(path: Path, **options: Any) -> "pd.DataFrame":
    """Read a file of `write_table`, with its text as it was before escaping. `options` go to `pandas.read_csv`."""
    import pandas as pd

    return formulas.map_text(pd.read_csv(path, **options), formulas.unescape)


def check_output(
    path: Path,
    mend: str,
    *,
    protected: Mapping[Path, str] | None = None,
    replaceable: Callable[[Path], bool],
    otherwise: str = "is not an earlier output of this command",
    force: bool | None = None,
) -> None:
    """Raise a `UserError` if writing `path` would destroy something. The sentence `mend` ends the message.

    `protected` maps the files that are never written, such as inputs, to the reason ("is an input"). Any other file is
    replaced only if it is empty, if `replaceable` accepts it, or by `force`, which is None if the command has no
    --force. `otherwise` is the reason for refusing it.
    """
    if is_stream(path):
        return
    target = real_path(path)
    if target.is_dir():
        raise UserError(f"{path} is a folder. {mend}")
    nearest = next((folder for folder in target.parents if folder.exists()), None)
    if nearest is not None and not nearest.is_dir():
        raise UserError(f"{nearest} is a file, and not a directory. {mend}")
    for file, reason in (protected or {}).items():
        if same_file(target, file):
            raise UserError(f"{path} {reason}. {mend}")
    has_content = target.exists() and target.stat().st_size > 0
    if has_content and not force and not replaceable(target):
        hint = "" if force is None else ", or add --force"
        raise UserError(f"{path} {otherwise}. {mend}{hint}")
    _check_writable(path)


def check_picture(path: Path, run: Path, protected: Mapping[Path, str], force: bool) -> None:
    """`check_output` for a file of `write_picture`. Within the `run`'s folder, any of Matplotlib's counts as ours."""
    is_in_run = real_path(path).is_relative_to(real_path(run))
    mark = b"" if is_in_run else PICTURE_MARK.encode()
    is_ours = begins_with(rb"(?s)\x89PNG.{0,200}Matplotlib" + mark)
    check_output(path, "Choose another --output", protected=protected, replaceable=is_ours, force=force)


def as_png(figure: "Figure", dpi: int, metadata: dict[str, str] | None = None) -> bytes:
    """Render a figure. Unlike `savefig`, this draws it only once."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure.set_dpi(dpi)
    png = io.BytesIO()
    FigureCanvasAgg(figure).print_png(png, metadata=metadata, pil_kwargs={"compress_level": 3})
    return png.getvalue()


def write_picture(path: Path, figure: "Figure", dpi: int) -> None:
    """Write a PNG file, with a mark by which a later command knows that it may replace it."""
    with atomic(path) as partial:
        partial.write_bytes(as_png(figure, dpi, {"Software": f"Matplotlib{PICTURE_MARK}"}))


def remember(content: bytes) -> None:
    """Record that we wrote this content, for an output that cannot carry a mark. The cache keeps only its hash."""
    with suppress(OSError):
        receipt = _receipt_of(content)
        receipt.parent.mkdir(parents=True, exist_ok=True)
        receipt.touch()


def is_remembered(file: Path) -> bool:
    return _receipt_of(file.read_bytes()).exists()


def _receipt_of(content: bytes) -> Path:
    return cache_folder() / "written" / fingerprint(content)


def begins_with(signature: bytes) -> Callable[[Path], bool]:
    """A test of whether a file's first bytes match the regular expression `signature`."""

    def matches(file: Path) -> bool:
        with file.open("rb") as stream:
            return re.match(signature, stream.read(SIGNATURE_BYTES)) is not None

    return matches


def fingerprint(*parts: Any) -> str:
    """A short hash of bytes, NumPy arrays and values that JSON can hold."""
    digest = hashlib.sha256()
    for part in parts:
        if hasattr(part, "tobytes"):
            part = part.tobytes()
        if not isinstance(part, bytes):
            part = json.dumps(part, sort_keys=True).encode()
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return digest.hexdigest()[:16]


def cache_folder() -> Path:
    """The folder for downloads and parsed files: `PARIS_CACHE`, or else the user's cache folder."""
    import platformdirs

    return Path(os.environ.get("PARIS_CACHE") or platformdirs.user_cache_dir("paris_lightning"))
