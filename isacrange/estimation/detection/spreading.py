"""Measuring each region's spread, on what a fit's echoes leave."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isacrange.core.arrays import Array, power, steering
from isacrange.estimation.covariance.columns import Columns
from isacrange.estimation.covariance.parts import CANCELLER, split_in_time
from isacrange.estimation.covariance.spread import Spread
from isacrange.estimation.covariance.spread_shape import Axis, Cores, Shape, likeliest
from isacrange.estimation.covariance.whitening import Covariance
from isacrange.estimation.detection import ripple
from isacrange.estimation.detection.neighbours import main_lobe, offsets
from isacrange.estimation.detection.regions import Region, regions_of
from isacrange.estimation.detection.shade import DISTINCT
from isacrange.estimation.model.cube import SPEED, Echoes, Sampling
from isacrange.estimation.model.fit import SPREAD_PRICE, Fit
from isacrange.waveform.doppler import speed_grid

_SCANNED_BINS = 3.0  # beyond its box, a spread still takes something from a scan
_BESIDE_BINS = np.array([0, -0.25, 0.25])  # the places that each echo adds to the grid
_HIGHEST_STEP = 2.0  # of an echo's power
_HIGHEST_WEAK_STEP = 0.3  # for one in another's shade
_LEAST_LEVEL = 0.15  # of the noise; a weaker column is left out
_SAME_BINS = 0.05
_SAME_FLOOR = 2.0
_MOST_COLUMNS = 600
_WORK = 200  # passes for each measurement, and half a pass more for each column


def with_spreads(fit: Fit, peaks: Echoes | None = None, boxes: Sequence[Array] = (), *, rippled: bool = False) -> Fit:
    """The fit with its spreads measured again where they are out of date, and widened to cover any `peaks` and `boxes`.

    `rippled` says that the instrument is known to have ripple.
    """
    covariance = fit.covariance
    sampling = fit.cube.sampling
    if not (covariance.spreads or peaks or boxes):
        return fit
    plain = covariance.with_spreads(())
    if not len(fit.echoes):
        return fit.over(plain)
    regions = regions_of(fit, peaks or fit.echoes[:0], boxes)
    current = [_current(fit, region) for region in regions]
    if all(current) and len(current) == len(covariance.each_spread):
        return fit
    left = fit.atoms.residual(fit.echoes.gains, covariance.noise)
    old = list(zip(covariance.each_spread, fit.spread_gains, strict=True))
    if covariance.spreads:
        covariance.spreads.columns.subtract(left, fit.whitened.spread_gains, sampling)
    spreads: list[Spread] = []
    noise = covariance.noise
    for region, spread in zip(regions, current, strict=True):
        heights = ripple.shown_by(fit, spreads, rippled=rippled)
        if spread and (heights is None or current[0]):
            spreads.append(spread)
            continue
        taken = [old[index] for index in region.before if index < len(old)]
        spread, shape, gains = _measured(fit, plain, left, region, taken, heights)
        shows_ripple = bool(taken) and rippled and spread.stands_still and region is regions[0]
        is_needed = shape.nats > SPREAD_PRICE or spread.inherited or shows_ripple
        if not (is_needed and spread.kept.any()):
            continue
        spreads.append(spread)
        noise = min(noise, shape.noise)
        if not taken and region is not regions[-1]:
            Columns([spread]).subtract(left, gains, sampling)
    return fit.over(replace(plain, noise=noise).with_spreads(spreads))


def _current(fit: Fit, region: Region) -> Spread | None:
    """The region's spread, if it was measured round the same echoes, and over about the present noise."""
    spreads = fit.covariance.each_spread
    if region.has_peaks or len(region.before) != 1 or region.before[0] >= len(spreads):
        return None
    spread = spreads[region.before[0]]
    echoes = fit.echoes[region.members]
    if len(echoes) != len(spread.cores) or spread.floor > _SAME_FLOOR * fit.covariance.noise:
        return None
    moves = fit.cube.sampling.apart(echoes.parameters, spread.cores)[..., SPEED:].max(axis=2).min(axis=1)
    return spread if moves.max() < _SAME_BINS else None


