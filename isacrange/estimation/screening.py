"""Telling targets from the shape of an imperfect echo.

Ripple and dispersion make the search describe one real echo with a cluster of ideal ones. That describes it well,
which protects its neighbours, but the members are not targets. Such a cluster is reported by its principal peaks.
"""

from dataclasses import dataclass, replace

import numpy as np

from isacrange.arrays import Array, hann, power, steering
from isacrange.estimation.fitting import LINK_BINS, Fit, fit_amplitudes, refine
from isacrange.estimation.model import Echoes, Observation
from isacrange.estimation.search import most_echoes
from isacrange.estimation.thresholds import nearby_levels, noise

_CLOSE_BINS = 0.8
_PRINCIPAL = 10 ** (-13 / 10)  # within a cluster, a peak this far under the strongest is a target in its own right
_FRAGMENT = 10 ** (-20 / 10)
_DECISIVE = 30.0
_STANDS_OUT = 20.0
_OVER_RINGING = 20.0
_SWEEP_RANGE = 10 ** (-50 / 10)  # below this, a dispersive sweep shows its analyser's calibration errors
_MOST_PRINCIPALS = 12


@dataclass(frozen=True)
class Group:
    """A cluster of fitted echoes, and the targets that it stands for."""

    members: Array
    """Indices into the fit's echoes."""
    targets: Echoes
    delay_std: Array
    doppler_std: Array
    resolved: bool
    """Whether the targets are the members themselves."""

    def only(self, keep: Array) -> "Group":
        """The group with just the targets that the mask picks."""
        resolved = self.resolved and bool(keep.all())
        return Group(self.members, self.targets[keep], self.delay_std[keep], self.doppler_std[keep], resolved)


def screen(fit: Fit, level: float, *, two_sided: bool = False) -> list[Group]:
    """Group the fit's echoes and decide what each group means. `level` is the detection threshold.

    With `two_sided`, negative delays are as real as positive ones.
    """
    if not len(fit.echoes):
        return []
    variance = noise(fit)[0]
    nearby = nearby_levels(fit, variance)
    delay_std, doppler_std = (spread * np.sqrt(nearby) for spread in fit.spreads())
    energy = power(fit.echoes.amplitude) * fit.observation.weight
    diffuse = np.zeros(len(energy), bool)
    for members in fit.clusters():
        diffuse[members] = _is_diffuse(fit, members, nearby / variance, delay_std, level * variance)
    clusters = fit.clusters(diffuse)
    outlines = [
        _outline(fit, members, level * variance, doppler_std) if diffuse[members[0]] else None for members in clusters
    ]
    deformation = _deformation(fit, clusters, outlines)
    credible = (energy > 0.5 * level * nearby) & ~_fragments(fit, energy)
    groups = []
    for members, outline in zip(clusters, outlines, strict=True):
        if not outline and deformation and len(members) > 1:
            simpler = _outline(fit, members, level * variance, doppler_std)
            outline = simpler if simpler[1] < 4 * deformation else None
        whole = Group(members, fit.echoes[members], delay_std[members], doppler_std[members], True)
        groups.append(outline[0] if outline else whole.only(credible[members]))
    return _without_ripple(groups, fit.observation) if deformation and not two_sided else groups


def _deformation(fit: Fit, clusters: list[Array], outlines: list[tuple[Group, float] | None]) -> float:
    """The share of an echo's energy that is shape. All pass the same filters, so the strongest speaks for them.

    A diffuse cluster elsewhere is only dense clutter, unless this is a sweep.
    """
    misfits = [outline[1] if outline else 0.0 for outline in outlines]
    if fit.observation.is_sweep or not any(misfits):
        return max(misfits)
    return misfits[np.argmax([fit.observation.cost(fit.observation.predict(fit.echoes[each])) for each in clusters])]


def _without_ripple(groups: list[Group], observation: Observation) -> list[Group]:
    """Ripple rings on both sides of the strongest echo, and nothing real arrives at a negative delay.

    So what is seen there is no target, and sets the level that a target as far away on the late side must pass.
    """
    found, n = sum((group.targets for group in groups), Echoes.at([])), observation.subcarriers
    if not len(found):
        return groups
    height = power(found.amplitude)
    centre = found.delay[height.argmax()]
    ringing = ((found.delay + 1) % n > 0.75 * n) & (height < _FRAGMENT * height.max())
    distance = observation.apart(found.delay[ringing], centre)

    def clear(targets: Echoes) -> Array:
        as_far = distance > 0.5 * observation.apart(targets.delay[:, None], centre)
        ghosts = (height[ringing] * as_far).max(axis=1, initial=0)
        floor = np.maximum(_OVER_RINGING * ghosts, _SWEEP_RANGE * height.max() * observation.is_sweep)
        moving = abs(targets.doppler - found.doppler[height.argmax()]) > 0.5
        return moving | (power(targets.amplitude) > np.minimum(floor, _PRINCIPAL * height.max()))

    return [group.only(clear(group.targets)) for group in groups]


