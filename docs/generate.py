"""Write reference/commands.md from the argument parsers, and reference/settings.md from conf/. `make docs` runs this.

In conf/, the comment at the top of a file describes its option, and the comment at the end of a line describes its key.
A key with no comment counts as a value that the option sets.
"""

import argparse
import re
import textwrap
from collections.abc import Iterable, Iterator
from importlib import import_module
from itertools import groupby, takewhile
from pathlib import Path
from typing import NamedTuple

import yaml

from paris_lightning.command import COMMANDS

DOCS = Path(__file__).parent
CONF = DOCS.parent / "conf"
NOTICE = "<!-- Written by docs/generate.py. Edit {}, and run `make docs`. -->"
CODE_IN_HELP = re.compile(r"--[a-z-]+|[\w/.]*\w(?:_\w+|=[\w\[\]]+|\.(?:csv|html))(?:[\w/.]*\w)?")
"""An option, a name with an underscore, a setting, or a file."""
WIRING = re.compile(r"(.*\.)?_\w+_|(model\.kind|criterion\.(setting|arguments)|distribution\.experts|hydra\..*)")
"""The keys that only connect the parts. They are listed only if they have a comment."""

COMMANDS_INTRO = """# Commands

`paris COMMAND --help` prints the same text, and `paris --version` prints the version. `python -m paris_lightning` is
`paris run`, and `python -m paris_lightning.COMMAND` also runs `predict`, `explain`, `audit`, `report` and `dashboard`.

Downloads and parsed files are kept in your cache folder, such as `~/.cache/paris_lightning`, or in the folder that the
environment variable `PARIS_CACHE` names. It is safe to delete."""
RUN = """Train and score one method on one fold, or run a sweep of such jobs. The options are Hydra's.

```
paris run [GROUP=OPTION ...] [KEY=VALUE ...] [options]
```

| Argument | Meaning |
| --- | --- |
| `GROUP=OPTION`, `KEY=VALUE` | [Settings](settings.md). `--KEY=VALUE`, as a W&B agent writes it, means the same. |
| `-m`, `--multirun` | Run a job for each combination of the listed values, such as `fold=1,2,3`. |
| `--cfg job` | Print the settings, and run nothing. Add `--resolve` to fill in the references between them. |
| `--config-dir FOLDER` | Also look for options in this folder, which is laid out like `conf/`. |"""
SETTINGS_INTRO = """# Settings

Settings are [Hydra](https://hydra.cc) overrides. `GROUP=OPTION` chooses a file from `conf/`, and `KEY=VALUE` changes
one value. `paris run` and `paris fit` take them, and `paris audit` and `paris prune` take those of `data=table`.

Some defaults differ for tables or storms, as the tables below show. They come from `conf/tuned/`. An `experiment`
overrides them, and the command line overrides both. `paris fit` starts from `data=table experiment=fit fold=all
logger=none`."""


