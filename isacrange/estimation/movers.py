"""Finding the moving echoes of one frame: peaks of the range-Doppler map over its floor, refitted together."""

from dataclasses import dataclass, replace

import numpy as np

from isacrange.arrays import Array, power, wrapped
from isacrange.estimation.blocks import Blocks
from isacrange.estimation.bodies import Body
from isacrange.estimation.echoes import Echoes, apart
from isacrange.estimation.fitting import clear_of_sidelobes, refine
from isacrange.estimation.motion import MovingFit
from isacrange.estimation.sway import Sway
from isacrange.estimation.thresholds import allowing_for

FAINT = 5.0
"""Peaks from this height on are kept for `track`. An echo of 11 dB passes in 19 frames of 20."""
_ON_GRID = 0.75  # the half-bin grid shows 0.66 of a peak at worst, and its parabola 0.9
_MAIN_LOBE = 1.15  # a slope or a bend across an echo peaks within this many bins or cycles of it
_SHAPE = 0.2  # more than a car of 0.6 bins leaves of itself
_RIPPLE, _RIPPLE_BINS = 0.005, 3.5  # the twins that 2 dB of ripple give each echo, and how far a radio's lie from it
_ROUNDS = 6  # each takes the peaks within 30 dB of the highest, so this spans all that single precision holds


@dataclass(frozen=True)
class Peaks:
    """Places on the map, with their energies, and those over the floor."""

    echoes: Echoes
    energy: Array
    height: Array


