"""Choosing among rival descriptions of a still scene.

A search can end in more than one way. A stretch of floor may be a row of points, a cluster of points may be one echo
with a skirt, and on an uneven grid an echo may be another's alias. The description that takes the fewest nats wins.
"""

from dataclasses import replace

import numpy as np

from isacrange.arrays import hann, power, steering, wrapped
from isacrange.estimation.echoes import Echoes, apart, chains
from isacrange.estimation.fitting import refine
from isacrange.estimation.floor import HIGHEST_SKIRT, WIDE_BINS, Floor, Response
from isacrange.estimation.search import BLUR_BINS, LINK_BINS, LONGEST_ROW, Search
from isacrange.estimation.still import StillFit
from isacrange.estimation.thresholds import threshold

EARLY_BINS = 0.15
"""An echo this far before zero delay is not there through noise or through a radio's own group delay."""
_SKIRT_PRICE = 12.0  # nats; in 400 rows of true points a bin or more apart, chance gave a skirt at most 10
_SPURS = 1e-6  # the microstrip sweeps show their analyser's calibration errors from 60 dB under the strongest echo
_LONG_SWEEP = 2048


def find_still(response: Response, pfa: float, bins: float, hint: StillFit | None = None) -> StillFit:
    """All echoes that stand out of their floor, on the whole delay axis. Any `bins` hold a false one with chance `pfa`.

    `hint` is the frame before. Where that had a floor, its choice among the rivals is kept, to save time.
    """
    everywhere = np.ones(2 * response.n, bool)
    search = Search(response, pfa, bins, WIDE_BINS * everywhere, everywhere)
    if hint and hint.floor.ratio.any() and hint.response.n == response.n and (fit := _continued(search, hint)):
        return fit
    fit, period = _shortened(search) or _describe(search), alias_bins(response)
    if period is None or (wrapped(fit.echoes.delay, response.n, response.n / 2 - 1) < period - 1).all():
        return fit
    # Noise or a neighbour can lift an alias over the echo itself, so the nearest repeat gets a search of its own.
    near = _describe(replace(search, allowed=(response.half_bins + 1) % response.n < period))
    return near if near.total_length() < fit.total_length() + threshold(pfa, bins) else fit


def alias_bins(response: Response) -> float | None:
    """The least distance at which an uneven grid repeats an echo within 6 dB, or None."""
    size = abs(response.kernel[: response.n + 2]) / response.weight
    lobes = (size[1:-1] > 0.5) & (size[1:-1] >= size[:-2]) & (size[1:-1] >= size[2:])
    return float(lobes.argmax() + 1) / 2 if lobes.any() else None


def _empty(search: Search) -> StillFit:
    return StillFit(Floor(search.response), Echoes.at([]))


def _with_spurs(search: Search) -> Search:
    """One symbol has no measure of its noise. Unless it proves perfect, it is trusted down to an analyser's spurs."""
    response = search.response
    return (
        search
        if response.freedom
        else replace(search, response=replace(response, least=max(_SPURS * response.energy, response.least)))
    )


def _continued(search: Search, hint: StillFit) -> StillFit | None:
    """The search from the last frame's result, if its strongest echo is still where it was."""
    first = search.peaks(_empty(search))[:1]
    if not (len(first) and len(hint.echoes)) or apart(hint.echoes.delay, first.delay, search.response.n).min() > 0.1:
        return None
    search = replace(_with_spurs(search), skirted=hint.skirt.height > 0)
    floor = Floor(search.response, hint.floor.ratio, hint.floor.noise, hint.floor.skirts)
    return search.finish(refine(StillFit(floor, Echoes.at(hint.echoes.delay), hint.skirt), patience=0.1))


def _shortened(search: Search) -> StillFit | None:
    """The search of a long sweep whose echoes lie close together, done on sums of neighbouring subcarriers.

    Such sums keep each echo's delay and the noise's level. The full sweep then only has to confirm the result.
    """
    response, careful = search.response, _with_spurs(search)
    if response.freedom or response.least or response.n < _LONG_SWEEP or response.cells < response.n:
        return None
    empty = _empty(careful)
    centre = empty.profile.argmax() / 2
    loud = response.half_bins[empty.profile > threshold(search.pfa, response.n) * careful.noise(empty)]
    step = int(response.n / max(4 * apart(loud, centre, response.n).max(initial=0), 256))
    if step < 2:
        return None
    size = response.n // step
    b, p = (
        each[: size * step].reshape(size, step).sum(1)
        for each in (response.b * steering(-centre, response.n), response.p)
    )
    everywhere = np.ones(2 * size, bool)
    short = _describe(
        Search(Response(b, p, origin=-centre), search.pfa, search.bins, WIDE_BINS * everywhere, everywhere)
    )
    start = Echoes.at(centre + wrapped(short.echoes.delay, size) * response.n / (size * step))
    if not short.floor.ratio.any():
        return search.finish(StillFit(Floor(response), start))
    careful = replace(careful, skirted=short.skirt.height > 0)
    return careful.with_new_floor(refine(careful.with_new_floor(empty.moved(start)), steps=3))


