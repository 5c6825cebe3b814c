"""The fitted `Model`, and the `Pipeline` that builds it from a family and some adjustments."""

from paris_lightning.model.answer import Answer
from paris_lightning.model.heads import Head
from paris_lightning.model.model import Adjustment, Model, Stage

__all__ = ["Adjustment", "Answer", "Head", "Model", "Stage"]
