"""Finding a class of this package by its tag, which is its name. Stored files therefore outlive any move of it.

No other class of the package has the name of one that is stored, and a stored class is never renamed.
"""

import re
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parents[1]
ROOT = "paris_lightning."
DEFINITION = re.compile(r"^(?:class|def) ([A-Za-z]\w*)", re.MULTILINE)


def tag_of(path: str) -> str:
    """The last part of a path such as `paris_lightning.model.Model`."""
    return path.rpartition(".")[2]


def current_path(path: str) -> str:
    """Today's path of a class or function that a file names. A path outside the package, or of nothing, stays."""
    if not path.startswith(ROOT):
        return path
    module, _, tag = path.rpartition(".")
    if _defines(module, tag):
        return path
    candidates = _modules_by_tag().get(tag, [module])
    namesakes = [candidate for candidate in candidates if tag_of(candidate) == tag_of(module)]
    return f"{(namesakes or candidates)[0]}.{tag}"


def find_class(path: str) -> Any:
    """The class that a file names, wherever it now lies in the package. It is None if there is no such class."""
    module, _, tag = current_path(path).rpartition(".")
    if not module.startswith(ROOT) or not _defines(module, tag):
        return None
    return getattr(import_module(module), tag)


def module_exists(module: str) -> bool:
    """Whether the package has a module of this path. Nothing is imported."""
    return bool(_source_files(module))


def _defines(module: str, tag: str) -> bool:
    return any(tag in DEFINITION.findall(file.read_text(encoding="utf-8")) for file in _source_files(module))


def _source_files(module: str) -> list[Path]:
    names = module.split(".")
    if not all(name.isidentifier() for name in names):
        return []
    base = PACKAGE.parent.joinpath(*names)
    return [file for file in (base.with_suffix(".py"), base / "__init__.py") if file.is_file()]


@cache
def _modules_by_tag() -> dict[str, list[str]]:
    """The source is searched, and not imported, since most of it would bring in torch."""
    modules: dict[str, list[str]] = {}
    for file in sorted(PACKAGE.rglob("*.py")):
        names = file.relative_to(PACKAGE).with_suffix("").parts
        module = ROOT + ".".join(names).removesuffix(".__init__")
        for tag in DEFINITION.findall(file.read_text(encoding="utf-8")):
            modules.setdefault(tag, []).append(module)
    return modules
