"""paris example: the bundled tables. They are SIMULATED, by the scripts in examples/."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from paris_lightning.basics import files
from paris_lightning.basics.phrases import quote_argument
from paris_lightning.cli import failure
from paris_lightning.cli.options import add_force


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="paris example", description="Write small tables of simulated flats, motor policies and river flows."
    )
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path(), metavar="FOLDER", help="where to write (default: here)"
    )
    add_force(parser)
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    options = build_parser().parse_args(arguments)
    folder = options.folder.expanduser()
    with failure.command():
        copies = {folder / file.name: file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.csv"))}
        for file in copies:
            files.check_output(
                file,
                "Give another folder",
                replaceable=lambda existing: existing.read_bytes() in copies.values(),
                otherwise="exists, and is not the example",
                force=options.force,
            )
        for file, content in copies.items():
            files.write_bytes(file, content)
        _print_next_steps(folder)


def _print_next_steps(folder: Path) -> None:
    flats = quote_argument(folder / "simulated_flats.csv")
    new_flats = quote_argument(folder / "simulated_new_flats.csv")
    policies = quote_argument(folder / "simulated_policies.csv")
    new_policies = quote_argument(folder / "simulated_new_policies.csv")
    river = quote_argument(folder / "simulated_river.csv")
    print(f"Wrote {flats}: 3,000 SIMULATED flats, with 30 mistyped prices. {new_flats} has 5 with no price.")
    print(f"Wrote {policies}: 6,000 SIMULATED motor policies. {new_policies} has 5 with no cost.")
    print(f"Wrote {river}: 1,000 days of a SIMULATED river's flow, with the rain.")
    print(f"Next: paris fit {flats} --target price --output runs/flats")
    print(f"Or: paris fit {policies} --target cost --exposure years --output runs/policies")
    print(f"Or: paris fit {river} --target flow --horizon 3 --output runs/river")
