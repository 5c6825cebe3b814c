"""Smoothing Hydra's command line: quoting paths, and explaining its errors in one line."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from paris_lightning.basics.defaults import CONF
from paris_lightning.errors import UserError, suggestion

MULTIRUN = {"-m", "--multirun"}
HYDRA_FLAGS = {"cfg", "package", "config-path", "config-name", "config-dir", "experimental-rerun", "info"}
TEXT_KEY = re.compile(
    r"\+*(hydra\.(run|sweep)\.dir|data\.(\w*path|url|target|group|time|sheet|delimiter|decimal)|logger\.(project|group))"
)
"""Matches the keys whose values are taken letter for letter."""


def undashed(arguments: list[str]) -> list[str]:
    """Turn the `--key=value` and `None` that a W&B sweep agent writes into Hydra's `key=value` and `null`."""

    def plain(argument: str) -> str:
        key, equals, value = argument.removeprefix("--").partition("=")
        if not (argument.startswith("--") and equals) or key in HYDRA_FLAGS:
            return argument
        return f"{key}={'null' if value == 'None' else value}"

    return list(map(plain, arguments))


def with_search(arguments: list[str]) -> list[str]:
    """Give Optuna the shipped search space, unless the command gives it something else to search."""
    has_search_space = any(
        re.search(r"^search=|hydra.sweeper.params|^--config-n|^-cn|=(\w+\(|[^\[\"']*,)", word) for word in arguments
    )
    if "hydra/sweeper=optuna" not in arguments or has_search_space:
        return arguments
    place = arguments.index("hydra/sweeper=optuna")
    return [*arguments[:place], "search=network", *arguments[place:]]


def check_search(arguments: list[str]) -> None:
    """Refuse a list of folds or seeds under Optuna, which would tune it and so pick the easiest."""
    if any(re.fullmatch(r"hydra/sweeper=optuna|\+?search=(?!null).+", word) for word in arguments):
        for word in arguments:
            if found := re.match(r"\+*(?:hydra\.sweeper\.params\.)?(fold|seed)=.*[,(]", word):
                raise UserError(
                    f"Optuna would tune {found[1]} like any setting, and pick the luckiest. Search on one {found[1]}, "
                    f"then sweep {word} with the best settings and without Optuna"
                )


def quoted(arguments: list[str]) -> list[str]:
    """Quote the values that Hydra's grammar would refuse or misread, such as `data.path=données (1).csv`."""
    sweeping = bool(MULTIRUN & set(arguments))

    def quote(argument: str) -> str:
        key, equals, value = argument.partition("=")
        if not equals or argument.startswith("-") or not value or value[0] in "'\"" or value == "null":
            return argument
        if value.startswith("[") and value.endswith("]") and not TEXT_KEY.fullmatch(key):
            if _parses(argument) or {"'", '"'} & set(value):
                return argument
            return f"{key}=[{','.join(in_quotes(part.strip()) for part in value[1:-1].split(','))}]"
        if not TEXT_KEY.fullmatch(key):
            return argument if _parses(argument) or value.isascii() else f"{key}={in_quotes(value)}"
        if key.endswith(("path", "dir")) and value.startswith("~"):
            value = str(Path(value).expanduser())
        several = sweeping and not key.startswith("hydra") and not Path(value).exists()
        return f"{key}={','.join(map(in_quotes, value.split(',') if several else [value]))}"

    # -m goes first, since Hydra refuses a flag between two settings. It also refuses -m beside --cfg.
    showing = any(argument.partition("=")[0] in ("--cfg", "-c", "--info", "-i") for argument in arguments)
    flags = ["-m"] if sweeping and not showing else []
    return flags + [quote(argument) for argument in arguments if argument not in MULTIRUN]


def check_groups(arguments: list[str], conf: Path) -> None:
    """Refuse a group's option that is not a word, as in `logger=null`, on which Hydra fails with a traceback."""
    for group, _, options in (argument.lstrip("+").partition("=") for argument in arguments):
        names = sorted(file.stem for file in (conf / group).glob("*.yaml")) if group.isidentifier() else []
        for option in options.split(","):
            if names and re.fullmatch(r"null|true|false|[-+.\d]+", option, re.IGNORECASE):
                raise UserError(f"there is no {group} {option!r}. Set {group} to one of: {', '.join(names)}")


