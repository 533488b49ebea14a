"""Reading the ranges of still echoes off a fit, and the zero that they count from."""

from dataclasses import dataclass, replace

import numpy as np

from isacrange.arrays import Array, centred, divide, power, steering, wrapped
from isacrange.estimation.covariance.parts import channel_of
from isacrange.estimation.detection.nomp import LINK_BINS
from isacrange.estimation.detection.still_covariance import ripple_cnr
from isacrange.estimation.model.cube import ALL_ANTENNAS, apart, chains
from isacrange.estimation.model.fit import Fit
from isacrange.estimation.pencil.loewner import pencil_of_echoes
from isacrange.waveform.timing import STRONG_DB, nearest_peak

_NEIGHBOURHOOD_BINS, _MUCH_WEAKER = 8.0, 0.01
PULL_BINS = 0.39
"""√1.5/π: how far noise as strong as an echo moves it."""


@dataclass(frozen=True)
class Reading:
    """Each echo's range and power as they are reported, and the covariance of the ranges, in bins."""

    ranges: Array
    powers: Array
    covariance: Array


def read(fit: Fit, still: Array, noise: Array, *, bare_pencil: bool = False) -> Reading:
    """The fit's own places or, for the echoes that are `still`, those of a matrix pencil that is not refined.

    With ripple, each is read at the peak that it forms with its paired echoes, so an instrument's own delay cancels.
    """
    echoes, count, n = fit.echoes, len(fit.echoes), fit.cube.sampling.n
    ranges, powers, root = echoes.ranges.copy(), echoes.powers, np.sqrt(noise)
    covariance = fit.crb[-count:, -count:] * np.outer(root, root) if count else np.zeros((0, 0))
    if fit.covariance.ripple.height:
        shares, sampling, whitened = divide(ripple_cnr(fit), fit.covariance.cnr), fit.cube.sampling, fit.whitened
        residual = whitened.residual.sum(2).reshape(-1, n)
        clutter = (
            fit.covariance.parts[0].gains(whitened.mean) if fit.covariance.parts else np.zeros((len(residual), 2 * n))
        )
        del whitened  # which may be large
        for index in np.flatnonzero(still).tolist():
            paired = channel_of(clutter * shares[index])
            sums = _beam(fit, index, residual + sampling.in_tones * paired)
            ranges[index] = nearest_peak(sums, 2 * np.pi * centred(n), ranges[index])[0]
            own = np.outer(echoes.gains[index], fit.atoms.across[index]).reshape(-1, 1)
            whole = power(own * steering(echoes.ranges[index], n) + paired)
            powers[index] = (whole @ sampling.in_tones).mean() / sampling.weight
    elif bare_pencil and fit.cube.channels == 1 and not fit.covariance.cnr.any():
        for members in (np.flatnonzero(still)[each] for each in chains(ranges[still], n, LINK_BINS)):
            if (found := pencil_of_echoes(fit, members, len(members))) is not None:
                found = np.sort(wrapped(found, n, ranges[members[0]]))
                if apart(found, ranges[members], n).max() < 0.5:  # near the noise, a pencil can miss an echo
                    ranges[members] = found
    return Reading(ranges, powers, covariance)


def _beam(fit: Fit, index: int, left: Array) -> Array:
    """One echo's sums over the frame with what is `left` on each channel, added over the antennas in phase."""
    sampling, gains = fit.cube.sampling, fit.echoes.gains[index]
    weights = np.outer(gains, fit.atoms.across[index]).ravel()
    size = np.sqrt(power(gains).mean())
    residual = weights.conj() @ left * size / (power(weights).sum() + 1e-300)
    return residual + size * sampling.in_tones * steering(fit.echoes.ranges[index], sampling.n)


def direct_path(fit: Fit, reading: Reading, eligible: Array, *, anywhere: bool = False) -> Array:
    """Each echo's weight in the zero: the leakage, or the earliest strong echo near the lock or `anywhere`."""
    n, weights = fit.cube.sampling.n, (fit.echoes.antenna != ALL_ANTENNAS).astype(float)
    if not weights.any():
        ranges = wrapped(reading.ranges, n)
        near = eligible & (ranges > -LINK_BINS) & (ranges < (n / 4 if anywhere else 1))
        strong = np.flatnonzero(near & (reading.powers > reading.powers[near].max(initial=0) * 10 ** (-STRONG_DB / 10)))
        weights[strong[ranges[strong].argsort()[:1]]] = 1
    return weights / max(weights.sum(), 1)


def with_joining(reading: Reading, fit: Fit, errors: Array) -> Reading:
    """Add how far each of the channel's relative `errors` would move the ranges."""
    if not (len(fit.echoes) and len(errors)):
        return reading
    moves = np.array([fit.moved_by(fit.cube.b * error)[-len(fit.echoes) :] for error in errors.astype(complex)])
    return replace(reading, covariance=reading.covariance + moves.T @ moves)


def with_hidden_echoes(reading: Reading, eligible: Array, subcarriers: int) -> Reading:
    """Where much weaker echoes stand beside one, another like them may stand too close to be seen, and pull it."""
    powers, near = reading.powers, apart(reading.ranges[:, None], reading.ranges, subcarriers) < _NEIGHBOURHOOD_BINS
    shares = divide(powers, powers[:, None]) * (near & eligible & eligible[:, None])
    hidden = np.where(shares < _MUCH_WEAKER, shares, 0).max(axis=1, initial=0)
    return replace(reading, covariance=reading.covariance + np.diag(PULL_BINS**2 * hidden))