def table(header: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def page(source: str, blocks: Iterable[str]) -> str:
    return "\n\n".join([NOTICE.format(source), *filter(None, blocks)]) + "\n"


def as_sentence(text: str) -> str:
    """A text of `--help` in Markdown."""
    text = CODE_IN_HELP.sub(r"`\g<0>`", text)
    return f"{text[0].upper()}{text[1:].rstrip('.')}."


def spell(action: argparse.Action, flags: list[str]) -> str:
    """An argument as it is typed, such as `-o, --output FILE`."""
    value = "" if action.nargs == 0 else action.metavar
    if action.nargs in ("*", "+"):
        value = f"{value} ..."
    return f"{', '.join(flags)} {value}".strip()


def describe_command(name: str, parser: argparse.ArgumentParser) -> list[str]:
    actions = [action for action in parser._actions if action.dest != "help"]
    usage = [f"paris {name}"]
    for action in actions:
        spelling = spell(action, action.option_strings[-1:])
        if action.nargs in ("?", "*"):
            usage.append(f"[{spelling}]")
        elif action.required:
            usage.append(spelling)
    rows = [
        (f"`{spell(action, action.option_strings)}`", as_sentence(action.help % vars(action))) for action in actions
    ]
    synopsis = f"```\n{' '.join(usage)} [options]\n```"
    description = textwrap.fill(as_sentence(parser.description), 120, break_on_hyphens=False)
    return [description, synopsis, table(["Argument", "Meaning"], rows)]


def commands_page() -> str:
    index = [(f"[`paris {name}`](#paris-{name})", as_sentence(purpose)) for name, (_, purpose) in COMMANDS.items()]
    blocks = [COMMANDS_INTRO, table(["Command", "Purpose"], index)]
    for name, (module, _) in COMMANDS.items():
        blocks.append(f"## paris {name}")
        if name == "run":
            blocks.append(RUN)
        else:
            blocks += describe_command(name, import_module(f"paris_lightning.{module}").build_parser())
    return page("the parsers in paris_lightning/cli/", blocks)


class Entry(NamedTuple):
    key: str
    value: str
    comment: str


class ConfigFile:
    """A file of conf/: its `description`, its `entries`, and the `parent` and `choices` in its list of defaults."""

    def __init__(self, path: Path) -> None:
        self.name = path.stem
        self.group = path.parent.relative_to(CONF).as_posix()
        self.text = path.read_text(encoding="utf-8")
        self.lines = self.text.splitlines()
        header = [line.removeprefix("# ") for line in takewhile(lambda line: line.startswith("#"), self.lines)]
        self.description = " ".join(line for line in header if not line.startswith("@package"))
        is_global = self.group == "." or "@package _global_" in header
        prefix = "" if is_global else f"{self.group.replace('/', '.')}."

        self.parent = ""
        self.choices: list[Entry] = []
        self.entries: list[Entry] = []
        for key, node in yaml.compose(self.text).value:
            if key.value != "defaults":
                self.entries += self._leaves(prefix + key.value, node)
                continue
            for item in node.value:
                if isinstance(item, yaml.MappingNode):
                    group, option = item.value[0]
                    self.choices += self._leaves(group.value.removeprefix("override /"), option)
                elif self.group in ("experiment", "inputs") and item.value != "_self_":
                    self.parent = item.value

    def _leaves(self, key: str, node: yaml.Node) -> Iterator[Entry]:
        if isinstance(node, yaml.MappingNode) and node.value:
            for inner_key, inner in node.value:
                yield from self._leaves(f"{key}.{inner_key.value}", inner)
        else:
            value = self.text[node.start_mark.index : node.end_mark.index]
            _, _, comment = self.lines[node.start_mark.line].partition(" # ")
            yield Entry(key, value, comment)


def tuned_values(kind: str) -> dict[str, str]:
    return {entry.key: entry.value for entry in ConfigFile(CONF / f"tuned/{kind}.yaml").entries}


TUNED = {"tables": tuned_values("table"), "storms": tuned_values("storms")}


def describe_default(entry: Entry) -> str:
    """The general value, followed by those of the kinds of data that have their own."""
    key, value, _ = entry
    if selected := re.fullmatch(r"\$\{oc\.select:(.+),(.+)\}", value):
        key, value = selected.groups()
    if "${now:" in value:
        return "a new one in `outputs/`"
    if value.strip('"').startswith("https://"):
        return value.split("/")[2]
    tuned = [f"{kind}: `{values[key]}`" for kind, values in TUNED.items() if key in values]
    return "; ".join([f"`{value}`", *tuned])


def describe_option(file: ConfigFile) -> str:
    """The file's own description, and the values that it gives to settings which are described elsewhere."""
    values = [f"`{choice.key}={choice.value}`" for choice in file.choices]
    for key, value, comment in file.entries:
        if comment or key == file.group or WIRING.fullmatch(key):
            continue
        if value.startswith("${tuned."):
            values += [f"`{key}={tuned[value[2:-1]]}` on {kind}" for kind, tuned in TUNED.items()]
        elif not value.startswith("${"):
            values.append(f"`{key}={value}`")
    sentences = [file.description]
    if file.parent:
        sentences.append(f"It extends `{file.group}={file.parent}`.")
    if values:
        sentences.append(f"It sets {', '.join(values)}.")
    return " ".join(sentences).strip()


def setting_rows(file: ConfigFile) -> list[list[str]]:
    return [[f"`{entry.key}`", describe_default(entry), entry.comment] for entry in file.entries if entry.comment]


def describe_group(group: str, files: list[ConfigFile]) -> list[str]:
    """A table of the options, and then one of the settings. With several options, each setting names its own."""
    header = ["Setting", "Default", "Meaning"]
    if [file.name for file in files] == ["default"]:
        return [files[0].description, table(header, setting_rows(files[0]))]
    options = table(["Option", "Meaning"], [(f"`{group}={file.name}`", describe_option(file)) for file in files])
    settings = [[f"`{file.name}`", *row] for file in files for row in setting_rows(file)]
    return [options, table(["With", *header], settings) if settings else ""]


def settings_page() -> str:
    root = ConfigFile(CONF / "config.yaml")
    groups = [
        (f"[`{key}`](#{key})", "" if value in ("null", "default") else f"`{value}`", comment)
        for key, value, comment in sorted(root.choices)
        if comment
    ]
    blocks = [SETTINGS_INTRO, table(["Group", "Default", "Meaning"], groups)]
    blocks += ["## General", table(["Setting", "Default", "Meaning"], setting_rows(root))]
    files = sorted(map(ConfigFile, CONF.rglob("*.yaml")), key=lambda file: (file.group, file.name))
    for group, members in groupby(files, lambda file: file.group):
        if group not in (".", "tuned", "data/kind"):
            blocks += [f"## {group}", *describe_group(group, list(members))]
    return page("the comments in conf/", blocks)


def pages() -> dict[Path, str]:
    return {DOCS / "reference/commands.md": commands_page(), DOCS / "reference/settings.md": settings_page()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8", newline="\n")
