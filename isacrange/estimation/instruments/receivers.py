"""How several receivers differ in gain, phase and delay. The first one is the reference."""

import math
from collections.abc import Sequence

import numpy as np

from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array, centred, divide, power, steering
from isacrange.estimation.earliest import first_path
from isacrange.estimation.instruments.radio_response import radio_response
from isacrange.estimation.scene import Detection
from isacrange.estimation.view import View

_SAME_SHAPE = 0.9
_SAME_PHASE_RAD = 0.6
_LEAKAGE_SPREAD_M = 0.1  # how much farther one antenna's leakage may come than another's


def on_shared_path(b: Array, p: Array) -> Array:
    """Each receiver's response, from sums of shape (antennas, N) whose first path reaches all of them alike."""
    shapes = np.array([radio_response(row, p) for row in b])
    delays, values = (
        zip(*(first_path(row, p) for row in divide(b, p * shapes)), strict=True) if len(b) > 1 else ([0], [1])
    )
    return shapes * np.array(values)[:, None] / values[0] * steering(np.subtract(delays, delays[0]), len(p))


def on_reflector(view: View, found: Sequence[Detection], angle_deg: float, frequency_hz: Array) -> tuple[Array, float]:
    """What is left of the receivers' differences, from a reflector that each has `found` alone in the `view`'s band.

    Returns a factor of shape (..., antennas, N) for `frequency_hz` of shape (..., N), and the deviation of each phase.
    """
    nearer_m = np.subtract(view.grid.across_m, view.grid.across_m[0]) * math.sin(math.radians(angle_deg))
    gains = np.array([each.echoes.gains[0, 0] for each in found])
    ranges_m, deviations_m = np.array([(each.target.range_m, each.target.range_std_m) for each in found]).T
    # A weak reflector tells the delays less well than the leakage did.
    trust = _LEAKAGE_SPREAD_M**2 / (_LEAKAGE_SPREAD_M**2 + deviations_m**2 + deviations_m[0] ** 2)
    late_m = trust * (2 * (ranges_m - ranges_m[0]) / view.grid.range_scale + nearer_m)
    middle_hz = (view.grid.carrier_hz or 0.0) + view.middle_hz
    paths = (nearer_m * middle_hz)[:, None] + late_m[:, None] * (frequency_hz[..., None, :] - middle_hz)
    # An echo's phase is known to π/√3 radians for each bin to which its range is.
    deviation = float(np.sqrt(np.mean(deviations_m**2) / 3)) * np.pi / view.bin_m
    return (gains / gains[0])[:, None] * np.exp(-2j * np.pi * paths / LIGHT_MPS), deviation


def on_sender(view: View, angle_deg: float) -> tuple[Array, float]:
    """Each antenna's phase, from a sender at this angle whose path is at zero delay; and the deviation of each.

    Paths that the band cannot tell from the direct one turn its phase. They also make the antennas differ in the
    shape of their channels, and that difference gives the deviation.
    """
    sums = view.channel.collapsed()
    channels = divide(sums.b, sums.p)[:, 0]
    gains = channels @ (sums.p[0] * np.cos(np.pi * centred(view.n)) ** 2)
    shapes = channels / (gains[:, None] + 1e-300)
    deviation = np.sqrt(power(shapes - shapes.mean(0)).sum() / (len(gains) - 1) / power(shapes.mean(0)).sum())
    ahead = np.array(view.grid.across_m) * math.sin(math.radians(angle_deg)) / view.wavelength_m
    return np.exp(1j * np.angle(gains) - 2j * np.pi * ahead), float(deviation)


def half_turns(now: Array, then: Array) -> Array | None:
    """For two still channels of shape (antennas, N): the sign of each antenna, if they are one channel but for those.

    A path from elsewhere would turn the antennas by other angles, and give each another shape across the band.
    """
    products = now * then.conj()
    spectra = np.fft.fft(products, 16 * now.shape[1])
    matches = spectra[:, abs(spectra).sum(0).argmax()]
    alike = abs(matches) / (np.sqrt(power(now).sum(1) * power(then).sum(1)) + 1e-300)
    turns = np.exp(1j * np.angle(matches * matches[0].conj()))
    signs = np.where(turns.real < 0, -1, 1)
    return signs if alike.min() > _SAME_SHAPE and abs(np.angle(turns * signs)).max() < _SAME_PHASE_RAD else None
