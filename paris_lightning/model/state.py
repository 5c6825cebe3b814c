"""What the steps of a `Pipeline` read and hand on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from paris_lightning.basics.warp import Warp
from paris_lightning.contracts import Chooser, Context, Dataset, Fit, Method, Rows, Validation
from paris_lightning.distribution import Distribution
from paris_lightning.model.keeping import Choice
from paris_lightning.model.model import Model
from paris_lightning.model.screening import AuditedData, unaudited
from paris_lightning.uncertainty.members import Learner


class Family(Protocol):
    """A kind of label, such as a continuous one or a rate. It decides what the method learns, and fits the head."""

    learns_means: bool
    """Whether the method must predict means, so that nothing is to be pruned in the tail's favour."""

    def suits(self, state: "State") -> bool:
        """Whether `state.dataset` has labels of this kind."""

    def learning_rows(self, dataset: Dataset) -> Dataset:
        """The dataset with the labels that the method is to learn."""

    def fit(self, state: "State") -> "State":
        """Give `state.model` its head, and `state.held_out` the predictions and distribution in the labels' unit."""


@dataclass(frozen=True)
class Settings:
    """What a run's config says about the model."""

    method: Method
    recalibration: str = "none"
    tradeoff: float = 0.0
    """The share of the plain model's RMSE that pruning and recalibration may cost together."""
    audit: str = "none"
    learners: Sequence[Learner] = ()
    """These learn each row's quantiles from its inputs, and are blended with those of the predictor's own errors."""
    predicts_mean: bool = False
    """Whether the point prediction is the mean of the row's distribution. Nothing then leans it to the tail."""
    trainer: Mapping[str, Any] = field(default_factory=dict)
    """The run's Trainer settings."""
    linear_member: bool = False
    """Whether a regression joins the method: a ridge regression, or for a rate a GLM with boosted trees.

    The point prediction is then also kept near its row's distribution.
    """
    unfamiliar_rows: bool = False
    """Whether the model prepares for inputs past their range and for new groups."""
    keep: float | None = None
    """The share or the number of the rows on which the method trains, if not all. The `chooser` picks them."""
    chooser: Chooser | None = None
    families: Sequence[Family] = ()
    """The first one that suits the labels is used."""
    warp: Warp | None = None
    """The scale of the distribution, if it must be another model's."""


Refit = Callable[[Dataset, Warp | None], "State"]
"""`State.refit`."""


@dataclass(frozen=True)
class State:
    """A fit in progress."""

    settings: Settings
    context: Context
    data: AuditedData
    fit_quickly: Callable[[Dataset, Warp | None, Family | None], "State"]
    family: Family | None = None
    """Once it has been chosen, the family of `dataset`'s labels."""
    cross_fitted: bool = False
    """Whether each member of the ensemble holds out training rows of its own."""
    choice: Choice | None = None
    """If only some rows were kept, which."""
    in_units: Dataset | None = None
    """While the labels are standardised, the dataset as it was."""
    trained: Fit | None = None

    @property
    def dataset(self) -> Dataset:
        """The rows that are learned from, with their labels as they were given."""
        return self.data.as_given

    @property
    def fit(self) -> Fit:
        assert self.trained is not None, "this step must come after the training"
        return self.trained

    @property
    def model(self) -> Model:
        return Model.of(self.fit.predictor)

    @property
    def held_out(self) -> Validation:
        return self.fit.validation

    def refit(self, dataset: Dataset, warp: Warp | None = None) -> "State":
        """Quickly fit a model of the same family to other rows. With a `warp`, its distribution is on that scale."""
        return self.fit_quickly(dataset, warp, self.family)

    def calibrated(self) -> tuple[Rows, Distribution]:
        """The held-out rows that calibrated the head, and their distribution."""
        assert self.held_out.distribution is not None, "this step must come after the head"
        return self.held_out.calibrating_rows(self.dataset), self.held_out.distribution

    def with_dataset(self, dataset: Dataset) -> "State":
        """With these rows, which have not been audited."""
        return replace(self, data=unaudited(dataset, self.data.splits))

    def with_settings(self, **changes: Any) -> "State":
        return replace(self, settings=replace(self.settings, **changes))

    def with_fit(self, **changes: Any) -> "State":
        """With these fields of the `Fit` changed."""
        return replace(self, trained=replace(self.fit, **changes))

    def with_model(self, model: Model) -> "State":
        return self.with_fit(predictor=model)

    def with_held_out(self, **changes: Any) -> "State":
        """With these fields of the `Validation` changed."""
        return self.with_fit(validation=replace(self.held_out, **changes))

    def with_notes(self, *notes: str) -> "State":
        return self.with_fit(notes=[*self.fit.notes, *notes])


Step = Callable[[State], State]