def _measured(
    fit: Fit, plain: Covariance, left: Array, region: Region, taken: list[tuple[Spread, Array]], heights: Array | None
) -> tuple[Spread, Shape, Array]:
    """The spread, its shape, and its columns' gains. `heights` are those of the ripple that it inherits.

    `left` is what all echoes and spreads leave. Of those spreads, the ones that are `taken` lay in this region.
    """
    sampling = fit.cube.sampling
    echoes = fit.echoes[region.members]
    origin = echoes.parameters[0, SPEED:]
    places = origin + offsets(sampling, echoes.parameters[:, SPEED:], origin)
    ranges = _range_axis(plain, region.box[:, 1], places[:, 1])
    speeds = _speed_axis(plain, region.box[:, 0], places[:, 0], ranges)
    data, least_noise = _coordinates(fit, plain, left, speeds, ranges)
    for spread, gains in taken:
        data += _coordinates_of_spread(spread, gains, speeds, ranges)

    energies, unit_energies = _peak_energies(fit, region.members, speeds, ranges, data)
    leads = _leads(places, energies)
    powers = energies / unit_energies / fit.cube.channels + 1e-300
    highest = powers * np.where(leads, _HIGHEST_STEP, _HIGHEST_WEAK_STEP)
    cores = Cores(fit.atoms.across[region.members], powers, highest, heights)
    shape = likeliest(speeds, ranges, data, cores, least_noise)
    fit.budget.passes -= _WORK + shape.levels.size / 2

    noise = min(shape.noise, plain.noise)
    kept = _kept_columns(shape.levels, noise)
    rows = kept.any(axis=1)
    columns = kept.any(axis=0)
    under_others = _others_at(places, shape) * unit_energies / shape.noise
    spread = Spread(
        box=region.box,
        cores=echoes.parameters,
        powers=powers,
        held=leads | (shape.freedom > 0.5),
        ripple=shape.ripple,
        inherited=heights is not None and ripple.reach(fit, heights, powers.max(), origin[1]) > 0,
        floor=shape.noise,
        freedom=float(shape.freedom.sum()),
        statistics=np.where(leads, energies, energies / (1 + under_others)),
        by_speed=shape.by_speed,
        by_range=shape.by_range,
        passed=shape.passed,
        in_time=(shape.in_time[rows] * _within_blocks(sampling, shape, noise)[:, None]) @ speeds.waves,
        in_tones=shape.in_tones[columns] @ ranges.waves,
        in_ranges=shape.in_tones[columns],
        kept=kept[np.ix_(rows, columns)],
    )
    return spread, shape, shape.gains[:, kept]


def _range_axis(plain: Covariance, ends: Array, echoes: Array) -> Axis:
    sampling = plain.sampling
    cells = _cells(ends, 0.0, 0.5)
    places, cores, active = _places(cells / 2, ends, echoes)
    waves = steering(places, sampling.n)
    weighted = waves * sampling.root
    if len(sampling.times) == 1 and plain.parts:
        weighted = plain.parts[0].solve(weighted)
    return Axis.of(places, cells % (2 * sampling.n), cores, active, waves, weighted * sampling.root)


def _speed_axis(plain: Covariance, ends: Array, echoes: Array, ranges: Axis) -> Axis:
    """The clutter is taken to be alike at all the region's ranges."""
    sampling = plain.sampling
    if len(sampling.times) == 1:
        count = 1 + len(echoes)
        waves = np.ones((count, 1), complex)
        return Axis.of(np.zeros(count), np.zeros(1, int), np.arange(1, count), np.ones(count, bool), waves, waves)
    grid = speed_grid(sampling.speed_bins)
    step = grid[1] - grid[0]
    cells = _cells(ends, grid[0], step)
    places, cores, active = _places(grid[0] + cells * step, ends, echoes)
    waves = np.exp(2j * np.pi * np.outer(places, sampling.times))
    columns = ranges.cells[ranges.active[: len(ranges.cells)]]
    passed = [part.passed[columns % len(part.passed)].mean() for part in plain.parts]
    weighted = np.tensordot([*passed, 1], split_in_time(waves, sampling, len(passed)), 1)
    axis = Axis.of(places, cells % len(grid), cores, active, waves, weighted)
    if CANCELLER not in plain.parts:
        return axis
    # Nothing bounds the basis's mean, which would magnify the rounding errors that the canceller leaves.
    return replace(axis, basis=axis.basis - (axis.basis @ sampling.in_time)[:, None])


