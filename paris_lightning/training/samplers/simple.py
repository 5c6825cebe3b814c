"""Random over- and under-sampling, Gaussian noise and WERCS (Branco, Torgo and Ribeiro 2019)."""

from typing import Any

import numpy as np

from paris_lightning.errors import number, share
from paris_lightning.training.samplers.base import Resampled, Sampler, balance


class Oversample(Sampler):
    """Add copies of the rare rows, until they are as many as the common ones."""

    def resample(self, x: np.ndarray, y: np.ndarray, generator: np.random.Generator) -> Resampled:
        is_rare = self.is_rare(y)
        rare = np.flatnonzero(is_rare)
        common_count = len(y) - len(rare)
        lacking = max(common_count - len(rare), 0) if len(rare) else 0
        added = generator.choice(rare, lacking)
        return Resampled.of_copies(np.concatenate([np.arange(len(y)), added]), x)


class Undersample(Sampler):
    """Remove common rows, until they are as few as the rare ones."""

    def resample(self, x: np.ndarray, y: np.ndarray, generator: np.random.Generator) -> Resampled:
        is_rare = self.is_rare(y)
        rare = np.flatnonzero(is_rare)
        common = generator.permutation(np.flatnonzero(~is_rare))
        if len(rare):
            common = common[: len(rare)]
        return Resampled.of_copies(np.concatenate([rare, common]), x)


class GaussianNoise(Sampler):
    """Balance the bins. A new row is a copy with `noise` times its bin's deviation added, to the target too."""

    def __init__(self, *, noise: float, **rarity: Any) -> None:
        super().__init__(**rarity)
        self.noise = number("noise", noise, zero=True)

    def resample(self, x: np.ndarray, y: np.ndarray, generator: np.random.Generator) -> Resampled:
        def jitter(rows: np.ndarray, seeds: np.ndarray, two_valued: np.ndarray) -> np.ndarray:
            deviations = np.where(two_valued, 0, self.noise * rows.std(0))
            return generator.normal(rows[seeds], deviations)

        return balance(x, y, self.is_rare(y), jitter, generator)


class Wercs(Sampler):
    """Add `over`·N copies, drawn by relevance, and remove `under`·N rows, drawn by 1 - relevance. It needs no bins."""

    def __init__(self, *, over: float, under: float, relevance: Any = None) -> None:
        super().__init__(relevance=relevance)
        self.over = number("over", over, zero=True)
        self.under = share("under", under, zero=True)

    def resample(self, x: np.ndarray, y: np.ndarray, generator: np.random.Generator) -> Resampled:
        rarity = self.relevance(y)
        if not rarity.any():
            return Resampled.of_copies(np.arange(len(y)), x)
        commonness = 1 - rarity
        added = generator.choice(len(y), round(self.over * len(y)), p=rarity / rarity.sum())
        removals = min(int(self.under * len(y)), int(np.count_nonzero(commonness)))
        removed = generator.choice(len(y), removals, replace=False, p=commonness / commonness.sum())
        left = np.delete(np.arange(len(y)), removed)
        return Resampled.of_copies(np.concatenate([left, added]), x)
