"""From one frame to its targets: find the movers, take them out, find what stands still, and convert to metres."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from isacrange.arrays import Array, decibels, power, steering, wrapped
from isacrange.estimation import readout
from isacrange.estimation.bodies import DRIFT_CYCLES, Body, Gait, bodies_of, gaits, stirred
from isacrange.estimation.echoes import Echoes, apart
from isacrange.estimation.fitting import refine
from isacrange.estimation.floor import Response
from isacrange.estimation.motion import MovingFit
from isacrange.estimation.movers import Movers, find_movers
from isacrange.estimation.rivals import find_still
from isacrange.estimation.still import StillFit
from isacrange.estimation.sway import Sway
from isacrange.estimation.targets import Question, Target
from isacrange.estimation.thresholds import threshold
from isacrange.estimation.view import View

_MOTION_SHARE = 0.5  # of the false-alarm probability, where both still and moving echoes are wanted
_PULL_BINS = 0.39  # √1.5/π: how far noise as strong as an echo moves it
_RINGING = 0.01  # before zero delay, what is this far under the strongest echo comes from the instrument
_CARD_RINGING = 0.2  # a Wi-Fi card's filters bend the phase at the band's edges; in real logs that reaches 0.1


@dataclass(frozen=True)
class Sighting:
    """A target, and the echoes that stand for it in the frame."""

    target: Target
    echoes: Echoes
    moves: bool
    inside: bool
    whole: bool = True
    """False where only the echoes' change across the frame is known, and not their mean."""


@dataclass
class Scene:
    """Everything found in a frame, inside the ROI or not."""

    view: View
    sightings: list[Sighting] = field(default_factory=list)
    movers: Movers | None = None
    still: StillFit | None = None
    zero: tuple[float, float] = (0.0, 0.0)
    """The delay that ranges count from, and its standard deviation."""
    loose: list[tuple[float, float]] = field(default_factory=list)
    """The delay and power of each body whose parts swing. Its share of the frame's mean is not known."""

    def targets(self, question: Question) -> list[Target]:
        """The targets inside the ROI, of the kind that was asked for."""
        return [each.target for each in self.sightings if each.inside and (each.moves or not question.remove_static)]

    def snr_db(self, amplitude_squared: float) -> float:
        """Per subcarrier and symbol. Distortion that repeats with the payload is no part of one symbol's noise."""
        sums = self.view.sums
        if self.movers:
            noise = self.movers.chart.noise
        elif (sums.joining or self.view.grid.relative) and sums.freedom:
            noise = sums.scatter_variance
        elif self.view.grid.relative and self.still:
            noise = self.still.cost / self.still.freedom + 1e-30
        else:
            assert self.still
            noise = max(min(self.still.variance, sums.scatter_variance or math.inf), self.view.response.least_variance)
        cells = np.count_nonzero(sums.p) + sums.freedom
        return float(decibels(amplitude_squared * sums.p.sum(dtype=float) / cells / noise))

    def sight(self, body: Body, echoes: Echoes, *, moves: bool, stretch: float = 0.0) -> Sighting:
        view, delay = self.view, body.delay - self.zero[0]
        spread = math.hypot(body.delay_std, self.zero[1] * moves) * view.bin_m
        target = Target(
            view.range_m(delay), spread, self.snr_db(body.power), extent_m=body.extent and body.extent * view.bin_m
        )
        if view.has_doppler and math.isfinite(body.doppler_std):
            speed = view.cycle_mps(stretch)
            target = replace(
                target, velocity_mps=float(body.doppler * speed), velocity_std_mps=float(body.doppler_std * abs(speed))
            )
        return Sighting(target, echoes, moves, bool(view.inside(delay)), not moves or body.sure)


