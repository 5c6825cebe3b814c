"""PARIS: prune the training rows that make a regression network miss the extremes.

The public names are those in `__init__.pyi`. They load on first use, so that `prune` does not import Lightning and
`--help` does not import torch.
"""

import lazy_loader

__version__ = "0.5.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
