"""A seeded toy solar wind and the Dst that it drives. Nothing here is a measurement."""

import numpy as np
import pandas as pd

from paris_lightning.spaceweather import physics


def simulate(years: int, seed: int) -> pd.DataFrame:
    """A quiet, wandering wind, crossed by magnetic clouds whose strengths have a long tail."""
    from scipy.signal import lfilter

    rng = np.random.default_rng(seed)
    time = pd.date_range("2001-01-01", periods=years * 8766, freq="h", unit="s", name="time")

    def wander(hours: float) -> np.ndarray:
        memory = np.exp(-1 / hours)
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=len(time)))

    stream = wander(60)
    speed, density = 420 * np.exp(0.19 * stream), 5.5 * np.exp(0.5 * wander(12) - 0.3 * stream)
    field = np.stack([3.2 * wander(20), 3.4 * wander(10), 2.3 * wander(3)])
    for start in rng.integers(0, len(time) - 100, 28 * years):
        strength = min(9 * np.exp(0.62 * rng.normal()), 70)
        sheath, length = rng.integers(4, 12), rng.integers(12, 32)
        phase = np.linspace(0, 1, length)
        angle = rng.uniform(0, 2 * np.pi) + rng.choice([-1, 1]) * np.pi * phase
        cloud = slice(start + sheath, start + sheath + length)
        field[1:, cloud] += strength * np.sqrt(np.sin(np.pi * phase).clip(0)) * [np.sin(angle), np.cos(angle)]
        field[:, start : start + sheath] *= 1 + strength / 14
        density[start : start + sheath] *= 1.5 + strength / 15
        speed[start : start + 100] += strength * rng.uniform(3, 9) * np.exp(-np.arange(100) / 30)
    wind = pd.DataFrame(dict(zip(["bx", "by", "bz"], field, strict=True)), time)
    wind = wind.assign(b=np.linalg.norm(field, axis=0) + 0.6, density=density, speed=speed)

    # The ring current answers to more than the instruments see: a season, a hidden gain, and noise.
    gain = np.cos(np.radians(physics.dipole_tilt(time))) ** 2 * np.exp(0.12 * wander(40))
    dst = physics.obrien_dst(wind.assign(bz=wind["bz"] * gain * 1.25))
    return wind.round(1).assign(dst=np.round(np.r_[0, dst[:-1]] + 5 * wander(30) + 2 * wander(1)))
