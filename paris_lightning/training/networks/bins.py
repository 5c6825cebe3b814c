"""Each number also as piecewise-linear quantile bins (Gorishniy et al. 2022), so that a sharp step is easy to learn."""

import numpy as np
import torch
from torch import Tensor, nn

MAX_RAMPS = 256
MAX_CELLS = 300_000_000
"""The number of bins is lowered until the ramps fit `MAX_RAMPS`, and rows × ramps fit `MAX_CELLS`."""
FEW_BINS = 12
MAX_WIDE_RAMPS = 1200
"""The limit on the ramps at `FEW_BINS` or fewer, so that each input of a wide table keeps a few bins."""
SAMPLE_ROWS = 50_000
MIN_BIN_WIDTH = 1e-4
"""In a narrower bin, rounding would decide the ramp's value."""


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
        """Cut each column of `x` (rows, inputs) into at most `bins` quantile bins.

        A column with few values gets a bin between each two of them, and one with two values none.
        """
        stride = len(x) // SAMPLE_ROWS + 1
        sample = x[::stride].astype(np.float64)
        distinct = [np.unique(column) for column in sample.T]
        binned = [place for place, values in enumerate(distinct) if len(values) > 2]
        most_bins = np.array([len(distinct[place]) - 1 for place in binned])
        bins = _limit_bins(bins, most_bins, len(x))
        if bins <= 1 or not binned:
            return cls(n_ramps=0)

        sources: list[int] = []
        ramps = []
        for place in binned:
            column_ramps = _fit_ramps(sample[:, place], distinct[place], bins, height)
            sources += [place] * column_ramps.shape[1]
            ramps.append(column_ramps)
        fitted = cls(len(sources))
        fitted.sources[:] = torch.tensor(sources)
        fitted.ramps[:] = torch.from_numpy(np.hstack(ramps))
        return fitted

    def forward(self, x: Tensor) -> Tensor:
        slopes, intercepts, lowest, highest = self.ramps
        x = x.to(slopes.dtype)
        lines = torch.addcmul(intercepts, x.index_select(1, self.sources), slopes)
        return torch.cat([x, lines.clamp_(lowest, highest)], 1)


def _limit_bins(bins: int, most_bins: np.ndarray, n_rows: int) -> int:
    """Lower `bins` until the ramps fit the limits. `most_bins` says how many each binned column could fill."""
    while bins:
        n_ramps = np.minimum(most_bins, bins).sum()
        max_ramps = MAX_RAMPS if bins > FEW_BINS else MAX_WIDE_RAMPS
        if n_ramps <= min(max_ramps, MAX_CELLS / n_rows):
            break
        bins -= 1
    return bins


def _fit_ramps(column: np.ndarray, distinct: np.ndarray, bins: int, height: float) -> np.ndarray:
    """Return one column's part of `Bins.ramps`, with shape (4, ramps). `distinct` holds its sorted distinct values."""
    edges = distinct
    if len(edges) > bins + 1:
        edges = np.unique(np.quantile(column, np.linspace(0, 1, bins + 1), method="nearest"))
    edges = edges[np.diff(edges, prepend=-np.inf) > MIN_BIN_WIDTH]
    starts = edges[:-1]
    slopes = height / np.diff(edges)
    values = ((column[:, None] - starts) * slopes).clip(0, height)
    means = values.mean(0)
    intercepts = -starts * slopes - means
    return np.stack([slopes, intercepts, -means, height - means])
