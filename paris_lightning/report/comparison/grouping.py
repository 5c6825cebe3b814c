"""Sorting runs into variants and studies, and saying what does not fit."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from paris_lightning.basics.notes import Note
from paris_lightning.basics.phrases import counted, numbered, with_and
from paris_lightning.errors import UserError, suggestion
from paris_lightning.report.comparison.runs import Run
from paris_lightning.report.comparison.scores import MIN_UNITS
from paris_lightning.report.comparison.study import NO_NETWORK, Study, Variant
from paris_lightning.report.run_files import FORECASTS

METHOD_ORDER = (
    "paris",
    "paris_gradients",
    "paris_paper",
    "mse",
    "focal",
    "denseweight",
    "lds",
    "huber",
    "balanced_mse",
    "ranksim",
    "conr",
    "fds",
    "smogn",
    "oversample",
    "undersample",
    "gaussian_noise",
    "wercs",
    "xgboost",
    "recalibrated",
    "random_pruning",
    "no_pruning",
)
"""The order in which tables list the methods. Other networks follow, and then the other methods."""
DATA_KEYS = ("data_fingerprint", "side", "folds", "simulated")
"""Runs are on the same data if their metrics agree in all of these keys."""


def group_runs(runs: Sequence[Run], baseline: str | None = None) -> list[Study]:
    """Sort the runs into studies, each with its baseline and its notes.

    `baseline` is the label of the variant from which differences are taken. By default that is an `mse` variant.
    """
    by_data: dict[tuple, list[Run]] = defaultdict(list)
    for run in _with_one_detected_side(runs):
        by_data[tuple(run.metrics[name] for name in DATA_KEYS)].append(run)
    studies = [study for same_data in by_data.values() for study in _studies(same_data)]
    studies.sort(key=lambda study: study.name)
    _number_namesakes(studies)
    for study in studies:
        study.baseline = _baseline(study, baseline)
        study.notes += _cautions(study, baseline)
    if baseline is not None and not any(study.baseline for study in studies):
        labels = sorted({variant.label for study in studies for variant in study.variants})
        raise UserError(
            f"no variant is called {baseline!r}.{suggestion(baseline, labels)} "
            f"Set --baseline to one of: {'; '.join(labels)}"
        )
    return studies


def _number_namesakes(studies: list[Study]) -> None:
    """Add #1, #2 and so on to the names that several studies have."""
    names = Counter(study.name for study in studies)
    seen = Counter[str]()
    for study in studies:
        if names[study.name] > 1:
            seen[study.name] += 1
            study.name += f" #{seen[study.name]}"


def _with_one_detected_side(runs: Sequence[Run]) -> list[Run]:
    """The folds of a nearly symmetric table may each detect another rare side. Their study takes the commonest."""
    detected = {run for run in runs if run.settings.get("data", {}).get("side") == "auto"}
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for run in detected:
        counts[run.metrics["data_fingerprint"]][run.metrics["side"]] += 1

    def with_commonest_side(run: Run) -> Run:
        sides = counts[run.metrics["data_fingerprint"]]
        commonest = max(sorted(sides), key=lambda side: sides[side])
        return replace(run, metrics=run.metrics | {"side": commonest})

    return [with_commonest_side(run) if run in detected else run for run in runs]


def _studies(runs: list[Run]) -> list[Study]:
    """Group runs on the same data into one study, or into several if their settings gave other test rows."""
    by_settings: dict[tuple[str, str], list[Run]] = defaultdict(list)
    for run in runs:
        by_settings[run.metrics["variant"], run.metrics["settings_fingerprint"]].append(run)
    versions = Counter(label for label, _ in by_settings)

    studies: list[Study] = []
    for label, fingerprint in sorted(by_settings, key=lambda key: (_rank(by_settings[key][0]), key)):
        same = by_settings[label, fingerprint]
        name = f"{label} [{fingerprint[:6]}]" if versions[label] > 1 else label
        variant, notes = _variant(name, same)
        if versions[label] > 1:
            text = f"{label} was run with {versions[label]} different settings, kept apart: one is {name}."
            notes.append(Note("settings_differ", text, variant=name))
        study = next((study for study in studies if _has_rows_of(variant, study)), None)
        if study is None:
            if studies:
                text = f"{name} was tested on other rows than {studies[0].variants[0].label}: kept apart."
                notes.append(Note("test_rows_differ", text, variant=name))
            study = Study([], same[0].metrics["data"])
            studies.append(study)
        study.variants.append(variant)
        study.notes += notes
    return studies


def _rank(run: Run) -> int:
    """Return the place of the run's method in the tables."""
    method = run.metrics["method"]
    if method in METHOD_ORDER:
        return METHOD_ORDER.index(method)
    if method in NO_NETWORK:
        return len(METHOD_ORDER) + 1 + NO_NETWORK.index(method)
    return len(METHOD_ORDER)