def _is_diffuse(fit: Fit, members: Array, raised: Array, delay_std: Array, detectable: float) -> bool:
    """Whether a cluster looks like an approximation to something else, and not like a few point targets."""
    if len(members) == 1:
        return False
    observation, delay = fit.observation, fit.echoes.delay[members]
    distances = observation.apart(delay[:, None], delay) + np.diag(np.full(len(delay), np.inf))
    gaps = distances.min(axis=1)
    if len(fit.echoes) >= most_echoes(observation) or (raised[members] > 1).any() or gaps.min() < 0.03:
        return True  # the search never reached the noise, or needs two echoes to cancel
    height = power(fit.echoes.amplitude[members])
    lone_peak = (height > _PRINCIPAL * height.max()).sum() == 1
    if gaps.min() < 1.2 and observation.precedes_zero(delay[height < height.max()] if lone_peak else delay):
        return True
    # An approximation tails off into terms that barely pass the threshold, whereas true targets stop abruptly.
    crowded, weakest = int((gaps < _CLOSE_BINS).sum()), fit.evidence()[members].min() / detectable
    if observation.is_sweep:
        return bool((crowded and len(members) > 2) or ((crowded or len(members) > 6) and weakest < 4))
    # In a row of targets a bin apart, the weak ones are placed so loosely that they may seem to crowd.
    roomy = observation.apart(delay[:, None], delay).max() > 0.9 * (len(members) - 1)
    hemmed_in = ((distances < _CLOSE_BINS).sum(axis=1) > 1).any()
    return bool(not roomy and ((hemmed_in and weakest < _DECISIVE) or (gaps < 2 * delay_std[members]).any()))


def _fragments(fit: Fit, energy: Array) -> Array:
    """Weak echoes that crowd round a strong one in Doppler, as they do round a target that accelerates."""
    delay, doppler = fit.echoes.delay, fit.echoes.doppler
    shift = abs(doppler[:, None] - doppler)
    near = (fit.observation.apart(delay[:, None], delay) < 0.5) & (shift > 0.1) & (shift < 4)
    around = near & (energy < _FRAGMENT * energy[:, None])
    return around[around.sum(axis=1) >= 2].any(axis=0)


def _outline(fit: Fit, members: Array, detectable: float, doppler_std: Array) -> tuple[Group, float]:
    """A cluster's principal peaks, at least a bin apart, and the share of its energy that they leave over."""
    observation, cluster = fit.observation, fit.echoes[members]
    lead = members[np.argmin(doppler_std[members])]
    doppler = fit.echoes.doppler[lead]
    b, p = fit.isolated(cluster, doppler), observation.sums.p.sum(0)
    n = len(p)
    # The taper keeps one peak's misfit from pulling the others.
    taper = np.sqrt(hann(n))
    tapered = Observation.of(b * taper, p * taper)
    grid = np.arange(8 * n) / 8
    allowed = observation.apart(grid[:, None], cluster.delay).min(axis=1) < 1
    rough = refine(tapered, Echoes.at([]))
    while len(rough.echoes) < _MOST_PRINCIPALS:
        peak = _next_principal(rough, grid, allowed, detectable)
        if peak is None:
            break
        trial = refine(tapered, rough.echoes + Echoes.at(peak))
        gaps = observation.apart(trial.echoes.delay[:, None], trial.echoes.delay)
        if len(rough.echoes) and observation.precedes_zero(trial.echoes.delay):
            # A split that puts a path before zero delay only draws the shape of the direct path.
            allowed &= observation.apart(grid, 0) > LINK_BINS
        elif (gaps < _CLOSE_BINS).sum() == len(gaps):
            rough = trial
        allowed &= observation.apart(grid, peak) > 1
    found = rough.echoes
    faint = power(found.amplitude) < _FRAGMENT * power(found.amplitude).max(initial=0)
    if faint.any():  # under a far stronger peak, only a steep taper keeps its misfit away
        steep = refine(Observation.of(b * hann(n), p * hann(n)), found).echoes
        found = found[~faint] + steep[faint]
        rough = fit_amplitudes(tapered, found)
    left = b - p * (found.amplitude @ steering(found.delay, n))
    misfit = tapered.cost(rough.residual - fit.isolated(Echoes.at([]), doppler) * taper) / max(
        tapered.cost(tapered.sums.b), 1e-300
    )
    variance = nearby_levels(replace(rough, residual=left[None] * hann(n) * 2), noise(fit)[0])
    targets = replace(found, doppler=np.full(len(found), doppler))
    spread = rough.spreads()[0] * np.sqrt(variance)
    return Group(members, targets, spread, np.full(len(found), doppler_std[lead]), False), misfit


def _next_principal(rough: Fit, grid: Array, allowed: Array, detectable: float) -> float | None:
    """The strongest residual peak that is comparable to the cluster's strongest, or stands clear on both sides."""
    observation, found = rough.observation, rough.echoes
    profile = power(np.fft.ifft(rough.residual[0], len(grid), norm="forward")) / observation.weight**2
    peaks = np.flatnonzero(allowed & (profile >= np.roll(profile, 1)) & (profile > np.roll(profile, -1)))
    side = np.arange(16, 40)
    for index in peaks[np.argsort(-profile[peaks])]:
        height, distance = profile[index], observation.apart(grid[index], found.delay)
        if height * observation.weight * 1.3 < detectable:
            break
        if (distance < 1).any():
            continue
        around = max(profile[(index + side) % len(grid)].mean(), profile[(index - side) % len(grid)].mean())
        comparable = height > _PRINCIPAL * power(found.amplitude).max(initial=0)
        if comparable or (height > _STANDS_OUT * around and (distance > LINK_BINS).all()):
            return float(grid[index])
    return None
