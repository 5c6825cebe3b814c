"""What a reader must know before crediting a variant's technique with its scores."""

import re
from collections.abc import Sequence
from functools import cache

import yaml

from paris_lightning.basics.defaults import CONF
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.report.comparison.study import Study, Variant, chosen_cycles
from paris_lightning.runs.job import GROUP_IN_METHOD, effective, flatten

CHOICES = ("loss", "sampler", "criterion", "recalibration", "distribution", "audit", "linear_member", "keep")
"""The settings that are compared as a whole. Of the others, only single keys that both variants have are compared."""


def settings_of(variant: Variant) -> dict[str, str]:
    """The settings that decide a variant's numbers, under the names that the command line gives them."""
    stored = variant.first_run.settings
    if not stored:
        return {}
    settings = {}
    for key, value in flatten(effective(stored)):
        if key.endswith(("_partial_", "_recursive_")) or ".head.trainer." in key:
            continue
        name = re.sub(GROUP_IN_METHOD, "", key).removesuffix("._target_")
        is_class = key.endswith("._target_")
        settings[name] = str(value).rpartition(".")[2] if is_class else str(value)
    settings["keep"] = str(stored["keep"])
    return settings


@cache
def own_settings(method: str) -> frozenset[str]:
    """The top-level settings that one of our methods names in its file, or in the files that it extends."""
    file = CONF / "method" / f"{method}.yaml"
    if not re.fullmatch(r"\w+", method) or not file.is_file():
        return frozenset({"method"})
    content = yaml.safe_load(file.read_text(encoding="utf-8"))
    own = {"method", *content}
    for default in content.get("defaults", ()):
        if isinstance(default, dict):
            own |= {key.removeprefix("override /") for key in default}
        elif default != "_self_":
            own |= own_settings(default)
    return frozenset(own)


def unnamed_differences(variant: Variant, other: Variant) -> list[str]:
    """The settings in which two variants differ, though neither's label says so."""
    named = {setting.partition("=")[0] for setting in variant.settings ^ other.settings}
    named |= own_settings(variant.method) | own_settings(other.method)
    if "keep" in named:
        named.add("criterion")
    differing = _differing_keys(settings_of(variant), settings_of(other))
    return [key for key in differing if not any(_overlap(key, name) for name in named)]


def _differing_keys(ours: dict[str, str], theirs: dict[str, str]) -> list[str]:
    """Among what both have, the `CHOICES` that differ, and then the other keys that do."""
    differing = []
    for choice in CHOICES:
        our_part = {key: value for key, value in ours.items() if _group_of(key) == choice}
        their_part = {key: value for key, value in theirs.items() if _group_of(key) == choice}
        if our_part and their_part and our_part != their_part:
            differing.append(choice)
    shared_keys = [key for key in ours if key in theirs and _group_of(key) not in CHOICES]
    return differing + [key for key in shared_keys if ours[key] != theirs[key]]


def _group_of(key: str) -> str:
    return key.partition(".")[0]


def _overlap(key: str, other: str) -> bool:
    """Whether two dotted keys are equal, or one lies inside the other, as `model.lr` does in `model`."""
    return key == other or key.startswith(f"{other}.") or other.startswith(f"{key}.")


def caveats(studies: Sequence[Study]) -> list[str]:
    """A sentence for each variant that differs from its baseline in more than its name says, or that pruned nothing."""
    return [*_difference_caveats(studies), *_pruning_caveats(studies)]


def _difference_caveats(studies: Sequence[Study]) -> list[str]:
    differences: dict[tuple[str, str], list[str]] = {}
    for study in studies:
        reference = study.baseline or study.variants[0]
        for variant in study.variants:
            for key in unnamed_differences(variant, reference):
                pair = study.marked(variant, short=True), study.marked(reference, short=True)
                keys = differences.setdefault(pair, [])
                if key not in keys:
                    keys.append(key)
    return [f"{label} also differs from {other} in {listed(keys, 8)}." for (label, other), keys in differences.items()]


def _pruning_caveats(studies: Sequence[Study]) -> list[str]:
    chose_cycle_0: dict[str, list[bool]] = {}
    for study in studies:
        for variant in study.variants:
            if variant.method != "no_pruning":
                flags = chose_cycle_0.setdefault(study.marked(variant, short=True), [])
                flags.extend(chosen_cycles(cycles)["cycle"].max() == 0 for cycles in variant.histories)
    return [
        f"{label} pruned nothing in {sum(flags)} of {counted(len(flags), 'run')}."
        for label, flags in chose_cycle_0.items()
        if any(flags)
    ]
