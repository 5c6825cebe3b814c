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
OPTUNA = "hydra/sweeper=optuna"
SEARCH_SPACE = re.compile(
    r"""
    ^search= | hydra.sweeper.params  # a search space
    | ^--config-n | ^-cn             # another config, which may have one
    | =\w+\(                         # a sweep such as interval(0,1)
    | =[^\["']*,                     # a sweep such as 1,2
    """,
    re.VERBOSE,
)
"""Matches an argument that gives Optuna something to search."""


def remove_dashes(arguments: list[str]) -> list[str]:
    """Turn the `--key=value` and `None` that a W&B sweep agent writes into Hydra's `key=value` and `null`."""
    result = []
    for argument in arguments:
        key, equals, value = argument.removeprefix("--").partition("=")
        if argument.startswith("--") and equals and key not in HYDRA_FLAGS:
            argument = f"{key}=null" if value == "None" else f"{key}={value}"
        result.append(argument)
    return result


def add_search_space(arguments: list[str]) -> list[str]:
    """Give Optuna the shipped search space, unless the command gives it something else to search."""
    if OPTUNA not in arguments or any(map(SEARCH_SPACE.search, arguments)):
        return arguments
    place = arguments.index(OPTUNA)
    return [*arguments[:place], "search=network", *arguments[place:]]


def check_search(arguments: list[str]) -> None:
    """Refuse a list of folds or seeds under Optuna, which would tune it and so pick the easiest."""
    has_search = any(re.fullmatch(r"\+?search=(?!null).+", argument) for argument in arguments)
    if OPTUNA not in arguments and not has_search:
        return
    for argument in arguments:
        if found := re.match(r"\+*(?:hydra\.sweeper\.params\.)?(fold|seed)=.*[,(]", argument):
            key = found[1]
            raise UserError(
                f"Optuna would tune {key} like any setting, and pick the luckiest. Search on one {key}, "
                f"then sweep {argument} with the best settings and without Optuna"
            )


def quote_values(arguments: list[str]) -> list[str]:
    """Quote the values that Hydra's grammar would refuse or misread, such as `data.path=données (1).csv`."""
    sweeping = bool(MULTIRUN & set(arguments))
    # -m goes first, since Hydra refuses a flag between two settings. It also refuses -m beside --cfg.
    showing = any(argument.partition("=")[0] in ("--cfg", "-c", "--info", "-i") for argument in arguments)
    flags = ["-m"] if sweeping and not showing else []
    return flags + [_quote_value(argument, sweeping) for argument in arguments if argument not in MULTIRUN]


def _quote_value(argument: str, sweeping: bool) -> str:
    key, _, value = argument.partition("=")
    is_quoted = value.startswith(("'", '"'))
    if argument.startswith("-") or value in ("", "null") or is_quoted:
        return argument
    if TEXT_KEY.fullmatch(key):
        return f"{key}={_quote_text(key, value, sweeping)}"
    if _parses(argument):
        return argument
    if value.startswith("[") and value.endswith("]"):
        if "'" in value or '"' in value:
            return argument
        items = [in_quotes(item.strip()) for item in value[1:-1].split(",")]
        return f"{key}=[{','.join(items)}]"
    return argument if value.isascii() else f"{key}={in_quotes(value)}"


def _quote_text(key: str, text: str, sweeping: bool) -> str:
    """Quote the value of a `TEXT_KEY`. In a sweep its commas separate several values, unless it names a file."""
    if key.endswith(("path", "dir")) and text.startswith("~"):
        text = str(Path(text).expanduser())
    if sweeping and not key.startswith("hydra") and not Path(text).exists():
        return ",".join(map(in_quotes, text.split(",")))
    return in_quotes(text)


def check_groups(arguments: list[str], conf: Path) -> None:
    """Refuse a group's option that is not a word, as in `logger=null`, on which Hydra fails with a traceback."""
    for argument in arguments:
        group, _, options = argument.lstrip("+").partition("=")
        if not group.isidentifier():
            continue
        names = sorted(file.stem for file in (conf / group).glob("*.yaml"))
        for option in options.split(","):
            if names and re.fullmatch(r"null|true|false|[-+.\d]+", option, re.IGNORECASE):
                raise UserError(f"there is no {group} {option!r}. Set {group} to one of: {', '.join(names)}")


def in_quotes(text: str) -> str:
    """`text` as a quoted value of Hydra's grammar, which escapes quotes and the backslashes just before them."""
    doubled = re.sub(r'\\+(?="|$)', lambda backslashes: backslashes[0] * 2, text)
    escaped = doubled.replace('"', '\\"')
    return f'"{escaped}"'


def _parses(argument: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([argument])
    except HydraException:
        return False
    return True


def explain_error(error: Exception, conf: Path, help_command: str = "--help") -> UserError:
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
        key = match[1]
        hint = suggestion(key, _known_keys(conf))
        if hint == f" Did you mean {key!r}?":  # the key exists, under another option of its group
            group = key.partition(".")[0]
            return UserError(
                f"{key} does not apply here. Add the {group}=OPTION that has it; {help_command} lists them"
            )
        return UserError(f"there is no setting {key!r}.{hint} {help_command} lists them all")
    if match := re.match(r"Ambiguous value for argument '(.*)'", text):
        return UserError(f"{match[1]} lists several values. Add -m to sweep over them")
    if isinstance(error, OverrideParseException):
        return UserError(f"cannot read {error.override!r}. Write settings as KEY=VALUE, such as fold=3")
    return UserError(f"{text.splitlines()[0].rstrip('.')}. {help_command} lists the settings")


def _known_keys(conf: Path) -> set[str]:
    """The groups, and the keys down to the second level, of all the YAML files in `conf`."""
    import yaml

    keys = set()
    for file in conf.rglob("*.yaml"):
        text = file.read_text(encoding="utf-8")
        content = yaml.safe_load(text) or {}
        group = file.parent.name
        if file.parent != conf:
            keys.add(group)
            if not text.startswith("# @package _global_"):
                content = {group: content}
        for key, value in content.items():
            keys |= {f"{key}.{inner}" for inner in value} if isinstance(value, dict) else {key}
    return keys


@contextmanager
def compose_config(overrides: list[str]) -> Iterator[tuple[DictConfig, dict[str, Any]]]:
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
        raise explain_error(error, CONF, "paris run data=table --help") from None


def table_settings(arguments: list[str]) -> dict[str, Any]:
    """The arguments of `TableSource`, from settings such as `data.ignore=[id]`."""
    for argument in arguments:
        if not argument.startswith("data."):
            raise UserError(f"cannot use {argument!r} here. Give one file, and settings such as data.ignore=[id]")
    with compose_config(["data=table", *quote_values(arguments)]) as (config, _):
        settings = cast(dict[str, Any], OmegaConf.to_container(config.data))
    del settings["_target_"]
    return settings