def in_quotes(text: str) -> str:
    """`text` as a quoted value of Hydra's grammar, which escapes quotes and the backslashes just before them."""
    return '"' + re.sub(r'(\\*)("|$)', lambda m: m[1] * 2 + ("\\" + m[2] if m[2] else ""), text) + '"'


def _parses(argument: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([argument])
    except HydraException:
        return False
    return True


def explained(error: Exception, conf: Path, help_command: str = "--help") -> UserError:
    """An error in composing the settings, as one line. `help_command` is what lists the settings."""
    text = str(error).strip()
    group, _, option = str(getattr(error, "missing_cfg_file", "")).rpartition("/")
    if group == "hydra/launcher" and option in ("joblib", "submitit_local", "submitit_slurm"):
        return UserError(f"the {option} launcher is not installed. Install the extra: pip install '.[sweeps]'")
    if (group, option) == ("hydra/sweeper", "optuna"):
        return UserError("the optuna sweeper is not installed. Install the extra: pip install '.[optuna]'")
    if isinstance(error, MissingConfigException) and error.options:
        hint = suggestion(option, error.options)
        return UserError(f"there is no {group} {option!r}.{hint} Set {group} to one of: {', '.join(error.options)}")
    if match := re.match(r"Could not override '([^'@]+)", text):
        hint = suggestion(match[1], _known_keys(conf))
        if hint == f" Did you mean {match[1]!r}?":
            group = match[1].split(".")[0]
            return UserError(
                f"{match[1]} does not apply here. Add the {group}=OPTION that has it; {help_command} lists them"
            )
        return UserError(f"there is no setting {match[1]!r}.{hint} {help_command} lists them all")
    if match := re.match(r"Ambiguous value for argument '(.*)'", text):
        return UserError(f"{match[1]} lists several values. Add -m to sweep over them")
    if isinstance(error, OverrideParseException):
        return UserError(f"cannot read {error.override!r}. Write settings as KEY=VALUE, such as fold=3")
    return UserError(f"{text.splitlines()[0].rstrip('.')}. {help_command} lists the settings")


def _known_keys(conf: Path) -> set[str]:
    import yaml

    keys = set()
    for file in conf.rglob("*.yaml"):
        text = file.read_text(encoding="utf-8")
        content = yaml.safe_load(text) or {}
        group = file.parent.name
        if file.parent != conf:
            keys.add(group)
            content = content if text.startswith("# @package _global_") else {group: content}
        for key, value in content.items():
            keys |= {f"{key}.{inner}" for inner in value} if isinstance(value, dict) else {key}
    return keys


@contextmanager
def composed(overrides: list[str]) -> Iterator[tuple[DictConfig, dict[str, Any]]]:
    """Yield the config that `overrides` give, and the option chosen from each group.

    Hydra stays initialised within the block, and its errors are raised as one-line `UserError`s.
    """
    check_groups(overrides, CONF)
    try:
        with initialize_config_dir(str(CONF), version_base="1.3"):
            config = compose("config", overrides, return_hydra_config=True)
            choices = dict(config.hydra.runtime.choices)
            with open_dict(config):
                del config["hydra"]
            yield config, choices
    except (HydraException, OmegaConfBaseException) as error:
        raise explained(error, CONF, "paris run data=table --help") from None


def table_settings(arguments: list[str]) -> dict[str, Any]:
    """The arguments of `TableSource`, from settings such as `data.ignore=[id]`."""
    if other := [argument for argument in arguments if not argument.startswith("data.")]:
        raise UserError(f"cannot use {other[0]!r} here. Give one file, and settings such as data.ignore=[id]")
    with composed(["data=table", *quoted(arguments)]) as (config, _):
        settings = cast(dict[str, Any], OmegaConf.to_container(config.data))
    del settings["_target_"]
    return settings
