"""A lamp's tube reflects more and less with the mains. That gives two equal lines in Doppler, where a mover has one."""

import numpy as np

from isacrange.core.arrays import Array, divide, hann, power, steering
from isacrange.estimation.view import View

_LAMPS_HZ = (50, 60, 100, 120, 200, 240, 300, 360)
_MAINS_ERROR = 0.004
_ROUGHEST = 0.08  # a rate that is known less well than this would always lie near some lamp's
_WIDEST_BINS = 0.25
_MIRRORED = 0.6  # of the line's own amplitude
_AROUND_BINS = np.linspace(-0.6, 0.6, 49)


def is_flicker(view: View, delay: float, speed: float, deviation: float) -> bool:
    """Whether a line lies at a lamp's rate or an alias of it, and has a twin at the opposite Doppler shift.

    Its `delay`, its `speed` and the `deviation` of that are in bins.
    """
    bin_hz = abs(view.scale.mps * view.hertz_per_mps)
    if not _is_at_a_lamps_rate(abs(speed) * bin_hz, deviation * bin_hz, bin_hz, view.blocks_hz):
        return False
    return _has_twin(view, delay, speed, deviation, view.times_s * bin_hz)


def _is_at_a_lamps_rate(hertz: float, deviation_hz: float, bin_hz: float, sampled_hz: float) -> bool:
    """Where the times are slower than a lamp, the aliases of its rates lie everywhere, and mean nothing."""
    for lamp_hz in _LAMPS_HZ:
        unsure_hz = 4 * deviation_hz + _MAINS_ERROR * lamp_hz
        apart_hz = abs(hertz - min(lamp_hz, sampled_hz - lamp_hz))
        if lamp_hz < sampled_hz and unsure_hz < _ROUGHEST * hertz and apart_hz < min(unsure_hz, _WIDEST_BINS * bin_hz):
            return True
    return False


def _has_twin(view: View, delay: float, speed: float, deviation: float, times: Array) -> bool:
    """A twin peaks at just the same range and rate, and comes from the same direction. A passing mover does not."""
    sampling = view.cube.sampling
    shares = sampling.in_time / sampling.in_time.sum()
    waves = np.exp(2j * np.pi * np.outer(times, speed + _AROUND_BINS))
    waves -= shares @ waves
    own = waves[:, len(_AROUND_BINS) // 2]
    if abs(shares @ own**2) > _MIRRORED / 2 * (shares @ power(own)):
        return False  # these times do not tell a line from its twin
    b = view.cube.b.reshape(-1, *sampling.p.shape)
    p = sampling.p
    changing = b - p * divide(b.sum(axis=1, keepdims=True), p.sum(axis=0))
    near = changing @ (steering(-delay - _AROUND_BINS, sampling.n) * hann(sampling.n)).T.astype(np.complex64)
    maps = [each.T @ near for each in (waves, waves.conj())]
    peaks = [np.unravel_index(power(each).sum(axis=0).argmax(), each.shape[1:]) for each in maps]
    speeds_apart, ranges_apart = abs(_AROUND_BINS[list(peaks[0])] - _AROUND_BINS[list(peaks[1])])
    if speeds_apart > 0.03 + 5 * deviation or ranges_apart > 0.05 + 8 * deviation:
        return False
    line, twin = (each[:, *peaks[0]] for each in maps)
    return bool(abs(np.vdot(line, twin)) > _MIRRORED * max(power(line).sum(), power(twin).sum()))
