"""The first layer's products with the ramps of `Bins`, without writing the ramps out.

A row's ramps of one input are full up to its bin and empty after it. So their product with the weights is a running
sum of the weights, looked up at that bin: the work goes with the number of inputs, and not of bins.

Rows `x` (members, rows, ·) hold the inputs and then their places. A layer (members, ·, units) has the weights of the
inputs, then those of the ramps, then the bias. The ramps of the i-th binned input begin at `starts[i]`.
"""

import numpy as np
import torch
from torch import Tensor

from paris_lightning.basics.compiled import compiled
from paris_lightning.training.networks.bins import Bins


@compiled
def _count_full_ramps(place: float, n_ramps: int) -> int:
    """How many of an input's ramps lie before the one that its `place` is on."""
    return min(max(int(place), 0), n_ramps - 1)


@compiled
def _forward(x: np.ndarray, layer: np.ndarray, starts: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    """Add the ramps' part of the product to `out` (members, rows, units). `ends` has each ramp's floor and height."""
    units = out.shape[2]
    n_binned = len(starts) - 1
    n_inputs = x.shape[2] - n_binned
    below = np.empty((starts[-1], units), out.dtype)  # what the input's earlier ramps add when they are full
    steps = np.empty((starts[-1], units), out.dtype)  # what this ramp adds when it is full
    for member in range(len(out)):
        constant = np.zeros(units, out.dtype)  # what all ramps add when they are empty
        for source in range(n_binned):
            total = np.zeros(units, out.dtype)
            for ramp in range(starts[source], starts[source + 1]):
                weight = layer[member, n_inputs + ramp]
                before = below[ramp]
                step = steps[ramp]
                lowest = ends[0, ramp]
                height = ends[1, ramp]
                for unit in range(units):
                    step[unit] = height * weight[unit]
                    constant[unit] += lowest * weight[unit]
                for unit in range(units):
                    before[unit] = total[unit]
                    total[unit] += step[unit]
        for row in range(out.shape[1]):
            result = out[member, row]
            for unit in range(units):
                result[unit] += constant[unit]
            for source in range(n_binned):
                place = x[member, row, n_inputs + source]
                first = starts[source]
                full = _count_full_ramps(place, starts[source + 1] - first)
                fraction = place - out.dtype.type(full)
                before = below[first + full]
                step = steps[first + full]
                for unit in range(units):
                    result[unit] += before[unit] + fraction * step[unit]


@compiled
def _backward(x: np.ndarray, deltas: np.ndarray, starts: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    """Write the gradient of the ramps' weights and of the bias into `out`, from `deltas` (members, rows, units)."""
    units = out.shape[2]
    n_binned = len(starts) - 1
    n_inputs = x.shape[2] - n_binned
    for member in range(len(out)):
        sums = np.zeros((starts[-1], units), out.dtype)  # of the deltas of the rows that are on each ramp
        parts = np.zeros((starts[-1], units), out.dtype)  # the same, each times how far up the ramp its row is
        total = np.zeros(units, out.dtype)
        for row in range(deltas.shape[1]):
            delta = deltas[member, row]
            for unit in range(units):
                total[unit] += delta[unit]
            for source in range(n_binned):
                place = x[member, row, n_inputs + source]
                first = starts[source]
                full = _count_full_ramps(place, starts[source + 1] - first)
                fraction = place - out.dtype.type(full)
                whole = sums[first + full]
                part = parts[first + full]
                for unit in range(units):
                    whole[unit] += delta[unit]
                    part[unit] += fraction * delta[unit]
        for source in range(n_binned):
            above = np.zeros(units, out.dtype)  # the deltas of the rows on later ramps, for which this one is full
            for ramp in range(starts[source + 1] - 1, starts[source] - 1, -1):
                result = out[member, n_inputs + ramp]
                whole = sums[ramp]
                part = parts[ramp]
                lowest = ends[0, ramp]
                height = ends[1, ramp]
                for unit in range(units):
                    result[unit] = height * (above[unit] + part[unit]) + lowest * total[unit]
                for unit in range(units):
                    above[unit] += whole[unit]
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