class Map:
    """The residual's energy over Doppler and delay on a half-bin grid, and its floor.

    It covers the `window` of delays, whatever is strong enough elsewhere to show without Doppler, and a sample of
    the rest.
    """

    def __init__(self, fit: MovingFit, window: tuple[float, float]) -> None:
        from scipy import fft

        blocks = self._blocks = fit.blocks
        scale = np.float32(1 / np.sqrt(fit.variance * blocks.weight))
        profiles = fft.ifft(fit.left * scale, 2 * blocks.n, norm="forward")
        pairs = profiles.view(np.float32)
        energy = np.einsum("jk,jk->k", pairs, pairs).reshape(-1, 2).sum(1)
        wanted = energy > np.sort(energy)[blocks.n] * (1 + 6 / blocks.count**0.5)
        wanted[np.arange(int(2 * window[0]) - 3, int(2 * window[1]) + 5) % len(wanted)] = True
        self._searched = wanted | np.roll(wanted, 1) | np.roll(wanted, -1)
        wanted = self._searched | np.roll(self._searched, 1) | np.roll(self._searched, -1)
        wanted[:: max(blocks.n // 64, 1) * 2] = True
        self._columns = np.flatnonzero(wanted)
        # The rows lie between whole half cycles, since no echo survives the projection at Doppler 0.
        self._step = blocks.sums.symbols / blocks.sums.block / (2 * blocks.count)
        self._dopplers = (np.fft.fftfreq(2 * blocks.count, 0.5 / blocks.count) + 0.5) * self._step
        shift = np.exp(-0.5j * np.pi * np.arange(blocks.count) / blocks.count).astype(np.complex64)
        image = power(fft.fft(profiles.T[self._columns] * shift, 2 * blocks.count))
        gains = fit.sway.gains[self._columns]
        taken = blocks.polynomials[: gains.shape[1]] * (shift * blocks.in_time / blocks.weight)
        self._image = image / np.maximum(1 - gains @ power(np.fft.fft(taken, 2 * blocks.count)), 1e-9).astype("f4")
        self._level(fit)

    def _level(self, fit: MovingFit) -> None:
        """An interferer's residue lifts a Doppler, and an unsteady strong echo a delay. Logarithms ignore peaks."""
        logs = np.log(self._image[:, ::2] + np.float32(1e-30)) + np.float32(np.euler_gamma)
        dopplers, delays = logs[self._columns % 2 == 0].mean(0), logs.mean(1)
        middle, count = float(np.sort(delays)[len(delays) // 2]), np.count_nonzero(self._columns % 2 == 0)
        # A logarithm scatters by 1.28. Within four deviations of their mean, the plain variance is the better level.
        common = middle if middle < -5.2 / (count * len(dopplers)) ** 0.5 - 0.1 else 0.0
        common = max(common, np.log(self._blocks.least_variance / fit.variance))
        self.noise, self._variance = float(np.exp(common)) * fit.variance, fit.variance
        self._by_delay = np.full(2 * self._blocks.n, self.noise)
        self._by_doppler, self._by_delay[self._columns] = (
            fit.variance * np.exp(np.where((values >= 16) & (means > common + 5.2 / values**0.5), means, common))
            for means, values in ((dopplers, count), (delays, len(dopplers)))
        )

    def floor(self, echoes: Echoes) -> Array:
        """The noise variance at these places."""
        row = np.rint((echoes.doppler / self._step - 0.5) / 2).astype(int) % len(self._by_doppler)
        return np.maximum(
            self._by_doppler[row], self._by_delay[np.rint(2 * echoes.delay).astype(int) % len(self._by_delay)]
        )

    def peaks(self, least: float) -> Peaks:
        """The local maxima that stand `least` times over the floor, the strongest first."""
        image, n = self._image, self._blocks.n
        row, column = np.divmod(np.flatnonzero(image > _ON_GRID * least * self.noise / self._variance), image.shape[1])
        around = np.arange(-1, 2)
        patch = image[
            (row[:, None, None] + around[:, None]) % len(image), (column[:, None, None] + around) % image.shape[1]
        ]
        keep = (patch[:, 1, 1] >= patch.max(axis=(1, 2))) & self._searched[self._columns[row]]
        size = np.sqrt(patch[keep].astype(float))
        top, before, after = size[:, 1, 1], size[:, [0, 1], [1, 0]].T, size[:, [2, 1], [1, 2]].T
        offset = (after - before) / np.maximum(2 * (2 * top - before - after), 1e-30)
        delay = wrapped((self._columns[row[keep]] + offset[0]) / 2, n, n / 2 - 1)
        echoes = Echoes.at(delay, self._dopplers[column[keep]] + offset[1] * self._step)
        energy = (top + (offset * (after - before)).sum(0) / 4) ** 2 * self._variance
        height = energy / self.floor(echoes)
        order = np.argsort(-energy * (height > least))[: np.count_nonzero(height > least)]
        return Peaks(echoes[order], energy[order], height[order])


def _shape_of(peaks: Peaks, fit: MovingFit) -> Array:
    """For each peak and each fitted echo, whether the peak is only the echo's shape.

    A body is longer than a point and its parts move, so what it leaves within its own main lobe is no second echo.
    Neither are the faint twins that a radio's ripple gives it.
    """
    own = fit.echoes
    across = apart(peaks.echoes.delay[:, None], own.delay, fit.blocks.n)
    along = abs(peaks.echoes.doppler[:, None] - own.doppler)
    share = peaks.energy[:, None] / (fit.evidence() if len(own) else np.ones(0))
    most = np.where(across < _MAIN_LOBE, _SHAPE, _RIPPLE * (across < _RIPPLE_BINS))
    return (along < _MAIN_LOBE + (abs(own.doppler) < 1)) & (share < most)


def _new_echoes(peaks: Peaks, fit: MovingFit) -> tuple[Echoes, Array]:
    """The peaks that are neither shape nor sidelobe, and for each fitted echo the energy of its shape."""
    blocks, own = fit.blocks, fit.echoes
    if not len(peaks.echoes):
        return peaks.echoes, np.zeros(len(own))
    near = _shape_of(peaks, fit)
    fresh = np.asarray(~near.any(axis=1))
    energy = peaks.energy
    count = min(
        np.count_nonzero(energy > energy[fresh].max(initial=1e300 * (not fresh.any())) / 1000), blocks.cells // 8, 200
    )
    echoes, kernel = peaks.echoes[:count], abs(np.fft.ifft(blocks.in_frequency, 2 * blocks.n, norm="forward"))
    kernel = np.max([np.roll(kernel, shift) for shift in range(-2, 3)], axis=0) / blocks.weight
    across = kernel[np.rint(2 * (echoes.delay[:, None] - echoes.delay)).astype(int) % len(kernel)]
    # The projection gives every echo a twin at Doppler 0, as high as its own sidelobe there.
    along, twin = _sinc_bound(apart(echoes.doppler[:, None], echoes.doppler, blocks.count)), _sinc_bound(echoes.doppler)
    return echoes[
        fresh[:count] & clear_of_sidelobes(energy[:count], across * (along + np.outer(twin, twin)))
    ], energy @ near


def _sinc_bound(distance: Array) -> Array:
    return 1 / np.maximum(2.5 * abs(distance), 1)


@dataclass(frozen=True)
class Movers:
    fit: MovingFit
    floor: Array
    """The noise variance at each echo, with the echo's own misfit."""
    chart: Map
    """Of what the echoes leave."""

    def faint(self, least: float = FAINT) -> list[Body]:
        """The peaks under the threshold, the highest first, but for those that the echoes' misfit could raise."""
        peaks, own, blocks = self.chart.peaks(least), self.fit.echoes, self.fit.blocks
        across = apart(peaks.echoes.delay[:, None], own.delay, blocks.n)
        along = abs(peaks.echoes.doppler[:, None] - own.doppler)
        misfit = self.floor - self.chart.floor(own)
        spill = (_sinc_bound(np.maximum(across - 1, 0)) * _sinc_bound(np.maximum(along - 1, 0))) ** 2 @ misfit
        clear = (
            (spill < self.chart.noise) & (np.maximum(across, along) > 2).all(axis=1) & (abs(peaks.echoes.doppler) > 0.5)
        )
        clear &= ~_shape_of(peaks, self.fit).any(axis=1)
        found = []
        for index in np.flatnonzero(clear):
            echo = replace(peaks.echoes[[index]], amplitude=np.sqrt(peaks.energy[[index]] / blocks.weight))
            spread = (1.5 / peaks.height[index]) ** 0.5 / np.pi
            found.append(Body.of(echo, spread, spread, peaks.energy[index] / peaks.height[index], blocks.weight))
        return found


def find_movers(blocks: Blocks, level: float, window: tuple[float, float], cycle_mps: float) -> Movers:
    """The echoes that stand `level` times over the floor: all those in `window`, and strong ones elsewhere."""
    noise = blocks.change_cost / max(blocks.cells - blocks.used, 1)
    noise = max(min(noise, blocks.sums.scatter_variance or np.inf), blocks.least_variance)
    fit = MovingFit(Sway(blocks), blocks.change, Echoes.at([]), noise, blocks.stretch)
    chart, level = Map(fit, window), allowing_for(level, fit.freedom)
    rounds, sway = _ROUNDS, None
    while True:
        more, misfit = _new_echoes(chart.peaks(0.95 * level), fit)
        if not (rounds and len(more)) or 8 * len(fit.echoes) > blocks.cells:
            return Movers(fit, chart.floor(fit.echoes) + 2 * misfit, chart)
        slow = abs(more.doppler) < 1
        if (
            waiting := sway is None and slow.any()
        ):  # the floor of what sways matters only from here on, and fast echoes hide it
            fit = _better_stretch(_refined(fit.with_more(more[~slow])))
            sway = Sway.of(blocks, fit.left, min(fit.variance, chart.noise), cycle_mps)
            trial = _refined(MovingFit(sway, blocks.change, fit.echoes, fit.noise, fit.stretch)) if sway.ratios else fit
        else:
            trial = _better_stretch(_refined(fit.with_more(more)))
            if trial.cost > fit.cost:
                rounds, trial = 1, _refined(fit.with_more(more[~slow]))
        if trial.variance < trial.noise / 2:  # the new echoes had passed for noise, and finer terms now matter
            trial = _refined(MovingFit(trial.sway, blocks.change, trial.echoes, trial.variance, trial.stretch))
        chart = Map(trial, window)
        if len(trial.echoes) and (weak := trial.evidence() < level * chart.floor(trial.echoes)).any():
            trial = _refined(trial.moved(trial.echoes[~weak]).settled())
            chart = Map(trial, window)
        gained = bool(waiting) or len(trial.echoes) > len(fit.echoes) or trial.cost < fit.cost - level * chart.noise
        fit, rounds = trial, (rounds - 1) * gained


def _refined(fit: MovingFit) -> MovingFit:
    """Stops where the remaining step would add about 2 % to the errors."""
    return refine(fit, steps=6, patience=0.05 * len(fit.echoes))


def _better_stretch(fit: MovingFit) -> MovingFit:
    """Real targets change range within a frame, but many simulators only turn the phase. Let the data choose."""
    blocks = fit.blocks
    at_stake = power(fit.echoes.amplitude) @ (np.pi * fit.echoes.doppler * blocks.stretch / 6) ** 2 * blocks.weight
    if at_stake < 2 * fit.variance:
        return fit
    other = MovingFit(fit.sway, fit.data, fit.echoes, fit.noise, blocks.stretch - fit.stretch)
    return _refined(other) if other.cost < fit.cost - 3 * other.variance else fit
