"""paris example: the bundled tables. They are SIMULATED, by examples/dirty_table.py."""

import argparse
from pathlib import Path

from paris_lightning.cli import failure
from paris_lightning.errors import UserError


def main() -> None:
    parser = argparse.ArgumentParser(prog="paris example", description="Write two small tables of simulated flats.")
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="FOLDER", help="default: this one")
    folder = parser.parse_args().folder.expanduser()
    with failure.command():
        copies = {folder / file.name: file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.csv"))}
        for file, content in copies.items():
            if file.exists() and file.read_bytes() != content:
                raise UserError(f"{file} exists, and is not the example. Move it, or give another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for file, content in copies.items():
            file.write_bytes(content)
        known, new = map(failure.typed, copies)
        print(f"Wrote {known}: 3,000 SIMULATED flats, with 30 mistyped prices. {new} has 5 with no price.")
        print(f"Next: paris fit {known} --target price --output runs/flats")
