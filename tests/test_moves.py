import json
from importlib import import_module
from pathlib import Path

from paris_lightning.compat import moves

NAMES = json.loads((Path(__file__).parent / "released/stored/names.json").read_text())
PATHS = [f"{module}.{name}" for module, names in NAMES.items() for name in ["", *names.split()]]
HELPERS = ["compiled", "defaults", "files", "machine", "moves", "own_code", "pages", "phrases"]
PATHS += [f"paris_lightning.{name}" for name in HELPERS]


def test_the_helpers_import_from_where_they_lay():
    for name in HELPERS:
        old, new = import_module(f"paris_lightning.{name}"), import_module(f"paris_lightning.basics.{name}")
        assert all(getattr(old, own) is value for own, value in vars(new).items() if not own.startswith("_"))


def test_every_entry_is_needed_by_a_name_that_the_released_tests_import(monkeypatch):
    with_all = [moves.current(path.rstrip(".")) for path in PATHS]
    for old in list(moves.MOVES):
        with monkeypatch.context() as patch:
            patch.delitem(moves.MOVES, old)
            assert [moves.current(path.rstrip(".")) for path in PATHS] != with_all, old
