"""A lamp's tube reflects more and less with the mains. That gives two equal lines in Doppler, where a mover has one."""

import numpy as np

from isacrange.arrays import Array, divide, power, steering
from isacrange.estimation.view import View

_LAMPS_HZ = np.array([50.0, 60.0, 100.0, 120.0, 200.0, 240.0, 300.0, 360.0])
_MAINS_ERROR = 0.004
_WIDEST_BINS = 0.25
_MIRRORED = 0.6  # of the line's own amplitude; noise gives that to under 1 in 100 movers at the threshold


def is_flicker(view: View, delay: float, speed_mps: float, speed_std_mps: float) -> bool:
    """Whether a line lies at a lamp's rate or an alias of it, and has a twin at the opposite Doppler shift."""
    sampling, times_s = view.cube.sampling, view.times_s
    shares = sampling.in_time / sampling.in_time.sum()
    hertz, bin_hz = abs(speed_mps * view.hertz_per_mps), abs(view.scale.mps * view.hertz_per_mps)

    def likeness(apart_hz: Array | float) -> Array:
        return abs(np.exp(2j * np.pi * np.multiply.outer(apart_hz, times_s)) @ shares)

    unsure_hz = 4 * abs(speed_std_mps * view.hertz_per_mps) + _MAINS_ERROR * _LAMPS_HZ
    least = np.sinc(np.minimum(unsure_hz / bin_hz, _WIDEST_BINS))
    at_lamps = np.maximum(likeness(hertz - _LAMPS_HZ), likeness(hertz + _LAMPS_HZ)) >= least
    if not at_lamps.any():
        return False
    waves = np.exp(2j * np.pi * np.outer(times_s, [hertz, -hertz]))
    waves -= shares @ waves
    if abs(shares @ waves[:, 0] ** 2) > _MIRRORED / 2 * (shares @ power(waves[:, 0])):
        return False  # these times do not tell a line from its twin
    b, p = view.cube.b.reshape(-1, *sampling.p.shape), sampling.p
    changing = (b - p * divide(b.sum(axis=1, keepdims=True), p.sum(axis=0))) @ steering(-delay, sampling.n)
    lines = changing @ waves
    return bool(abs(np.vdot(lines[:, 0], lines[:, 1])) > _MIRRORED * power(lines).sum(axis=0).max())