def analyse(
    view: View,
    question: Question,
    *,
    response: Array | None = None,
    hint: Scene | None = None,
    moving: bool = True,
    still: bool = False,
    loose: Iterable[tuple[float, float]] = (),
) -> Scene:
    """Find the scene. `response` is the filter's, for `question.response_only`, and `hint` the frame before.

    Without `moving`, movers are not looked for. Where only movers are asked for, the still echoes are found only
    if something depends on them, or if `still` says so. `loose` is for a sum of frames, as in `Scene`.
    """
    scene, bodies, kinds, pfa = Scene(view, loose=list(loose)), [], [], question.pfa
    if moving and view.has_doppler and view.blocks.count > 2:  # two blocks show no more than each echo's slope
        share = 1.0 if question.remove_static else _MOTION_SHARE
        slack = 2.0 * view.grid.from_leakage  # the zero is yet to be found
        level = threshold(pfa * share, view.bins, view.blocks.count)
        scene.movers = movers = find_movers(
            view.blocks, level, (view.window[0] - slack, view.window[1]), abs(view.cycle_mps())
        )
        bodies = bodies_of(movers.fit, movers.floor, movers.chart.noise, view.bin_m, abs(view.cycle_mps()))
        kinds, pfa = (
            gaits(bodies, movers.fit, movers.chart.noise, drifts=view.grid.from_leakage),
            pfa * (1 - _MOTION_SHARE),
        )
        scene.loose += [
            (body.delay, body.power)
            for body, kind in zip(bodies, kinds, strict=True)
            if kind is not Gait.SWAYS and body.is_loose(movers.chart.noise)
        ]
    creeps = any(kind is Gait.CREEPS and view.inside(body.delay) for body, kind in zip(bodies, kinds, strict=True))
    moving_bodies = [body for body, kind in zip(bodies, kinds, strict=True) if kind in (Gait.MOVES, Gait.STIRS)]
    needs_zero = view.grid.from_leakage and moving_bodies and question.zeroed
    if still or creeps or needs_zero or not (question.remove_static and scene.movers):
        moving_bodies = _add_still(scene, question, pfa, list(zip(bodies, kinds, strict=True)), response, hint)
    for body in moving_bodies:
        assert scene.movers
        fit = scene.movers.fit
        scene.sightings.append(scene.sight(body, body.echoes, moves=True, stretch=fit.stretch))
    if question.count and question.remove_static and scene.movers:
        _force_movers(scene, question.count - len(scene.targets(question)))
    return scene


