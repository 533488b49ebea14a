"""A radio's own frequency response, from a recording in which one path dominates.

In the logarithm of the channel, the radio is a ripple in magnitude and a smooth curve in phase, whereas another
echo ripples both alike. So echoes are fitted to the phase alone, where the filters' ringing cannot pass for one.
"""

import numpy as np

from isacrange.core.arrays import Array, centred, divide, hann, power, steering, wrapped
from isacrange.core.instruments import Instrument
from isacrange.estimation.detection.scan import Limits
from isacrange.estimation.detection.still import find_still
from isacrange.estimation.model.cube import Cube, Sampling
from isacrange.waveform.timing import nearest_peak

_SMOOTH_DEGREE = 9
NEAREST_ECHO_BINS = 6.0  # nearer ones cannot be told from the smooth curve, and stay in the response


def _candidates(channel: Array, p: Array, logarithm: Array) -> tuple[Array, Array]:
    """The delays and gains of the other echoes of a channel whose strongest path is at zero delay, with a gain of 1."""
    n = len(p)
    used = p > 0
    cube = Cube(
        (channel * p)[None, None, None], Sampling.of_tones(p), least_noise=1e-13 * float(p @ power(channel)) / n
    )
    delay = wrapped(find_still(cube, Limits(0, n), 1e-3, Instrument()).fit.echoes.ranges, n)
    delay = delay[abs(delay) > NEAREST_ECHO_BINS]
    smooth = np.polynomial.Legendre.fit(centred(n)[used], logarithm[used], _SMOOTH_DEGREE)(centred(n))
    rough = (logarithm - smooth) * used * hann(n) / hann(n).sum()
    here, mirrored = (steering(sign * delay, n).conj() @ rough for sign in (1, -1))
    alone = abs(here) > 2 * abs(mirrored)  # ripple's echoes come in pairs, one on each side
    return delay[alone], here[alone]


def _other_paths(delays: Array, gains: Array, phase: Array, used: Array) -> Array:
    """1 + Σ echoes, refitted so that its phase and a smooth curve together explain `phase`."""
    from scipy.optimize import least_squares

    n = len(phase)
    taper = hann(len(phase)) * used
    smooth = np.linalg.qr(np.polynomial.legendre.legvander(2 * centred(n), _SMOOTH_DEGREE) * taper[:, None])[0]

    def paths(values: Array) -> Array:
        delay, real, imag = values.reshape(3, -1)
        return 1 + (real + 1j * imag) @ steering(delay, n)

    def misfit(values: Array) -> Array:
        residual = (phase - np.angle(paths(values))) * taper
        return residual - smooth @ (smooth.T @ residual)

    start = np.concatenate([delays, gains.real, gains.imag])
    return paths(least_squares(misfit, start, x_scale="jac", gtol=None, max_nfev=30).x if len(delays) else start)


def radio_response(b: Array, p: Array) -> Array:
    """The response at zero delay and unit mean gain, from the sums over an occupied band; 0 in its holes."""
    n = len(p)
    used = p > 0
    channel = divide(b, p)
    frequency = centred(n)
    strongest = np.fft.fftfreq(16 * n, 1 / n)[np.argmax(abs(np.fft.ifft(channel * hann(n), 16 * n)))]
    channel = channel * steering(-strongest, n)
    phase = np.zeros(n)
    phase[used] = np.unwrap(np.angle(channel[used]))
    echoes = _candidates(channel, p, np.log(np.where(used, abs(channel), 1)) + 1j * phase)
    response = channel / _other_paths(*echoes, phase, used)
    # Put the response's own peak at zero delay and phase, by the rule that frames are locked with.
    delay, peak = nearest_peak(hann(n) * response, 2 * np.pi * frequency, 0.0)
    return response * steering(-delay, n) * (hann(n)[used].sum() / peak)


def smoothed(responses: Array, reach_bins: float) -> Array:
    """Responses of shape (..., N) without their noise, and without what lies beyond about half of `reach_bins`."""
    rows = responses.reshape(-1, responses.shape[-1])
    degree = int(np.clip(1.5 * reach_bins, 4, 28))
    used = np.flatnonzero(rows[0])
    basis = np.linalg.qr(np.polynomial.legendre.legvander(2 * (used - used[0]) / np.ptp(used) - 1, degree))[0]
    found = np.zeros_like(rows)
    found[:, used] = rows[:, used] @ basis @ basis.T
    return found.reshape(responses.shape)
