"""`paris`: every command under one name. It imports nothing until one is chosen."""

import os
import sys
from importlib import import_module
from pathlib import Path

from paris_lightning import __version__

COMMANDS = {
    "example": ("cli.sample", "write small simulated tables to try the commands on"),
    "fit": ("cli.fit", "learn a column of a table, and write a report"),
    "predict": ("cli.predict", "give new rows predictions, intervals and probabilities"),
    "audit": ("cli.audit", "tell a table's wrong cells from its rare ones"),
    "prune": ("cli.prune", "keep the rows from which a new model learns most"),
    "explain": ("cli.explain", "show the inputs and training rows behind a prediction"),
    "value": ("cli.value", "say what each source of the training rows is worth"),
    "run": ("cli.launch", "run an experiment or a sweep, with Hydra's settings"),
    "report": ("cli.report", "compare the runs of a sweep"),
    "dashboard": ("cli.dashboard", "save a W&B view of a sweep"),
}
"""Each command's module, whose `main` runs it, and its line in the help."""
HELP = """usage: paris COMMAND ...

Regression where the rare values are the ones that matter.

{}

  paris example
  paris fit simulated_flats.csv --target price --output runs/flats
  paris predict runs/flats simulated_new_flats.csv --above 500

paris COMMAND --help lists a command's options."""


def main() -> None:
    name = sys.argv[1] if len(sys.argv) > 1 else "--help"
    if "LOCAL_RANK" in os.environ and name not in COMMANDS:  # DDP starts its processes with Hydra's arguments
        name = "run"
        sys.argv.insert(1, name)
    if name in ("-h", "--help", "help"):
        lines = [f"  {command:<11}{meaning}" for command, (_, meaning) in COMMANDS.items()]
        print(HELP.format("\n".join(lines)))
    elif name in ("-V", "--version"):
        print(f"paris {__version__}")
    elif name in COMMANDS:
        _run_command(name)
    else:
        from paris_lightning.errors import suggestion

        is_hydra_argument = "=" in name or name == "-m"
        hint = " Settings follow `paris run`." if is_hydra_argument else suggestion(name, COMMANDS)
        sys.exit(f"error: there is no command {name!r}.{hint} Choose one of: {', '.join(COMMANDS)}")


def _run_command(name: str) -> None:
    sys.path.append(str(Path.cwd()))  # for a user's own classes, as `python -m` finds them
    module_name, _ = COMMANDS[name]
    module = import_module(f"paris_lightning.{module_name}")
    if name == "run":  # Hydra reads sys.argv itself
        del sys.argv[1]
        module.main()
    else:
        module.main(sys.argv[2:])
