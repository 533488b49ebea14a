"""Time stamps that a host gave to packets in bunches, long after the packets came."""

import numpy as np

from isacrange.core.arrays import Array, divide, power
from isacrange.waveform.doppler import over_speeds

_BUNCHED = 0.25  # the usual step between stamps, over the mean step
SURE_NATS = 10.0


def spread_out(stamps_s: Array, mean_step_s: float) -> Array | None:
    """The times if each bunch came evenly since the one before. None where the stamps are not in bunches."""
    steps_s = np.diff(stamps_s)
    if np.median(steps_s) > _BUNCHED * mean_step_s:
        return None
    ends = np.r_[np.flatnonzero(steps_s > mean_step_s), len(steps_s)]
    before_s = stamps_s[ends[0]] - (ends[0] + 1) * mean_step_s
    return np.interp(np.arange(len(stamps_s)), np.r_[-1, ends], np.r_[before_s, stamps_s[ends]])


def nats_for(times_s: Array, stamps_s: Array, packets: Array) -> float:
    """By how much the strongest change in the packets is more like one Doppler shift at these times than at the stamps.

    Packets may truly come in bunches. The channel then hardly changes within one, and jumps between them.
    """
    changing = (packets - packets.mean(axis=0)).reshape(len(packets), -1)
    series = changing @ changing[power(changing).sum(axis=1).argmax()].conj()
    for _ in range(4):  # towards the first singular vector
        series = changing @ (changing.conj().T @ divide(series, abs(series).max()))
    span_s = float(np.ptp(times_s))

    def unexplained(times: Array) -> float:
        places = (times - times.mean()) / span_s
        matched, means = power(over_speeds(np.c_[series, np.ones(len(times))], places, len(times), fine=8)).T
        explained = matched / np.maximum(len(times) - means / len(times), 0.01 * len(times))
        return max(1 - float(divide(explained.max(), power(series).sum())), 1e-3)

    return len(packets) * float(np.log(unexplained(stamps_s) / unexplained(times_s)))
