"""Cramér-Rao bounds, for echoes whose phase is unknown."""

import numpy as np

from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array, centred, steering
from isacrange.simulation.reflectors import Scatterers

_PHASE_DRAWS = 64


def delay_variances(delay_bins: Array, snr: Array, powers: Array, symbols: int) -> Array:
    """The bound on each echo's delay, in bins², by the Fisher matrix, averaged over the echoes' phases.

    For one echo in a full band this is 6N²/((2π)²·SNR·L·N(N² − 1)). `snr` is linear, for a cell of power 1, and
    `powers` are each subcarrier's.
    """
    atoms = (steering(delay_bins, len(powers)) * np.sqrt(powers, dtype=float)).T
    slopes = atoms * (-2j * np.pi * centred(len(powers))[:, None])
    return _variances(atoms, [slopes], snr, symbols)[0]


def place_variances(scene: Scatterers, frequencies_hz: Array, places_m: Array, times_s: Array, powers: Array) -> Array:
    """As `delay_variances`: rows of the bounds on range, on the sines across and up, and on speed; 0 where unmeasured.

    `places_m` has shape (antennas, 2), and `powers` (times, N). One time stands for a scene that is known to be still.
    """
    wave = 2j * np.pi / LIGHT_MPS * frequencies_hz[:, None]
    places = places_m[:, None, None, None]
    times = times_s[:, None, None]
    path = (places_m @ scene.sines)[:, None, None] - 2 * (scene.range_m + scene.velocity_mps * times)
    atoms = np.exp(wave * path) * np.sqrt(powers)[..., None]
    levers = [-2 * (wave - wave.mean()), wave * places[..., 0], wave * places[..., 1], -2 * wave * times]
    free = np.flatnonzero([True, *np.ptp(places_m, axis=0), len(times_s) > 1])
    found = np.zeros((len(levers), len(scene.snr)))
    count = len(scene.snr)
    slopes = [(levers[axis] * atoms).reshape(-1, count) for axis in free]
    found[free] = _variances(atoms.reshape(-1, count), slopes, scene.snr, 1)
    return found


def _variances(atoms: Array, derivatives: list[Array], snr: Array, symbols: int) -> Array:
    """`atoms` has a column for each echo, and so has each of its `derivatives`."""
    slopes = np.hstack(derivatives)
    slopes -= atoms @ np.linalg.lstsq(atoms, slopes)[0]
    amplitudes = np.sqrt(snr) * np.exp(2j * np.pi * np.random.default_rng(0).random((_PHASE_DRAWS, len(snr))))
    amplitudes = np.tile(amplitudes, len(derivatives))
    fisher = 2 * symbols * (amplitudes.conj()[:, :, None] * (slopes.conj().T @ slopes) * amplitudes[:, None]).real
    return np.diagonal(np.linalg.inv(fisher), axis1=1, axis2=2).mean(axis=0).reshape(len(derivatives), -1)
