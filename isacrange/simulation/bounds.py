"""Cramér-Rao bounds, for echoes whose phase is unknown."""

import numpy as np

from isacrange.arrays import Array, centred, steering

_PHASE_DRAWS = 64


def delay_variances(delay_bins: Array, snr: Array, occupied: Array, symbols: int) -> Array:
    """The bound on each echo's delay, in bins², by the Fisher matrix, averaged over the echoes' phases.

    For one echo in a full band this is 6N²/((2π)²·SNR·L·N(N² − 1)). `snr` is linear and per subcarrier.
    """
    atoms = steering(delay_bins, len(occupied))[:, occupied].T
    slopes = atoms * (-2j * np.pi * centred(len(occupied))[occupied, None])
    slopes -= atoms @ np.linalg.lstsq(atoms, slopes)[0]
    amplitudes = np.sqrt(snr) * np.exp(2j * np.pi * np.random.default_rng(0).random((_PHASE_DRAWS, len(snr))))
    fisher = 2 * symbols * (amplitudes.conj()[:, :, None] * (slopes.conj().T @ slopes) * amplitudes[:, None]).real
    return np.diagonal(np.linalg.inv(fisher), axis1=1, axis2=2).mean(axis=0)