def _variant(label: str, runs: list[Run]) -> tuple[Variant, list[str]]:
    """Combine runs with equal settings into a variant, with a note for each run or seed that is left out.

    A seed counts only if it has the same folds as the seed with the most, so that all seeds score the same rows.
    """
    notes: list[str] = []
    first: dict[int, Run] = {}
    by_seed: dict[int, dict[int, Run]] = defaultdict(dict)
    for run in runs:
        job = f"{label}, fold {run.fold}, seed {run.seed}"
        first_of_fold = first.setdefault(run.fold, run)
        if not run.has_rows_of(first_of_fold):
            text = f"{job} was tested on other rows than {first_of_fold.folder}, and is left out."
            notes.append(Note("run_on_other_rows", text, folder=run.folder))
        elif run.fold in by_seed[run.seed]:
            used = by_seed[run.seed][run.fold]
            text = f"{job} was run more than once: {used.folder} is used, and {run.folder} is left out."
            notes.append(Note("run_repeated", text, folder=run.folder))
        else:
            by_seed[run.seed][run.fold] = run

    fullest = max(sorted(by_seed), key=lambda seed: len(by_seed[seed]))
    folds = tuple(sorted(by_seed[fullest]))
    seeds = tuple(seed for seed in sorted(by_seed) if set(by_seed[seed]) == set(folds))
    for seed in sorted(set(by_seed) - set(seeds)):
        missing = set(folds) - set(by_seed[seed])
        text = f"{label}, seed {seed} is left out: it lacks {numbered('fold', missing)}."
        notes.append(Note("seed_incomplete", text, variant=label, seed=seed))
    grid = {(fold, seed): by_seed[seed][fold] for fold in folds for seed in seeds}
    _, *overrides = runs[0].metrics["variant"].split(", ")
    return Variant(label, runs[0].metrics["method"], frozenset(overrides), folds, seeds, grid), notes


def _has_rows_of(variant: Variant, study: Study) -> bool:
    """Return whether a variant has the test rows of each of the study's variants, in every fold that both have."""
    for peer in study.variants:
        for fold in set(variant.folds) & set(peer.folds):
            if not variant.runs[fold, variant.seeds[0]].has_rows_of(peer.runs[fold, peer.seeds[0]]):
                return False
    return True


def _baseline(study: Study, wanted: str | None) -> Variant | None:
    """Return the variant called `wanted`. With no name, return the `mse` variant most like the other methods."""
    if wanted is not None:
        named = (variant for variant in study.variants if wanted in (variant.label, study.marked(variant, short=True)))
        return next(named, None)
    others = [variant.settings for variant in study.variants if variant.method not in ("mse", *NO_NETWORK)]

    def likeness(variant: Variant) -> tuple[int, ...]:
        """Each number breaks the ties of those before it, and higher is better."""
        keeps_all_rows = variant.keep is None
        with_same_settings = others.count(variant.settings)
        with_same_or_more = sum(variant.settings <= settings for settings in others)
        return keeps_all_rows, with_same_settings, with_same_or_more, -len(variant.settings), len(variant.folds)

    return max((variant for variant in study.variants if variant.method == "mse"), key=likeness, default=None)


def _cautions(study: Study, wanted: str | None) -> list[str]:
    """Return a note for each thing that makes the study's comparisons incomplete or unreliable."""
    notes: list[str] = []
    if missing := set(range(1, study.about["folds"] + 1)) - set(study.folds):
        text = f"Missing for every variant: {numbered('fold', missing)} of {study.about['folds']}."
        notes.append(Note("folds_missing", text, folds=sorted(missing)))
    for variant in study.variants:
        if missing := set(study.folds) - set(variant.folds):
            text = (
                f"{variant.label} lacks {numbered('fold', missing)}, so its scores cannot be compared with the "
                "others'. Its paired differences use the folds that it shares with the baseline."
            )
            notes.append(Note("variant_incomplete", text, variant=variant.label, folds=sorted(missing)))
        for column in FORECASTS:
            if not variant.has(column) and any(column in run.predictions for run in variant.runs.values()):
                text = f"Only some runs of {variant.label} have {column}, so it is not scored."
                notes.append(Note("column_incomplete", text, variant=variant.label, column=column))
    by_seeds = defaultdict(list)
    for variant in study.variants:
        by_seeds[variant.seeds].append(variant.label)
    if len(by_seeds) > 1:
        parts = [f"{numbered('seed', seeds)} for {with_and(labels)}" for seeds, labels in by_seeds.items()]
        notes.append(Note("seeds_differ", f"The variants have different seeds: {'; '.join(parts)}."))
    units = study.rows(study.folds)[study.resampled].nunique()
    if units < MIN_UNITS:
        text = f"Only {counted(units, study.resampled)} to resample: too few to trust an interval."
        notes.append(Note("few_units", text, units=units))
    if study.baseline is None and len(study.variants) > 1:
        text = f"No paired differences: there is no {wanted or 'mse'} variant. Name another with --baseline."
        notes.append(Note("no_baseline", text))
    return notes
