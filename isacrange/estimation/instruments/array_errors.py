"""What a real array's errors do to an angle: its antennas' gains and phases are never quite as calibrated.

A fit explains such errors with further plane waves at the same range and speed. Here those are taken back. What one
plane wave then leaves across the antennas counts as independent noise on each, and gives the angle's error bar.
"""

from dataclasses import replace

import numpy as np

from isacrange.core.arrays import Array, power
from isacrange.estimation.covariance.parts import CANCELLER
from isacrange.estimation.detection.clustering import Cluster
from isacrange.estimation.model.atoms import Atoms
from isacrange.estimation.model.cube import ALL_ANTENNAS, SPEED, Echoes
from isacrange.estimation.model.fit import Fit

_SHARE = 0.25  # phase errors of 27° rms scatter this share of an echo's power to other angles
_SAME_BINS = 0.25  # in range and in speed


def with_array_errors(fit: Fit, clusters: list[Cluster], noise: Array) -> list[Cluster]:
    found = []
    left = sorted(clusters, key=lambda each: -each.power)
    for _ in clusters:
        if not left:
            break
        lead, *left = left
        if fit.echoes.antenna[lead.members[0]] != ALL_ANTENNAS:
            found.append(lead)
            continue
        ghosts = [each for each in left if _is_ghost(fit, each, lead)]
        left = [each for each in left if each not in ghosts]
        members = np.concatenate([each.members for each in (lead, *ghosts)])
        found.append(_as_one_wave(fit, lead, members, float(noise[lead.members[0]].max())))
    return found


def _is_ghost(fit: Fit, cluster: Cluster, lead: Cluster) -> bool:
    gaps = fit.cube.sampling.apart(cluster.parameters[None], lead.parameters[None])[0, 0, SPEED:]
    near = (gaps < np.minimum(_SAME_BINS + 3 * cluster.deviation[SPEED:], 1)).all()
    return bool(near and cluster.power < _SHARE * lead.power and fit.echoes.antenna[cluster.members[0]] == ALL_ANTENNAS)


def _as_one_wave(fit: Fit, lead: Cluster, members: Array, noise: float) -> Cluster:
    """The variance is σ²·(2·Re(DᴴD))⁻¹, for the wave's derivatives D, and the misfit's σ² on each antenna."""
    sampling = fit.cube.sampling
    (gains, weight) = _on_each_antenna(fit, lead, members)
    axes = np.flatnonzero(sampling.positions.any(axis=0))
    parameters = lead.parameters.copy()
    for _ in range(3):
        wave = np.exp(2j * np.pi * sampling.positions @ parameters[:SPEED])
        own = sampling.whitened(wave)
        amplitudes = gains @ own.conj() / power(own).sum()
        slopes = sampling.whitened(2j * np.pi * sampling.positions.T[axes] * wave)
        slopes -= np.outer(slopes @ own.conj(), own) / power(own).sum()
        misfit = gains - np.outer(amplitudes, own)
        inverse = np.linalg.pinv(2 * power(amplitudes).sum() * (slopes.conj() @ slopes.T).real)
        parameters[axes] += np.clip(2 * inverse @ (slopes.conj() @ (amplitudes.conj() @ misfit)).real, -0.3, 0.3)
    freedom = gains.size - len(gains) - len(axes) / 2
    # Two antennas leave only a difference in size, which says nothing of their phases.
    if freedom < 1 or (variance := power(misfit).sum() / freedom) * weight < noise:
        return lead
    deviation = lead.deviation.copy()
    deviation[axes] = np.maximum(deviation[axes], np.sqrt(variance * abs(inverse.diagonal())))
    return replace(
        lead, parameters=parameters if len(members) > len(lead.members) else lead.parameters, deviation=deviation
    )


def _on_each_antenna(fit: Fit, lead: Cluster, members: Array) -> tuple[Array, float]:
    """The gains at the lead's range and speed, of its members and of what the fit leaves; and the weight of each."""
    sampling = fit.cube.sampling
    count = len(fit.cube.sampling.positions)
    cube = replace(fit.cube, sampling=replace(sampling, whitening=None), stretch=(0.0, fit.cube.stretch[1]))
    cancelled = CANCELLER in fit.covariance.parts
    residual = fit.whitened.residual if cancelled else fit.atoms.residual(fit.echoes.gains, fit.covariance.noise)
    passed = 1 - abs(sampling.in_time @ np.exp(2j * np.pi * lead.parameters[SPEED] * sampling.times)) ** 2 * cancelled
    each = replace(Echoes.at([[0, 0, *lead.parameters[SPEED:]]] * count, cube.looks), antenna=np.arange(count))
    weight = sampling.weight * max(passed, 1e-6)
    offsets = fit.echoes.parameters[members, SPEED:] - lead.parameters[SPEED:]
    along = np.exp(2j * np.pi * np.outer(offsets[:, 0], sampling.times)) @ sampling.in_time
    across = np.exp(-2j * np.pi * np.outer(offsets[:, 1], sampling.frequencies)) @ sampling.in_tones / sampling.weight
    drawn = (fit.echoes.gains[members] * (along * across)[:, None]).T @ fit.atoms.across[members]
    return drawn + Atoms(cube, each).match(residual)[:count].T / weight, weight
