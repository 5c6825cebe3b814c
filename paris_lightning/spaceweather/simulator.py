"""A seeded toy solar wind and the Dst that it drives. Nothing here is a measurement."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from paris_lightning.spaceweather import physics
from paris_lightning.spaceweather.series import lag_one_hour

RedNoise = Callable[[float], np.ndarray]
"""Draws a standard normal AR(1) series, given its correlation time in hours."""
CLOUDS_PER_YEAR = 28
PASSAGE_HOURS = 100
"""How long a magnetic cloud disturbs the wind, from the start of its sheath."""


def simulate(years: int, seed: int, version: int = 2) -> pd.DataFrame:
    """A quiet, wandering wind, crossed by magnetic clouds whose strengths have a long tail."""
    from scipy.signal import lfilter

    rng = np.random.default_rng(seed)
    time = pd.date_range("2001-01-01", periods=years * physics.HOURS_PER_YEAR, freq="h", unit="s", name="time")

    def red_noise(hours: float) -> np.ndarray:
        correlation = np.exp(-1 / hours)
        return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=len(time)))

    simulator = {1: _simulate_smooth, 2: _simulate_like_omni}[version]
    return simulator(time, CLOUDS_PER_YEAR * years, rng, red_noise)


def _simulate_like_omni(
    time: pd.DatetimeIndex, clouds: int, rng: np.random.Generator, red_noise: RedNoise
) -> pd.DataFrame:
    """Version 2. Its constants were fitted to statistics of OMNI."""
    stream = red_noise(60)
    elapsed = np.arange(PASSAGE_HOURS)
    speed = 250 + 150 * np.exp(0.42 * stream)
    density = 4.4 * np.exp(0.5 * red_noise(12) - 0.4 * stream)
    field = np.stack([3.2 * red_noise(20), 3.4 * red_noise(10), 2.7 * red_noise(4)]) * np.exp(0.25 * red_noise(30))
    for start in rng.integers(0, len(time) - PASSAGE_HOURS, clouds):
        strength = 55 * np.tanh(0.2 * np.exp(0.38 * rng.normal()))
        sheath = rng.integers(4, 12)
        length = rng.integers(8, 24)
        field[1:, start + sheath : start + sheath + length] += 0.66 * strength * _cloud(length, rng)
        field[:, start : start + sheath] += 0.79 * strength * rng.normal(size=(3, sheath))
        density[start : start + PASSAGE_HOURS] *= 1 + 3.2 * rng.uniform(0.3, 1.7) * np.exp(-elapsed / 11.3)
        speed[start : start + PASSAGE_HOURS] += 11.5 * strength * rng.uniform(0.5, 1.5) * np.exp(-elapsed / 30)
    wind = _wind(time, field, density, speed)

    pressure = physics.pressure(wind)
    gain = np.cos(np.radians(physics.dipole_tilt(time))) ** 2 * np.exp(0.17 * red_noise(8)) * (pressure / 2) ** 0.21
    injection = physics.vbs(wind) * gain
    fast = physics.decaying_average(injection, hours=7.5, start=0.0)
    slow = physics.decaying_average(injection, hours=50, start=0.0)
    next_dst = 7.26 * np.sqrt(pressure) + 5 - 18.3 * fast - 36 * slow
    dst = lag_one_hour(next_dst) + 8 * red_noise(100) + 2 * red_noise(1)
    return wind.round(1).assign(dst=np.round(dst))


def _simulate_smooth(
    time: pd.DatetimeIndex, clouds: int, rng: np.random.Generator, red_noise: RedNoise
) -> pd.DataFrame:
    """Version 1. Its storms are longer and thinner than real ones, and O'Brien's formula all but explains them."""
    stream = red_noise(60)
    elapsed = np.arange(PASSAGE_HOURS)
    speed = 420 * np.exp(0.19 * stream)
    density = 5.5 * np.exp(0.5 * red_noise(12) - 0.3 * stream)
    field = np.stack([3.2 * red_noise(20), 3.4 * red_noise(10), 2.3 * red_noise(3)])
    for start in rng.integers(0, len(time) - PASSAGE_HOURS, clouds):
        strength = min(9 * np.exp(0.62 * rng.normal()), 70)
        sheath = rng.integers(4, 12)
        length = rng.integers(12, 32)
        field[1:, start + sheath : start + sheath + length] += strength * _cloud(length, rng)
        field[:, start : start + sheath] *= 1 + strength / 14
        density[start : start + sheath] *= 1.5 + strength / 15
        speed[start : start + PASSAGE_HOURS] += strength * rng.uniform(3, 9) * np.exp(-elapsed / 30)
    wind = _wind(time, field, density, speed)

    gain = np.cos(np.radians(physics.dipole_tilt(time))) ** 2 * np.exp(0.12 * red_noise(40))
    next_dst = physics.obrien_dst(wind.assign(bz=wind["bz"] * gain * 1.25))
    dst = lag_one_hour(next_dst) + 5 * red_noise(30) + 2 * red_noise(1)
    return wind.round(1).assign(dst=np.round(dst))


def _cloud(hours: int | np.integer, rng: np.random.Generator) -> np.ndarray:
    """By and Bz of a field that swells, turns through half a circle and fades."""
    phase = np.linspace(0, 1, hours)
    angle = rng.uniform(0, 2 * np.pi) + rng.choice([-1, 1]) * np.pi * phase
    return np.sqrt(np.sin(np.pi * phase).clip(0)) * np.array([np.sin(angle), np.cos(angle)])


def _wind(time: pd.DatetimeIndex, field: np.ndarray, density: np.ndarray, speed: np.ndarray) -> pd.DataFrame:
    wind = pd.DataFrame(dict(zip(["bx", "by", "bz"], field, strict=True)), time)
    return wind.assign(b=np.linalg.norm(field, axis=0) + 0.6, density=density, speed=speed)
