"""The first layer's products with the ramps of `Bins`, without writing the ramps out.

A row's ramps of one input are full up to its bin and empty after it. So their product with the weights is a running
sum of the weights, interpolated between that bin's edges: the work goes with the number of inputs, and not of bins.

Rows `x` (members, rows, ·) hold the inputs and then their places. A layer (members, ·, units) has the weights of the
inputs, then those of the ramps, then the bias. The ramps of the i-th binned input begin at `starts[i]`.
Each input has one edge more than it has ramps, so its edges begin at `starts[i] + i`.
"""

import numpy as np
import torch
from torch import Tensor

from paris_lightning.basics.compiled import compiled
from paris_lightning.training.networks.bins import Bins


@compiled
def _locate(place: np.float32, starts: np.ndarray, source: int) -> tuple[np.uint64, np.uint64, float]:
    """The edges below and above the `place` of the input `source`, and its share of the way between them.

    Unsigned positions are quicker, since they cannot count from the end.
    """
    n_full = min(max(int(place), 0), starts[source + 1] - starts[source] - 1)
    edge = starts[source] + source + n_full
    return np.uint64(edge), np.uint64(edge + 1), float(place - n_full)


@compiled
def _forward(x: np.ndarray, layer: np.ndarray, starts: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    """Add the ramps' part of the product to `out` (members, rows, units). `ends` has each ramp's floor and height."""
    units = out.shape[2]
    n_binned = len(starts) - 1
    n_inputs = x.shape[2] - n_binned
    edges = np.empty((starts[-1] + n_binned, units), out.dtype)  # what an input's ramps add where it is on each edge
    total = np.empty(units, out.dtype)
    for member in range(len(out)):
        for source in range(n_binned):
            bottom = starts[source] + source
            edges[bottom] = 0
            for ramp in range(starts[source], starts[source + 1]):
                lowest = ends[0, ramp]
                for unit in range(units):
                    edges[bottom, unit] += lowest * layer[member, n_inputs + ramp, unit]
            for ramp in range(starts[source], starts[source + 1]):
                edge = ramp + source
                height = ends[1, ramp]
                for unit in range(units):
                    edges[edge + 1, unit] = edges[edge, unit] + height * layer[member, n_inputs + ramp, unit]
        for row in range(out.shape[1]):
            total[:] = 0
            for source in range(n_binned):
                below, above, share = _locate(x[member, row, n_inputs + source], starts, source)
                lower = out.dtype.type(1 - share)
                upper = out.dtype.type(share)
                for unit in range(units):
                    total[unit] += lower * edges[below, unit] + upper * edges[above, unit]
            for unit in range(units):
                out[member, row, unit] += total[unit]


@compiled
def _backward(x: np.ndarray, deltas: np.ndarray, starts: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    """Write the gradient of the ramps' weights and of the bias into `out`, from `deltas` (members, rows, units)."""
    units = out.shape[2]
    n_binned = len(starts) - 1
    n_inputs = x.shape[2] - n_binned
    delta = np.empty(units, out.dtype)  # a copy, which the compiler knows to overlap nothing
    for member in range(len(out)):
        edges = np.zeros((starts[-1] + n_binned, units), out.dtype)  # the gradient by those of `_forward`
        total = np.zeros(units, out.dtype)
        for row in range(deltas.shape[1]):
            for unit in range(units):
                delta[unit] = deltas[member, row, unit]
                total[unit] += delta[unit]
            for source in range(n_binned):
                below, above, share = _locate(x[member, row, n_inputs + source], starts, source)
                lower = out.dtype.type(1 - share)
                upper = out.dtype.type(share)
                for unit in range(units):
                    edges[below, unit] += lower * delta[unit]
                    edges[above, unit] += upper * delta[unit]
        for source in range(n_binned):
            later = np.zeros(units, out.dtype)  # the sum over the edges at which this ramp is full
            for ramp in range(starts[source + 1] - 1, starts[source] - 1, -1):
                lowest = ends[0, ramp]
                height = ends[1, ramp]
                for unit in range(units):
                    later[unit] += edges[ramp + source + 1, unit]
                    out[member, n_inputs + ramp, unit] = height * later[unit] + lowest * total[unit]
        out[member, -1] = total


@compiled
def _find_places(
    inputs: np.ndarray, sources: np.ndarray, starts: np.ndarray, ramps: np.ndarray, out: np.ndarray
) -> None:
    """Write each binned input's place into `out` (rows, binned inputs). `ramps` are those of `Bins`."""
    slopes = ramps[0]
    intercepts = ramps[1]
    lowest = ramps[2]
    highest = ramps[3]
    for row in range(len(out)):
        for source in range(len(starts) - 1):
            value = inputs[row, sources[starts[source]]]
            low = starts[source]
            high = starts[source + 1] - 1
            while low < high:  # a binary search for the first ramp that is not full
                middle = (low + high) // 2
                if value * slopes[middle] + intercepts[middle] >= highest[middle]:
                    low = middle + 1
                else:
                    high = middle
            filled = (value * slopes[low] + intercepts[low] - lowest[low]) / (highest[low] - lowest[low])
            out[row, source] = low - starts[source] + min(max(filled, 0), 1)


class Ramps:
    """Products with the ramps of `bins`, from each input's place among them.

    A place says how many of the input's ramps are full: 2.5 is halfway up the third. Off the CPU, the ramps of each
    batch are written out after all.
    """

    def __init__(self, bins: Bins) -> None:
        self.bins = bins
        binned, owners, counts = bins.sources.unique_consecutive(return_inverse=True, return_counts=True)
        self.n_binned = len(binned)
        self.owners = owners  # for each ramp, the number of its input among the binned ones
        starts = torch.cat([counts.new_zeros(1), counts.cumsum(0)])
        self.starts = starts.cpu().numpy()
        self.n_earlier = torch.arange(len(owners)).to(counts) - starts[owners]  # ramps of the same input before each
        _, _, lowest, highest = bins.ramps
        self.ends = torch.stack([lowest, highest - lowest])

    def append_places(self, inputs: Tensor) -> Tensor:
        """Append each binned input's place to `inputs` (rows, inputs)."""
        n_rows, n_inputs = inputs.shape
        if inputs.is_cpu:
            places = inputs.new_empty(n_rows, self.n_binned)
            inputs = inputs.detach().contiguous()
            sources = self.bins.sources.numpy()
            _find_places(inputs.numpy(), sources, self.starts, self.bins.ramps.numpy(), places.numpy())
        else:
            lowest, heights = self.ends
            ramps = self.bins(inputs)[:, n_inputs:]
            filled = (ramps - lowest) / heights
            places = filled.new_zeros(n_rows, self.n_binned).index_add_(1, self.owners, filled)
        return torch.cat([inputs, places], 1)

    def write_out(self, x: Tensor) -> Tensor:
        """Turn inputs and places into the inputs, the ramps and a column of ones."""
        n_inputs = x.shape[2] - self.n_binned
        lowest, heights = self.ends
        places = x[..., n_inputs + self.owners]
        filled = (places - self.n_earlier).clamp_(0, 1)
        ones = x.new_ones(*x.shape[:2], 1)
        return torch.cat([x[..., :n_inputs], filled * heights + lowest, ones], 2)

    def product(self, x: Tensor, layer: Tensor, out: Tensor) -> Tensor:
        """`write_out(x) @ layer`."""
        if not out.is_cpu:
            return torch.bmm(self.write_out(x), layer, out=out)
        n_inputs = x.shape[2] - self.n_binned
        torch.baddbmm(layer[:, -1:], x[..., :n_inputs], layer[:, :n_inputs], out=out)
        _forward(x.contiguous().numpy(), layer.numpy(), self.starts, self.ends.numpy(), out.numpy())
        return out

    def gradient(self, x: Tensor, deltas: Tensor, out: Tensor) -> Tensor:
        """`write_out(x).mT @ deltas`."""
        if not out.is_cpu:
            return torch.bmm(self.write_out(x).mT, deltas, out=out)
        n_inputs = x.shape[2] - self.n_binned
        out[:, :n_inputs] = x[..., :n_inputs].mT @ deltas
        _backward(x.contiguous().numpy(), deltas.numpy(), self.starts, self.ends.numpy(), out.numpy())
        return out
