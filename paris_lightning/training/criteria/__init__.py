"""The criteria by which `PARISCallback` chooses the rows that go. Each is one file."""

from typing import Any

from paris_lightning.errors import SettingError, choice
from paris_lightning.training.criteria.base import Criterion, OwnScores
from paris_lightning.training.criteria.candidates import Candidates
from paris_lightning.training.criteria.clusters import Clusters
from paris_lightning.training.criteria.deletion import Deletion
from paris_lightning.training.criteria.error import Error
from paris_lightning.training.criteria.random import Random
from paris_lightning.training.criteria.selection import Selection

__all__ = ["Candidates", "Clusters", "Criterion", "Deletion", "Error", "Random", "Selection", "find_criterion"]

BY_NAME = {criterion.name: criterion for criterion in (Selection, Clusters, Error, Random)}


def find_criterion(given: Any, deletion: Deletion) -> Criterion:
    """The criterion that a name or a user's object stands for. `deletion` is the one of that name."""
    if isinstance(given, str):
        name = choice("criterion", given, [deletion.name, *BY_NAME])
        return deletion if name == deletion.name else BY_NAME[name]()
    if isinstance(given, Criterion):
        return given
    if isinstance(given, type) or not callable(getattr(given, "scores", given)):
        raise SettingError("criterion", "a name, a function of the rows, or an object with a method scores", given)
    return OwnScores(given)
