import json
import pkgutil
from importlib import import_module
from pathlib import Path

from paris_lightning.compat import moves

RELEASED = Path(__file__).parents[1] / "released"
HELPERS = ["compiled", "defaults", "files", "machine", "moves", "own_code", "pages", "phrases"]
PATHS = [f"paris_lightning.{name}" for name in HELPERS] + [
    f"{module}.{name}".rstrip(".")
    for file in RELEASED.glob("*/names.json")
    for module, names in json.loads(file.read_text()).items()
    for name in ["", *names.split()]
]


def test_the_helpers_import_from_where_they_lay():
    for helper in HELPERS:
        old, new = import_module(f"paris_lightning.{helper}"), import_module(f"paris_lightning.basics.{helper}")
        assert all(getattr(old, name) is value for name, value in vars(new).items() if not name.startswith("_"))


def test_every_entry_leads_to_something():
    for old in moves.MOVES:
        assert pkgutil.resolve_name(moves.ROOT + old), old


def test_every_entry_is_needed_by_a_name_that_was_released(monkeypatch):
    with_all = [moves.current(path) for path in PATHS]
    for old in list(moves.MOVES):
        with monkeypatch.context() as patch:
            patch.delitem(moves.MOVES, old)
            assert [moves.current(path) for path in PATHS] != with_all, old