def _add_still(
    scene: Scene,
    question: Question,
    pfa: float,
    bodies: list[tuple[Body, Gait]],
    response: Array | None,
    hint: Scene | None,
) -> list[Body]:
    """Add the still echoes to the scene. Returns the bodies that move, placed better where nothing still is near."""
    view, n = scene.view, scene.view.n
    sure = [body for body, kind in bodies if kind is Gait.MOVES]
    fit = find_still(_without(scene, sure), pfa, view.bins, hint.still if hint else None)
    if view.grid.relative and not len(fit.echoes):  # multipath too dense to resolve still has a first path
        fit = fit.moved(Echoes.at(0.0))
    detected = len(fit.echoes)
    real = ~_remnants(fit.echoes, sure, n) & ~_ringing(fit, _CARD_RINGING if view.grid.relative else _RINGING)
    real &= abs(fit.echoes.amplitude) > 4 * stirred(fit.echoes.delay, scene.loose, n)
    if question.count and not question.remove_static:
        found = sum(bool(view.inside(body.delay)) for body, kind in bodies if kind in (Gait.MOVES, Gait.STIRS))
        fit = _with_forced(view, fit, question.count - found - int((real & view.inside(fit.echoes.delay)).sum()))
        real = np.r_[real, np.ones(len(fit.echoes) - detected, bool)]
    unknown = stirred(fit.echoes.delay, scene.loose, n)
    scene.still, reading = fit, readout.read(fit, "ml" if question.response_only else question.method)
    if question.count == 1 and not view.response.freedom and fit.floor.ratio.any():
        reading = readout.as_one_path(reading, fit, view.inside)
    if question.response_only and response is not None:
        reading = readout.from_response(
            reading, fit, response[view.band], view.window, polish=question.method != "bare-pencil"
        )
    if view.sums.joining:
        reading = readout.with_joining(reading, fit, view.sums.joining.errors)
    direct = reading.zero(n, real, anywhere=view.grid.relative) if view.grid.from_leakage else None
    zero = direct if question.zeroed else None
    echoes = reading.echoes
    spreads = np.hypot(reading.spreads(zero), _PULL_BINS * unknown / np.maximum(abs(fit.echoes.amplitude), 1e-300))
    if not question.count:
        echoes, real = _without_twins(echoes, spreads, real, n)
    if zero is not None:
        scene.zero = float(wrapped(echoes.delay[zero], n)), float(spreads[zero])

    def beside_still(body: Body, reach: float) -> bool:
        return bool((apart(fit.echoes.delay[real], body.delay, n) < reach).any())

    others = [
        body for body, kind in bodies if kind is Gait.STIRS or (kind is Gait.CREEPS and not beside_still(body, 1))
    ]
    lone = [
        body
        for body in sure
        if abs(body.doppler) < 3
        and len(body.echoes) == 1
        and not beside_still(body, 1.5)
        and fit.floor.ratio[round(2 * body.delay) % (2 * n)] < 1
    ]
    timed = np.flatnonzero(real & view.inside(echoes.delay - scene.zero[0]))
    doppler, doppler_std, stretch = np.zeros(len(echoes)), np.full(len(echoes), np.inf), 0.0
    if view.has_doppler and (len(timed) or lone):
        rest = [body for body in sure if body not in lone]
        whole, noise = _with_mean(scene, np.flatnonzero(real), timed, lone, rest, others)
        variances, count, stretch = abs(whole.covariance.diagonal()).reshape(2, -1) * noise, len(timed), whole.stretch
        sway = whole.sway.doppler * (fit.at_echoes(fit.clutter_ratio())[timed] > 1)
        sway = np.maximum(sway, DRIFT_CYCLES / 3 * view.grid.from_leakage)
        sway = np.hypot(sway, unknown[timed] / abs(fit.echoes.amplitude[timed]))
        doppler[timed], doppler_std[timed] = whole.echoes.doppler[:count], np.sqrt(variances[1, :count] + sway**2)
        sure = rest + [
            Body.of(whole.echoes[[index]], *np.sqrt(variances[:, index])) for index in range(count, len(whole.echoes))
        ]
    for index in np.flatnonzero(real):
        body = Body.of(replace(echoes[[index]], doppler=doppler[[index]]), spreads[index], doppler_std[index])
        seen = scene.sight(body, replace(fit.echoes[[index]], doppler=doppler[[index]]), moves=False, stretch=stretch)
        target = replace(seen.target, forced=True) if index >= detected else seen.target
        moves = target.moving and not target.forced and index != direct
        scene.sightings.append(replace(seen, target=target, moves=moves))
    return sure + others


def _without(scene: Scene, bodies: list[Body]) -> Response:
    """The frame as one response, without these bodies."""
    view = scene.view
    if not (scene.movers and len(scene.movers.fit.echoes)):
        return view.response
    fit, echoes = scene.movers.fit, sum((body.echoes for body in bodies), Echoes.at([]))
    b = view.response.b - view.blocks.predict(echoes, fit.noise, fit.stretch).sum(0, complex)
    return replace(view.response, b=b, scatter=fit.cost, freedom=fit.freedom, least=view.blocks.least_variance)


def _remnants(still: Echoes, bodies: list[Body], n: int) -> Array:
    """The still echoes that are only the error in a mover's mean, which was not there to be fitted."""
    found = np.zeros(len(still), bool)
    for body in bodies:
        error = 3 * math.sqrt(body.power) * body.doppler_std / abs(body.doppler)
        found |= (apart(still.delay, body.delay, n) < 1.2) & (abs(still.amplitude) < 4 * error)
    return found


