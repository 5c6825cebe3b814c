"""Lightning comes as two packages, and the Trainer of one refuses the classes of the other. Ours derive from both."""

from contextlib import suppress
from types import ModuleType
from typing import TYPE_CHECKING, Any

import pytorch_lightning

PACKAGES: list[ModuleType] = [pytorch_lightning]
with suppress(ImportError):  # we depend only on the first
    import lightning.pytorch

    PACKAGES.append(lightning.pytorch)

if TYPE_CHECKING:
    from pytorch_lightning import Callback as Callback
    from pytorch_lightning import LightningDataModule as DataModule
else:
    Callback = type("Callback", tuple(package.Callback for package in PACKAGES), {"__module__": __name__})
    DataModule = type(
        "DataModule", tuple(package.LightningDataModule for package in PACKAGES), {"__module__": __name__}
    )

__all__ = ["Callback", "DataModule", "is_overridden", "package_of"]


def package_of(trainer: Any) -> ModuleType:
    """The package that a Trainer comes from. For None, it is `pytorch_lightning`."""
    return next((package for package in PACKAGES if isinstance(trainer, package.Trainer)), PACKAGES[0])


def is_overridden(hook: Any) -> bool:
    """Whether a hook is defined outside both Lightning packages."""
    return not getattr(hook, "__module__", "").startswith(("pytorch_lightning.", "lightning.pytorch."))