def _describe(search: Search) -> StillFit:
    """The shorter of two descriptions: with perfect echoes, and with a skirt around each."""
    response, careful = search.response, _with_spurs(search)
    sharp = None if response.rings else _sharp(careful, _empty(careful))
    if sharp and sharp.variance <= careful.response.least_variance > response.least_variance:
        start = search.with_new_floor(StillFit(Floor(response), sharp.echoes))
        sharp = None if start.floor.ratio.any() else _sharp(search, start)
    if sharp is None:
        return _skirted(careful)
    if not len(sharp.echoes):
        return sharp
    evidence = sharp.evidence() / sharp.at_echoes(search.bars(sharp))
    row = next(each for each in chains(sharp.echoes.delay, response.n, LINK_BINS) if evidence.argmax() in each)
    # Points that only draw a skirt tail off into some that barely pass, whereas true ones stop abruptly.
    tails_off = evidence[row].min() < 30 and sharp.at_echoes(sharp.floor.ratio)[row].max() < 1
    vague = (sharp.certainty() / sharp.variance)[row].min() < 4  # an amplitude that is not known within a half
    if len(row) < 2 or not (tails_off or vague or _early(sharp)):
        return sharp
    rival = _skirted(search)
    # A sweep is always a real instrument's, so it is likelier to have a skirt.
    price = _SKIRT_PRICE if response.freedom else -np.inf if vague else _SKIRT_PRICE / 2
    return rival if _length(rival) + price < _length(sharp) else sharp


def _early(fit: StillFit) -> int:
    """How many echoes come just before a path at zero delay."""
    delay = wrapped(fit.echoes.delay - fit.response.origin, fit.response.n)
    return int(np.count_nonzero((delay < -EARLY_BINS) & (delay > -2 * LINK_BINS)) * (abs(delay) < 1).any())


def _length(fit: StillFit) -> float:
    """Nothing arrives before the direct path. One early echo may be that path, if a later one pulled the lock."""
    return fit.total_length() + (0, 2 * _SKIRT_PRICE, 1e6)[min(_early(fit), 2)]


def _sharp(search: Search, start: StillFit) -> StillFit | None:
    """The description with perfect echoes, or None if they crowd."""
    response, (fit, crowd) = search.response, search.settle(start)
    if crowd is not None:
        return None
    fit = search.resolve(fit)
    repeats = response.scatter / response.freedom if response.freedom else np.inf
    if response.n <= 8 * WIDE_BINS and 0 < 3 * repeats < fit.variance:
        # Echoes can fill a short profile and leave no quiet part. Repeated symbols show the noise all the same.
        fuller = replace(search, reach=0 * search.reach, most_noise=repeats)
        trial, crowd = fuller.settle(StillFit(Floor(response), fit.echoes))
        if crowd is None and trial.variance < 2 * repeats:
            return trial
    return fit


def _skirted(search: Search) -> StillFit:
    """A skirt learnt around one echo can swallow its neighbours, and one learnt around many can stay too low."""
    search, n = replace(search, skirted=True), search.response.n
    many = _empty(search)
    lone = search.finish(refine(many.moved(search.peaks(many)[:1]), patience=0.1))
    for _ in range(4):
        many = many.moved(many.echoes + search.peaks(many)[:LONGEST_ROW])
        size, close = power(many.echoes.amplitude), apart(many.echoes.delay[:, None], many.echoes.delay, n) < BLUR_BINS
        many = refine(many.moved(many.echoes[~np.tril(close, -1).any(1) & (size > size.max(initial=0) / 100)]), steps=2)
    if not (apart(many.echoes.delay[:, None], lone.echoes.delay, n) < 0.5).any(axis=1).all():
        lone = min(lone, search.finish(many), key=_length)
    return _with_distinct_peaks(search, search.resolve(lone))


def _with_distinct_peaks(search: Search, fit: StillFit) -> StillFit:
    """A skirt hides what is weak, but it cannot raise a peak of its own higher than itself: such a peak is an echo."""
    response, taper = search.response, hann(search.response.n)
    channel = fit.echoes.amplitude @ fit.atoms + fit.smooth + fit.left * (response.n / response.weight)
    profile = power(np.fft.ifft(channel * taper, 4 * response.n, norm="forward") / taper.sum()) * response.weight
    least = np.maximum((search.bars(fit) * (1 + fit.clutter_ratio())).repeat(2), HIGHEST_SKIRT * profile.max())
    peaks = np.flatnonzero((profile > least) & (profile >= np.roll(profile, 1)) & (profile > np.roll(profile, -1))) / 4
    peaks = peaks[(apart(peaks[:, None], fit.echoes.delay, response.n) > 1.5).all(axis=1)]
    return refine(fit.moved(fit.echoes + Echoes.at(peaks)), steps=3) if len(peaks) else fit