def _cells(ends: Array, first: float, step: float) -> Array:
    """The indices of a scan's grid between the `ends`, and somewhat beyond."""
    lowest = np.ceil((ends[0] - _SCANNED_BINS - first) / step)
    highest = (ends[1] + _SCANNED_BINS - first) / step
    return np.arange(lowest, highest).astype(int)


def _places(grid: Array, ends: Array, echoes: Array) -> tuple[Array, Array, Array]:
    """The `places`, `cores` and `active` of an `Axis`."""
    round_echoes = np.add.outer(echoes, _BESIDE_BINS).ravel()
    cores = len(grid) + len(_BESIDE_BINS) * np.arange(len(echoes))
    active = np.r_[(grid >= ends[0]) & (grid <= ends[1]), np.ones(len(round_echoes), bool)]
    return np.r_[grid, round_echoes], cores, active


def _coordinates(fit: Fit, plain: Covariance, left: Array, speeds: Axis, ranges: Axis) -> tuple[Array, float]:
    """The sums `left` along the two axes, and the least that the noise's variance can be."""
    cube = fit.cube
    whitened = plain.whiten(left.copy())
    channels = whitened.residual.reshape(-1, *cube.sampling.p.shape)
    data = speeds.basis.conj() @ (channels @ ranges.basis.conj().T)
    outside = cube.channels * plain.cells - data.size
    if outside <= data.size / 4:
        return data, cube.least_noise
    noise = (whitened.cost - float(power(data).sum())) / outside
    return data, max(min(noise, plain.noise), cube.least_noise)


def _coordinates_of_spread(spread: Spread, gains: Array, speeds: Axis, ranges: Axis) -> Array:
    products = np.zeros((len(gains), *spread.kept.shape), complex)
    products[:, spread.kept] = gains
    in_time = speeds.weighted_basis.conj() @ spread.in_time[0].T
    in_tones = spread.in_tones @ ranges.weighted_basis.conj().T
    return np.asarray(in_time @ products @ in_tones)


def _peak_energies(fit: Fit, members: Array, speeds: Axis, ranges: Axis, data: Array) -> tuple[Array, Array]:
    """Each echo's energy with all of the spread under it, and that of a unit echo on one channel."""
    times = speeds.atoms[speeds.cores]
    tones = ranges.atoms[ranges.cores]
    unit_energies = power(times).sum(1) * power(tones).sum(1)
    beams = fit.beams[members]
    peaks = beams + np.einsum("ki,cij,kj->kc", times.conj(), data, tones.conj()) / unit_energies[:, None]
    in_own_beam = power(np.einsum("kc,kc->k", beams.conj(), peaks)) / (power(beams).sum(1) + 1e-300)
    return in_own_beam * unit_energies, unit_energies


def _leads(places: Array, energies: Array) -> Array:
    """Whether each echo is a peak in its own right: the highest within a bin, and not far under the highest of all."""
    near = abs(places[:, None] - places).max(axis=2) < 1
    is_outdone = (near & (energies > energies[:, None])).any(axis=1)
    return np.asarray((energies >= DISTINCT / 4 * energies.max()) & ~is_outdone)


def _kept_columns(levels: Array, noise: float) -> Array:
    least = _LEAST_LEVEL * noise
    if levels.size > _MOST_COLUMNS:
        least = max(least, np.sort(levels, axis=None)[-_MOST_COLUMNS])
    return levels > least


def _others_at(places: Array, shape: Shape) -> Array:
    """The power under each echo, but for that of its own spread."""
    by_range = shape.by_range.powers.sum(0) - shape.by_range.powers
    in_range = (by_range * main_lobe(shape.by_range.places - places[:, 1:])).sum(1)
    in_speed = main_lobe(shape.by_speed.places - places[:, :1]) @ shape.by_speed.powers.sum(0)
    return np.asarray(in_range * in_speed)


def _within_blocks(sampling: Sampling, shape: Shape, noise: float) -> Array:
    """For each speed: 1, and where it matters the slope and the bend of its phase from one symbol to the next."""
    turns = 2j * np.pi * sampling.symbol * shape.by_speed.places
    orders = np.array([np.ones_like(turns), turns, turns**2 / 2])
    share = shape.by_speed.powers.sum(0) @ power(turns * sampling.sizes[0] / 2)
    energy = share * shape.by_range.powers.sum() * sampling.weight
    if sampling.moments is not None and energy > 0.3 * noise * sampling.cells:  # as for `Atoms.turns_within`
        return orders
    return orders[:1]
