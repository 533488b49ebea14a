"""One target that four real radars saw at once. Nothing was surveyed, so the truth is that their ranges must agree."""

import h5py
import numpy as np
from scipy.optimize import least_squares

from tests import truth

OPTIONS = {"per_frame": True, "remove_static": True, "max_speed_mps": 0.55}


def paths_and_sites(folder):
    table = np.loadtxt(folder / "sites.csv", delimiter=",", skiprows=1)
    return [folder / f"{number:.0f}.h5" for number in table[:, 0]], table[:, 1:]


def disagreement_m(ranges, sites):
    """For ranges of shape (frames, sites): the RMS that is left by one place in each frame, and one offset for all."""

    def misfit(unknowns):
        places = unknowns[1:].reshape(-1, 1, 2)
        return (np.linalg.norm(places - sites, axis=2) - ranges - unknowns[0]).ravel()

    left = least_squares(misfit, np.r_[0.9, np.zeros(2 * len(ranges))]).fun
    return np.sqrt(np.mean(left**2))


def strongest(results):
    return [max(result.targets, key=lambda target: target.snr_db) for result in results]


def fft_peaks_m(path):
    """In each frame, the highest point of the tapered profile of what changes."""
    with h5py.File(path) as file:
        channel, spacing_hz = file["rx"][()], file.attrs["subcarrier_spacing_hz"]
    change = channel - channel.mean(axis=1, keepdims=True)
    profiles = (abs(np.fft.ifft(change * np.hanning(change.shape[-1]), 800)) ** 2).mean(axis=1)
    ranges = np.arange(800) / 800 * truth.LIGHT / 2 / spacing_hz
    return ranges[np.argmax(profiles * (ranges > 0.1) * (ranges < 4.2), axis=1)]
