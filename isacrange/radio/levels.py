"""Keeping the signal inside the converter, by the receive gain."""

import numpy as np

from isacrange.core.arrays import Array, decibels
from isacrange.radio.plan import Plan
from isacrange.radio.pluto import ADC_FULL_SCALE, Pluto
from isacrange.waveform.ofdm import transmit_scale

_FIRST_GAIN_DB = 30
_PEAK_AIM_DB = -7.0
_PROBE_S = 0.02  # meets a packet on a band that is busy a twentieth of the time


def path_db(level: float, plan: Plan, tx_gain_db: float, rx_gain_db: float) -> float:
    """A lock's level as the gain from the transmit port to the receive port, by the nominal gains."""
    gains_db = tx_gain_db + rx_gain_db + plan.tuning.filter_gain_db
    return float(decibels((level / ADC_FULL_SCALE / transmit_scale(plan.numerology)) ** 2)) - gains_db


def _peak(block: Array) -> float:
    rails = block.view(np.float32)
    return float(max(rails.max(initial=0), -rails.min(initial=0)))


def is_clipped(block: Array) -> bool:
    return _peak(block) >= ADC_FULL_SCALE - 1


def set_rx_gain(radio: Pluto, plan: Plan) -> None:
    """The profile's gain, or else one that brings the peaks near the aim.

    The gain then holds, since a change would step the level and the phase.
    """
    stated = plan.profile.rx_gain_db
    (least, most) = plan.tuning.rx_gain_limits_db
    gain = _FIRST_GAIN_DB
    count = 2 * round(_PROBE_S * plan.numerology.sample_rate_hz / 2)
    radio.set_rx_gain(gain if stated is None else stated)
    for _ in range(8 if stated is None else 0):
        block = radio.receive(count)
        if block.shape[-1] < count // 4:
            continue
        room = _PEAK_AIM_DB - 20 * np.log10(max(_peak(block), 1) / ADC_FULL_SCALE)
        wanted = int(np.clip(gain + (-20 if is_clipped(block) else round(room)), least, most))
        if abs(wanted - gain) <= 1:
            return
        most = gain - 1 if wanted < gain else most  # what was too loud once, as a packet can be, will be again
        gain = wanted
        radio.set_rx_gain(gain)
