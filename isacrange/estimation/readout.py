"""Reading detected echoes off a filter's response, with the matrix pencil."""

import math
from dataclasses import replace

import numpy as np

from isacrange.arrays import Array, divide, wrapped
from isacrange.estimation.fitting import Fit, fit_amplitudes, refine
from isacrange.estimation.model import Echoes, Observation
from isacrange.estimation.pencil import lag_window, pencil, profile_bins
from isacrange.estimation.screening import Group
from isacrange.estimation.thresholds import noise
from isacrange.filters import FILTERS
from isacrange.filters.base import FilterSettings
from isacrange.filters.frame import FilteredFrame

_MARGIN_BINS = 16


def read_group(frame: FilteredFrame, band: slice, fit: Fit, group: Group, *, polish: bool) -> Group:
    """A resolved, static group as the pencil finds it on the bins around it, with every other echo taken out."""
    n, own = fit.observation.subcarriers, group.targets
    everything, mine = fit.echoes.amplitude @ fit.atoms, own.amplitude @ fit.atoms[group.members]
    response, gain, weights = _cleaned(frame, band, fit, everything - mine, own.delay)
    delay = wrapped(own.delay, n, own.delay[0])
    lags = lag_window(delay.min() - min(_MARGIN_BINS, n // 3), delay.max() + min(_MARGIN_BINS, n // 3), n)
    if 2 * len(own) > len(lags):
        return group
    # The filter's gain is known, so its holes and payload sidelobes can be filled in from the detection's model.
    found = Echoes.at(pencil(profile_bins(response + (1 - gain) * mine, lags), lags, n, len(own)))
    observation = Observation.of(weights * gain * response, weights * gain**2)
    read = refine(observation, found) if polish else fit_amplitudes(observation, found)
    if polish:  # near the noise a pencil can miss what the detection holds
        read = min(read, refine(observation, own), key=lambda candidate: candidate.cost)
    order = np.argsort(read.echoes.delay % n)[np.argsort(np.argsort(own.delay % n))]
    spread = read.spreads()[0][order] * math.sqrt(noise(fit)[0])
    return replace(group, targets=read.echoes[order], delay_std=np.maximum(group.delay_std, spread))


def _cleaned(frame: FilteredFrame, band: slice, fit: Fit, others: Array, delays: Array) -> tuple[Array, Array, Array]:
    """The response that the filter would have given without `others`, its gain, and its inverse noise gain."""
    chosen = FILTERS.get(frame.method)
    if chosen and chosen.from_sums:
        b, p = fit.observation.sums.b[0], fit.observation.sums.p[0]
        reach = math.ceil(((delays + 1) % len(p)).max())
        return chosen.from_sums(b - p * others, p, FilterSettings(reach)), 1.0 * (p > 0), p
    gain = frame.gain[band].astype(float)
    return frame.response[band] - gain * others, gain, divide(1.0, frame.noise_gain[band].astype(float))
