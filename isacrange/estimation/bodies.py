"""A car or a walker returns several echoes. Those that travel together are one target."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from isacrange.arrays import Array, bridge, hann, power, steering, wrapped
from isacrange.estimation.echoes import Echoes, apart
from isacrange.estimation.motion import SLOWEST, MovingFit

LENGTH_M = 5.0  # a car
SWING_MPS = 2.5  # how much faster or slower than a walker's body its limbs move
DRIFT_CYCLES = 0.005  # in a frame; below it, a real radio's drift would set walls in motion
_SLOW_CYCLES = 0.5  # under it, most of an echo goes with the mean of the frame
_BEYOND_A_SLOPE = 9.0  # noise variances, which a bush with noise on it shows once in 10⁴
_AT_REST = 0.05  # of a walker's power: the foot that is down
_MISFIT = 10.0  # noise variances: a point leaves no peak this high beside itself
_LIMB = 0.5  # a limb returns less than half of the body's power


@dataclass(frozen=True, eq=False)
class Body:
    """In bins and cycles."""

    echoes: Echoes
    delay: float
    doppler: float
    delay_std: float
    doppler_std: float
    power: float
    extent: float | None = None
    """From its nearest part to its farthest, where they can be told apart."""
    noise: float = 0.0
    """The variance of the floor where it stands."""
    height: float = np.inf
    """Its energy over that variance."""

    @staticmethod
    def of(echo: Echoes, delay_std: float, doppler_std: float, noise: float = 0.0, weight: float = 0.0) -> "Body":
        """The body of one echo. `weight` is ΣP."""
        place, strength = (float(echo.delay[0]), float(echo.doppler[0])), float(power(echo.amplitude[0]))
        height = strength * weight / noise if noise else np.inf
        return Body(echo, *place, float(delay_std), float(doppler_std), strength, None, float(noise), height)

    def is_loose(self, noise: float) -> bool:
        """Whether it has parts that swing, which no few echoes of constant speed describe."""
        swings = self.noise > _MISFIT * noise or np.ptp(self.echoes.doppler) > 0.3 + 3 * self.doppler_std
        return bool(swings and abs(self.doppler) > _SLOW_CYCLES)

    @property
    def sure(self) -> bool:
        """Whether it is plainly more than a mean and a slope across the frame. Only then is its own mean known."""
        turn = np.pi * self.doppler + 1e-9
        flat = np.sinc(self.doppler) ** 2 + 3 * ((np.sinc(self.doppler) - np.cos(turn)) / turn) ** 2
        return bool(self.height * (1 - flat) > _BEYOND_A_SLOPE)


def stirred(delay: Array, loose: list[tuple[float, float]], n: int) -> Array:
    """The amplitude that bodies of these delays and powers may leave in the mean, at each `delay`, as a deviation."""
    parts = (_AT_REST * strength / np.maximum(2 * apart(delay, place, n), 1) ** 4 for place, strength in loose)
    return np.sqrt(sum(parts, np.zeros(len(delay))))


class Gait(Enum):
    """What a body is. With the frame's mean gone, a slow one shows little more than a slope across the frame."""

    MOVES = "its Doppler is known"
    CREEPS = "it is the slope of a still echo, whose mean will give its speed"
    STIRS = "it is slow, and hidden in the mean by clutter or by a stronger echo"
    SWAYS = "it is no faster than the foliage, or than a radio's drift"


def gaits(bodies: list[Body], fit: MovingFit, noise: float, *, drifts: bool) -> list[Gait]:
    """`drifts` says that the frame is from a real radio."""
    plain = [body.sure and abs(body.doppler) > _SLOW_CYCLES for body in bodies]
    if all(plain):
        return [Gait.MOVES] * len(bodies)
    blocks, found = fit.blocks, []
    tapered = bridge(blocks.channel, blocks.in_frequency) * hann(blocks.n) * (2 / blocks.n)
    profile = power(np.fft.ifft(tapered, norm="forward"))
    cluttered = fit.sway.cluttered
    slopes = np.array([(body.echoes.amplitude * body.echoes.doppler).sum() for body in bodies])
    for body, moves, slope in zip(bodies, plain, slopes, strict=True):
        near = (round(body.delay) + np.arange(-1, 2)) % blocks.n
        implied = slope / (steering(body.delay, blocks.n).conj() @ tapered + 1e-300)  # were the mean all its own
        unsure = 4 * body.doppler_std + 0.1 * abs(body.doppler) + 2 * SLOWEST * (abs(body.doppler) < 2 * SLOWEST)
        slowest = max(3 * fit.sway.doppler * cluttered[near].any(), DRIFT_CYCLES * drifts)
        if moves:
            found.append(Gait.MOVES)
        elif power(slope) <= slowest**2 * profile[near].max() and not (body.sure and abs(body.doppler) > slowest):
            found.append(Gait.SWAYS)
        elif body.is_loose(noise):
            found.append(Gait.MOVES if body.sure else Gait.STIRS)
        elif abs(implied * np.sinc(body.doppler) - body.doppler) < unsure and not fit.sway.buried[near].all():
            found.append(Gait.CREEPS)
        else:
            found.append(Gait.MOVES if body.sure else Gait.STIRS)
    return found


