"""What a reader must know before crediting a variant's technique with its scores."""

import re
from collections.abc import Sequence
from functools import cache

import yaml

from paris_lightning.basics.defaults import CONF
from paris_lightning.basics.phrases import counted, listed
from paris_lightning.report.study import Study, Variant
from paris_lightning.runs.job import GROUP_IN_METHOD, effective, flattened

CHOICES = ("loss", "sampler", "criterion", "recalibration", "distribution", "audit", "linear_member", "keep")
"""The settings that are compared as a whole. Of the others, only single keys that both variants have are compared."""


def settings_of(variant: Variant) -> dict[str, str]:
    """The settings that decide a variant's numbers, under the names that the command line gives them."""
    stored = next(iter(variant.runs.values())).settings
    settings = {}
    for key, value in flattened(effective(stored)) if stored else ():
        is_class = key.endswith("._target_")
        if not key.endswith(("_partial_", "_recursive_")) and ".head.trainer." not in key:
            name = re.sub(GROUP_IN_METHOD, "", key).removesuffix("._target_")
            settings[name] = str(value).rpartition(".")[2] if is_class else str(value)
    if stored:
        settings |= {"keep": str(stored["keep"])}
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
    ours = settings_of(variant)
    theirs = settings_of(other)
    named = {setting.partition("=")[0] for setting in variant.settings ^ other.settings}
    named |= own_settings(variant.method) | own_settings(other.method)
    if "keep" in named:
        named.add("criterion")

    def part(settings: dict[str, str], group: str) -> dict[str, str]:
        return {key: value for key, value in settings.items() if key.partition(".")[0] == group}

    differing = [group for group in CHOICES if part(ours, group) and part(theirs, group) not in ({}, part(ours, group))]
    shared_keys = [key for key in ours if key in theirs and key.partition(".")[0] not in CHOICES]
    differing += [key for key in shared_keys if ours[key] != theirs[key]]
    prefixes = tuple(f"{key}." for key in named)
    return [
        key
        for key in differing
        if not f"{key}.".startswith(prefixes) and not any(prefix.startswith(f"{key}.") for prefix in prefixes)
    ]


def caveats(studies: Sequence[Study]) -> list[str]:
    """A sentence for each variant that differs from its baseline in more than its name says, or that pruned nothing."""
    differences: dict[tuple[str, str], dict[str, None]] = {}
    unpruned: dict[str, list[bool]] = {}
    for study in studies:
        reference = study.baseline or study.variants[0]
        for variant in study.variants:
            label = study.marked(variant, short=True)
            if keys := unnamed_differences(variant, reference):
                pair = label, study.marked(reference, short=True)
                differences.setdefault(pair, {}).update(dict.fromkeys(keys))
            if variant.method != "no_pruning":
                chosen = [cycles["cycle"][cycles["chosen"].astype(bool)].max() for cycles in variant.histories]
                unpruned.setdefault(label, []).extend(cycle == 0 for cycle in chosen)
    sentences = [
        f"{label} also differs from {other} in {listed(keys, 8)}." for (label, other), keys in differences.items()
    ]
    for label, flags in unpruned.items():
        if any(flags):
            sentences.append(f"{label} pruned nothing in {sum(flags)} of {counted(len(flags), 'run')}.")
    return sentences
