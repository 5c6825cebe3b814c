"""The fitted `Model`, and the `Pipeline` that builds it from a family and some adjustments."""

from paris_lightning.model.model import Answer, Model

__all__ = ["Answer", "Model"]