def bodies_of(fit: MovingFit, floor: Array, noise: float, bin_m: float, cycle_mps: float) -> list[Body]:
    """The fit's echoes in groups. `floor` is the noise variance at each, and `cycle_mps` the speed of one cycle."""
    echoes, count, n = fit.echoes, len(fit.echoes), fit.blocks.n
    if not count:
        return []
    spread = np.sqrt(abs(fit.covariance.diagonal()) * np.tile(floor, 2)).reshape(2, count)
    # A slow echo's amplitude is too unsure to lead a body or to weigh in its centre, so it counts by what shows of it.
    slow, free, found = abs(echoes.doppler) <= _SLOW_CYCLES, np.ones(count, bool), []
    strength = np.where(slow, fit.evidence() / fit.blocks.weight, power(echoes.amplitude))
    for lead in np.argsort(-strength):
        if not free[lead]:
            continue
        gap = np.array([wrapped(echoes.delay - echoes.delay[lead], n), echoes.doppler - echoes.doppler[lead]])
        unsure = np.minimum(3 * np.hypot(spread, spread[:, [lead]]), 1)
        near = abs(gap[0]) < np.maximum(LENGTH_M / bin_m + unsure[0], 1.5 * slow[lead])
        rigid = abs(gap[1]) < 0.1 * SWING_MPS / cycle_mps + unsure[1]
        rigid |= (abs(gap[1]) < 1) & (floor[lead] > _MISFIT * noise)  # two echoes that only draw its change of speed
        swings = (strength < _LIMB * strength[lead]) & (abs(gap[1]) < max(SWING_MPS / cycle_mps, 1) + unsure[1])
        parts = np.flatnonzero(free & near & (rigid | swings))
        free[parts] = False
        if len(parts) == 1 or slow[parts].any():
            body = Body.of(echoes[[lead]], spread[0, lead], spread[1, lead], floor[lead], fit.blocks.weight)
            found.append(replace(body, echoes=echoes[parts]))
        else:
            found.append(
                _joined(
                    fit,
                    parts,
                    Echoes.at(echoes.delay[lead], echoes.doppler[lead]),
                    gap[:, parts],
                    spread[:, parts],
                    floor[lead],
                )
            )
    return found


def _joined(fit: MovingFit, parts: Array, lead: Echoes, gap: Array, spread: Array, floor: float) -> Body:
    """The centre of the parts' joint power on the map, which holds even where the parts themselves are unsure."""
    amplitude = fit.echoes.amplitude[parts]
    grids = [np.linspace(each.min() - 0.8, each.max() + 0.8, 33) for each in gap]
    across, along = (np.sinc(grid[:, None] - each) for grid, each in zip(grids, gap, strict=True))
    image = power((across * amplitude) @ along.T)
    weights = np.maximum(image - image.max() / 4, 0)
    centre = [float(grid @ weights.sum(1 - axis) / weights.sum()) for axis, grid in enumerate(grids)]
    share = power(amplitude) / power(amplitude).sum()
    # The parts' phases change from frame to frame, and move the centre by about as much as the parts are spread.
    glint = np.sqrt((gap - np.array(centre)[:, None]) ** 2 @ share)
    noise = np.sqrt(1.5 / np.pi**2 * floor / (image.max() * fit.blocks.weight))
    delay_std, doppler_std = np.hypot(np.minimum(glint, 0.5 + np.ptp(gap, axis=1) / 2), noise)
    ends = gap[0].argmin(), gap[0].argmax()
    length = float(np.ptp(gap[0]))
    extent = length if length > 3 * np.hypot(*spread[0, list(ends)]) else None
    return Body(
        fit.echoes[parts],
        lead.delay[0] + centre[0],
        lead.doppler[0] + centre[1],
        delay_std,
        doppler_std,
        float(image.max()),
        extent,
        floor,
        image.max() * fit.blocks.weight / floor,
    )