def _ringing(fit: StillFit, share: float) -> Array:
    """An imperfect instrument also answers before zero delay, which wraps round to the last quarter of the axis."""
    strength, n = power(fit.echoes.amplitude), fit.response.n
    return (
        (fit.skirt.height > 0)
        & ((fit.echoes.delay + 0.7) % n > 0.75 * n)
        & (strength < share * strength.max(initial=0))
    )


def _without_twins(echoes: Echoes, spreads: Array, real: Array, n: int) -> tuple[Echoes, Array]:
    """Two echoes that lie within each other's error bars are one target, with their sum for its amplitude."""
    amplitude, real = echoes.amplitude.copy(), real.copy()
    close = apart(echoes.delay[:, None], echoes.delay, n) < np.minimum(spreads[:, None], spreads)
    for first, second in np.argwhere(np.triu(close, 1)):
        if real[first] and real[second]:
            amplitude[first], real[second] = amplitude[first] + amplitude[second], False
    return replace(echoes, amplitude=amplitude), real


def _with_forced(view: View, fit: StillFit, missing: int) -> StillFit:
    """The user vouches for more targets than were detected, so take the next best peaks inside the ROI."""
    places = np.arange(8 * view.n) / 8
    for _ in range(min(missing, fit.response.cells // 2 - len(fit.echoes))):
        height = power(np.fft.ifft(fit.left, len(places))) * (1 + fit.floor.ratio).repeat(4)
        free = view.inside(places) & (apart(places[:, None], fit.echoes.delay, view.n) > 0.05).all(axis=1)
        start = fit.moved(fit.echoes + Echoes.at(places[np.argmax(np.where(free, height, -1))]))
        fit = refine(start, steps=10)
        fit = fit if (view.inside(fit.echoes.delay) == view.inside(start.echoes.delay)).all() else start
    return fit


def _force_movers(scene: Scene, missing: int) -> None:
    assert scene.movers
    faint = [body for body in scene.movers.faint(1.0) if scene.view.inside(body.delay - scene.zero[0])]
    for body in faint[: max(missing, 0)]:
        seen = scene.sight(body, body.echoes, moves=True)
        scene.sightings.append(replace(seen, target=replace(seen.target, forced=True)))


def _with_mean(
    scene: Scene, real: Array, timed: Array, lone: list[Body], rest: list[Body], unsure: list[Body]
) -> tuple[MovingFit, Array]:
    """Fit Dopplers with the frame's mean left in, for still echoes and for slow movers that stand alone.

    Everything else is taken out first; of the `unsure` bodies only the change is known. Also returns each echo's noise.
    """
    blocks, still, movers = scene.view.blocks, scene.still, scene.movers
    assert still
    noise, stretch = (movers.fit.noise, movers.fit.stretch) if movers else (still.variance, blocks.stretch)
    gone = still.echoes[np.setdiff1d(real, timed)]
    data = blocks.less(blocks.b, blocks.p, still.smooth + gone.amplitude @ steering(gone.delay, blocks.n))[0]
    if rest:
        data = blocks.without(data, sum((body.echoes for body in rest), Echoes.at([])), noise, stretch)[0]
    if unsure:
        change = blocks.predict(sum((body.echoes for body in unsure), Echoes.at([])), noise, stretch)
        data = data - Sway(blocks).change_of(change)
    sway = (
        Sway.of(
            blocks,
            movers.fit.sway.change_of(movers.fit.residual) if movers else blocks.change,
            movers.chart.noise if movers else noise,
            abs(scene.view.cycle_mps()),
        )
        if still.floor.ratio.any()
        else Sway(blocks)
    )
    fit = refine(
        MovingFit(sway.with_mean(), data, sum((body.echoes for body in lone), still.echoes[timed]), noise, stretch),
        steps=8,
        patience=0.003,
    )
    if not movers:
        return fit, np.full(len(fit.echoes), fit.variance)
    return fit, np.r_[movers.chart.floor(still.echoes[timed]), [body.noise for body in lone]]
