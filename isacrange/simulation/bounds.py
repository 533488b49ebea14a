"""Cramér-Rao bounds, for echoes whose phase is unknown."""

import numpy as np

from isacrange.arrays import Array, centred, steering
from isacrange.simulation.reflectors import Scatterers
from isacrange.waveform.numerology import LIGHT_MPS

_PHASE_DRAWS = 64


def delay_variances(delay_bins: Array, snr: Array, occupied: Array, symbols: int) -> Array:
    """The bound on each echo's delay, in bins², by the Fisher matrix, averaged over the echoes' phases.

    For one echo in a full band this is 6N²/((2π)²·SNR·L·N(N² − 1)). `snr` is linear and per subcarrier.
    """
    atoms = steering(delay_bins, len(occupied))[:, occupied].T
    slopes = atoms * (-2j * np.pi * centred(len(occupied))[occupied, None])
    return _variances(atoms, [slopes], snr, symbols)[0]


def range_and_sine_variances(scene: Scatterers, frequencies_hz: Array, places_m: Array, symbols: int) -> Array:
    """As `delay_variances`, on several antennas: rows of the bounds on the ranges, in m², and on the sines.

    The sines are those across and, if the places of shape (antennas, 2) differ in height, those up.
    """
    wave = 2j * np.pi / LIGHT_MPS * np.tile(frequencies_hz, len(places_m))[:, None]
    places = np.repeat(places_m, len(frequencies_hz), axis=0)
    atoms = np.exp(wave * (places @ scene.sines - 2 * scene.range_m))
    turns = [wave * each[:, None] * atoms for each in places.T if np.ptp(each)]
    return _variances(atoms, [-2 * (wave - wave.mean()) * atoms, *turns], scene.snr, symbols)


def _variances(atoms: Array, derivatives: list[Array], snr: Array, symbols: int) -> Array:
    """`atoms` has a column for each echo, and so has each of its `derivatives`."""
    slopes = np.hstack(derivatives)
    slopes -= atoms @ np.linalg.lstsq(atoms, slopes)[0]
    amplitudes = np.sqrt(snr) * np.exp(2j * np.pi * np.random.default_rng(0).random((_PHASE_DRAWS, len(snr))))
    amplitudes = np.tile(amplitudes, len(derivatives))
    fisher = 2 * symbols * (amplitudes.conj()[:, :, None] * (slopes.conj().T @ slopes) * amplitudes[:, None]).real
    return np.diagonal(np.linalg.inv(fisher), axis1=1, axis2=2).mean(axis=0).reshape(len(derivatives), -1)
