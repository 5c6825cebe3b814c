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
def _forward(x: np.ndarray, layer: np.ndarray, starts: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    """Add the ramps' part of the product to `out` (members, rows, units). `ends` has each ramp's floor and height."""
    units = out.shape[2]
    inputs = x.shape[2] - len(starts) + 1
    below = np.empty((starts[-1], units), out.dtype)
    steps = np.empty((starts[-1], units), out.dtype)
    for member in range(len(out)):
        constant = np.zeros(units, out.dtype)
        for source in range(len(starts) - 1):
            total = np.zeros(units, out.dtype)
            for ramp in range(starts[source], starts[source + 1]):
                weight = layer[member, inputs + ramp]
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
            for source in range(len(starts) - 1):
                place = x[member, row, inputs + source]
                first = starts[source]
                full = min(max(int(place), 0), starts[source + 1] - first - 1)
                fraction = place - out.dtype.type(full)
                before = below[first + full]
                step = steps[first + full]
                for unit in range(units):
                    result[unit] += before[unit] + fraction * step[unit]


@compiled
def _backward(x: np.ndarray, deltas: np.ndarray, starts: np.ndarray, ends: np.ndarray, out: np.ndarray) -> None:
    """Write the gradient of the ramps' weights and of the bias into `out`, from `deltas` (members, rows, units)."""
    units = out.shape[2]
    inputs = x.shape[2] - len(starts) + 1
    for member in range(len(out)):
        sums = np.zeros((starts[-1], units), out.dtype)
        parts = np.zeros((starts[-1], units), out.dtype)
        total = np.zeros(units, out.dtype)
        for row in range(deltas.shape[1]):
            delta = deltas[member, row]
            for unit in range(units):
                total[unit] += delta[unit]
            for source in range(len(starts) - 1):
                place = x[member, row, inputs + source]
                first = starts[source]
                full = min(max(int(place), 0), starts[source + 1] - first - 1)
                fraction = place - out.dtype.type(full)
                whole = sums[first + full]
                part = parts[first + full]
                for unit in range(units):
                    whole[unit] += delta[unit]
                    part[unit] += fraction * delta[unit]
        for source in range(len(starts) - 1):
            above = np.zeros(units, out.dtype)
            for ramp in range(starts[source + 1] - 1, starts[source] - 1, -1):
                result = out[member, inputs + ramp]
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
def _places(inputs: np.ndarray, sources: np.ndarray, starts: np.ndarray, ramps: np.ndarray, out: np.ndarray) -> None:
    """Write each binned input's place into `out` (rows, binned inputs). `ramps` are those of `Bins`."""
    for row in range(len(out)):
        for source in range(len(starts) - 1):
            value = inputs[row, sources[starts[source]]]
            low = starts[source]
            high = starts[source + 1] - 1
            while low < high:  # a binary search for the first ramp that is not full
                middle = (low + high) // 2
                if value * ramps[0, middle] + ramps[1, middle] >= ramps[3, middle]:
                    low = middle + 1
                else:
                    high = middle
            filled = (value * ramps[0, low] + ramps[1, low] - ramps[2, low]) / (ramps[3, low] - ramps[2, low])
            out[row, source] = low - starts[source] + min(max(filled, 0), 1)


class Ramps:
    """An input's place says how many of its ramps are full: 2.5 is halfway up the third.

    Off the CPU, the ramps of each batch are written out after all.
    """

    def __init__(self, bins: Bins) -> None:
        self.bins = bins
        binned, self.owners, counts = bins.sources.unique_consecutive(return_inverse=True, return_counts=True)
        self.binned = len(binned)
        self.starts = np.r_[0, counts.cumsum(0).cpu().numpy()]
        self.ends = torch.stack([bins.ramps[2], bins.ramps[3] - bins.ramps[2]])  # each ramp's lowest value and height
        self.before = torch.arange(len(self.owners)).to(counts) - (counts.cumsum(0) - counts)[self.owners]

    def with_places(self, inputs: Tensor) -> Tensor:
        if inputs.is_cpu:
            places = inputs.new_empty(len(inputs), self.binned)
            inputs = inputs.detach().contiguous()
            _places(inputs.numpy(), self.bins.sources.numpy(), self.starts, self.bins.ramps.numpy(), places.numpy())
            return torch.cat([inputs, places], 1)
        filled = (self.bins(inputs)[:, inputs.shape[1] :] - self.ends[0]) / self.ends[1]
        return torch.cat([inputs, filled.new_zeros(len(inputs), self.binned).index_add_(1, self.owners, filled)], 1)

    def written_out(self, x: Tensor) -> Tensor:
        """The inputs, the ramps and a column of ones."""
        inputs = x.shape[2] - self.binned
        ramps = (x[..., inputs + self.owners] - self.before).clamp_(0, 1) * self.ends[1] + self.ends[0]
        return torch.cat([x[..., :inputs], ramps, x.new_ones(*x.shape[:2], 1)], 2)

    def product(self, x: Tensor, layer: Tensor, out: Tensor) -> Tensor:
        """`written_out(x) @ layer`."""
        if not out.is_cpu:
            return torch.bmm(self.written_out(x), layer, out=out)
        inputs = x.shape[2] - self.binned
        torch.baddbmm(layer[:, -1:], x[..., :inputs], layer[:, :inputs], out=out)
        _forward(x.contiguous().numpy(), layer.numpy(), self.starts, self.ends.numpy(), out.numpy())
        return out

    def gradient(self, x: Tensor, deltas: Tensor, out: Tensor) -> Tensor:
        """`written_out(x).mT @ deltas`."""
        if not out.is_cpu:
            return torch.bmm(self.written_out(x).mT, deltas, out=out)
        inputs = x.shape[2] - self.binned
        out[:, :inputs] = x[..., :inputs].mT @ deltas
        _backward(x.contiguous().numpy(), deltas.numpy(), self.starts, self.ends.numpy(), out.numpy())
        return out
