"""The steps that decide which rows are learned from."""

from dataclasses import replace

from paris_lightning.model import keeping, predictors, screening
from paris_lightning.model.state import State


def keep_chosen_rows(state: State) -> State:
    """With `keep`, choose the rows. All later steps then go as if there had been no others."""
    settings = state.settings
    if settings.keep is None:
        return state
    assert settings.chooser is not None
    candidates = keeping.with_all_candidates(state.dataset)
    count = keeping.count_to_keep(settings.keep, len(candidates.train))
    audited = keeping.screen(settings.chooser, candidates, state.context, always=settings.audit == "labels")
    choice = keeping.choose(settings.chooser, audited, count, state.context)
    kept = screening.unaudited(keeping.chosen_dataset(choice, candidates), splits=None)
    return replace(state, data=kept, choice=choice).with_settings(audit="none")


def describe_choice(state: State) -> State:
    """If rows were chosen, add pruning.csv and a note on them."""
    chooser = state.settings.chooser
    if state.choice is None or chooser is None:
        return state
    return replace(state, trained=keeping.add_choice(state.fit, state.choice, chooser.criterion_name))


def pool_rows(state: State) -> State:
    """Make training rows of the validation rows, if each member will hold out rows of its own."""
    if state.data.splits is not None or not predictors.can_cross_fit(state.settings.method, state.dataset):
        return state
    return replace(state, cross_fitted=True).with_dataset(state.dataset.pool())


def audit_labels(state: State) -> State:
    """Set the wrong rows aside, before anything else is learned."""
    if state.settings.audit != "labels":
        return state
    return replace(state, data=screening.audit_labels(state.dataset, state.data.splits, state.context))
