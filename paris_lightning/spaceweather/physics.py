"""Quantities computed from the solar wind. Each depends only on its own hour and earlier ones.

Stored models read these formulas, so they and their constants are part of the model format.
"""

import numpy as np
import pandas as pd

HOURS_PER_YEAR = 8766


def dipole_tilt(time: pd.DatetimeIndex) -> np.ndarray:
    """The tilt of the Earth's dipole towards the Sun, in degrees."""
    day = time.day_of_year.to_numpy()
    hour = time.hour.to_numpy()
    seasonal = 23.44 * np.cos(2 * np.pi * (day - 172) / 365.25)
    diurnal = 10.3 * np.cos(2 * np.pi * (hour - 16.8) / 24)
    return seasonal + diurnal


def hour_of_year(time: pd.DatetimeIndex) -> np.ndarray:
    return (time.day_of_year.to_numpy() - 1) * 24.0 + time.hour.to_numpy()


def harmonics(time: pd.DatetimeIndex) -> np.ndarray:
    """The sine and cosine of the year, the half-year and the day, as six columns."""
    year = 2 * np.pi * hour_of_year(time) / HOURS_PER_YEAR
    day = 2 * np.pi * time.hour.to_numpy() / 24
    return np.column_stack([wave(angle) for angle in (year, 2 * year, day) for wave in (np.sin, np.cos)])


def decaying_average(values: np.ndarray, hours: float, start: float) -> np.ndarray:
    """An exponential average of the values so far. Its time constant is `hours`, and it begins at `start`."""
    from scipy.signal import lfilter

    decay = np.exp(-1 / hours)
    return lfilter([1 - decay], [1, -decay], values, zi=[decay * start])[0]


def clock_angle(wind: pd.DataFrame) -> np.ndarray:
    """The field's angle from north in the GSM y-z plane, from 0 to π."""
    return np.abs(np.arctan2(wind["by"].to_numpy(), wind["bz"].to_numpy()))


def newell(wind: pd.DataFrame) -> np.ndarray:
    """The coupling function V^(4/3)·Bt^(2/3)·sin^(8/3)(θ/2) of Newell et al. (2007), over 10,000."""
    transverse = np.hypot(wind["by"].to_numpy(), wind["bz"].to_numpy())
    speed = wind["speed"].to_numpy()
    return speed ** (4 / 3) * transverse ** (2 / 3) * np.sin(clock_angle(wind) / 2) ** (8 / 3) / 1e4


def vbs(wind: pd.DataFrame) -> np.ndarray:
    """The dawn-to-dusk electric field V·max(-Bz, 0), in mV/m (Burton et al. 1975)."""
    return wind["speed"].to_numpy() * np.maximum(-wind["bz"].to_numpy(), 0) / 1000


def pressure(wind: pd.DataFrame) -> np.ndarray:
    """The dynamic pressure in nPa, with OMNI's allowance for helium."""
    return 2e-6 * wind["density"].to_numpy() * wind["speed"].to_numpy() ** 2


def obrien_state(wind: pd.DataFrame) -> np.ndarray:
    """The ring current of O'Brien and McPherron (2000) after each hour, run freely from zero, in nT."""
    field = vbs(wind)
    injections = -4.4 * np.maximum(field - 0.49, 0)
    decay_hours = 2.40 * np.exp(9.74 / (4.69 + field))
    retained = 1 - 1 / decay_hours
    state = 0.0
    states = []
    for injection, share in zip(injections.tolist(), retained.tolist(), strict=True):
        state = state * share + injection
        states.append(state)
    return np.array(states)


def obrien_dst(wind: pd.DataFrame) -> np.ndarray:
    """O'Brien and McPherron's forecast of Dst for the hour after each row."""
    return obrien_state(wind) + 7.26 * np.sqrt(pressure(wind)) - 11
