"""Each number also as piecewise-linear quantile bins (Gorishniy et al. 2022), so that a sharp step is easy to learn."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

MAX_RAMPS, MAX_CELLS = 256, 300_000_000
"""Bins are cut until the ramps, and rows × ramps, fit these."""
FEW_BINS, MAX_WIDE_RAMPS = 12, 1200
"""A wide table may have more ramps, so that each input keeps a few bins."""
SAMPLE_ROWS = 50_000


class Bins(nn.Module):
    """Appends ramps to the inputs. Each rises linearly by `height` across one bin of its source column, with mean 0."""

    sources: Tensor
    ramps: Tensor

    def __init__(self, n_ramps: int) -> None:
        super().__init__()
        self.register_buffer("sources", torch.zeros(n_ramps, dtype=torch.int64))
        self.register_buffer("ramps", torch.zeros(4, n_ramps))  # slope, intercept, lowest and highest value

    @classmethod
    def fit(cls, x: np.ndarray, bins: int, height: float) -> "Bins":
        """A column with few values gets a bin between each two of them, and one with two values none."""
        sample = x[:: len(x) // SAMPLE_ROWS + 1].astype(np.float64)
        distinct = [np.unique(column) for column in sample.T]
        binned = [place for place, values in enumerate(distinct) if len(values) > 2]
        needs = np.array([len(distinct[place]) - 1 for place in binned])
        while bins and np.minimum(needs, bins).sum() > min(
            MAX_RAMPS if bins > FEW_BINS else MAX_WIDE_RAMPS, MAX_CELLS / len(x)
        ):
            bins -= 1
        sources: list[int] = []
        ramps: list[Any] = [np.zeros((4, 0))]
        for place in binned if bins > 1 else ():
            column = sample[:, place]
            edges = distinct[place]
            if len(edges) > bins + 1:
                edges = np.unique(np.quantile(column, np.linspace(0, 1, bins + 1), method="nearest"))
            edges = edges[np.diff(edges, prepend=-np.inf) > 1e-4]  # any closer, and rounding would decide the ramp
            slopes = height / np.diff(edges)
            means = ((column[:, None] - edges[:-1]) * slopes).clip(0, height).mean(0)
            sources += [place] * len(slopes)
            ramps.append(np.stack([slopes, -edges[:-1] * slopes - means, -means, height - means]))
        fitted = cls(len(sources))
        fitted.sources[:] = torch.tensor(sources)
        fitted.ramps[:] = torch.from_numpy(np.hstack(ramps))
        return fitted

    def forward(self, x: Tensor) -> Tensor:
        slopes, intercepts, lowest, highest = self.ramps
        x = x.to(slopes.dtype)
        return torch.cat(
            [x, torch.addcmul(intercepts, x.index_select(1, self.sources), slopes).clamp_(lowest, highest)], 1
        )
