"""paris example: the bundled tables. They are SIMULATED, by examples/dirty_table.py."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from paris_lightning.basics import files
from paris_lightning.cli import failure


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="paris example", description="Write two small tables of simulated flats.")
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="FOLDER", help="default: this one")
    folder = parser.parse_args(arguments).folder.expanduser()
    with failure.command():
        copies = {folder / file.name: file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.csv"))}
        for file in copies:
            files.check_output(
                file,
                "Move it, or give another folder",
                replaceable=lambda existing: existing.read_bytes() in copies.values(),
                otherwise="exists, and is not the example",
            )
        for file, content in copies.items():
            files.write_bytes(file, content)
        known, new = map(failure.typed, copies)
        print(f"Wrote {known}: 3,000 SIMULATED flats, with 30 mistyped prices. {new} has 5 with no price.")
        print(f"Next: paris fit {known} --target price --output runs/flats")
