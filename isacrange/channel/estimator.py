"""The channel estimator's steps, in order. A frame that needs none of them costs a few passes over its cells."""

from dataclasses import dataclass, replace

import numpy as np

from isacrange.channel import blocks, distortion, interference, isi_ici, movers, phase_noise, plain
from isacrange.channel.frame import FrameModel
from isacrange.channel.isi_ici import Fitted, IsiIci
from isacrange.channel.payload import Payload
from isacrange.channel.plain import PlainFrame
from isacrange.channel.probe import Probe
from isacrange.channel.timing import Timing
from isacrange.core import limits
from isacrange.core.arrays import Array, power
from isacrange.core.channel import Channel, PrefixLoss
from isacrange.core.errors import IsacError

OLDEST = 16
"""The frames through which a fit is carried, which are about a second of the radio."""
_FEWEST_SYMBOLS = 16  # for each port; with fewer, the still channel soaks up too much of what it is to be told from
_MOST_ROUNDS = 8
_ALL_OF_IT = 0.7  # a mover beside a still echo changes its size too, so a phase explains only half of that mover
_RINGING = 0.1  # of the noise floor: the joints between symbols ring by about this much, which no further fit removes
_SETTLED = 0.03  # of the noise floor: less than this is not worth another round
_AS_BEFORE = 1.05  # a residual within this factor of the last fit's is explained as well


@dataclass(frozen=True)
class _Carried:
    """What a reference frame showed of the radios and of the still scene."""

    clean: Payload | None = None
    """Its payload."""
    distorted: Payload | None = None
    """That payload as the amplifier sends it."""
    isi_ici: Fitted | None = None
    level: float = 0.0
    """That of the residual, as the probe showed it once the ISI and ICI were out."""
    plain: PlainFrame | None = None

    def for_payload(self, payload: Payload) -> "_Carried":
        return self if payload is self.clean else replace(self, distorted=None)


class ChannelEstimator:
    """Sums frame after frame. A payload that repeats arrives as the very same array, and is prepared once.

    The frames after a *reference* frame start from its amplifier curve and its ISI filter, or skip the tests that it
    passed. Each checks that this still explains it, and is otherwise fitted afresh. Only a reference changes what is
    kept, so the others may come in any order, from several threads.
    """

    def __init__(self, *, two_clocks: bool = False) -> None:
        """With `two_clocks`, sender and receiver each have their own."""
        self._two_clocks = two_clocks
        self._last: tuple[Array, Payload] | None = None
        self._carried = _Carried()

    @property
    def frames_served(self) -> int:
        """How many frames may follow the last reference. A fit grows old, and finding nothing hardly does."""
        return OLDEST if self._carried.distorted or self._carried.isi_ici else OLDEST**2

    def sums(
        self,
        tx: Array,
        rx: Array,
        block: int,
        timing: Timing | None = None,
        *,
        repeats: bool = False,
        shorten: bool = False,
        reference: bool = False,
    ) -> Channel:
        """The sums of tx, of shape ([ports,] symbols, N), and rx, of shape ([antennas,] symbols, N).

        `repeats` says that further frames will bring the very same `tx`. With `shorten`, a frame that holds a mover too
        fast for this `block` keeps every symbol.
        """
        last = self._last
        if not (last and last[0] is tx):
            last = self._last = tx, _payload(tx)
        payload = last[1]
        carried = _Carried() if reference else self._carried.for_payload(payload)
        if carried.plain and (sums := _plain_sums(carried.plain, payload, rx, block, timing, shorten)):
            return sums
        work = _Work(_frame(carried.distorted or payload, rx, timing), block, carried, self._two_clocks)
        if not work.run(payload, repeats=repeats):
            del work  # which may be large
            work = _Work(_frame(payload, rx, timing), block, _Carried(), self._two_clocks)
            work.run(payload, repeats=repeats)
        if reference:
            self._carried = work.to_carry(payload, repeats=repeats)
        frame, level, matched = work.frame, work.frame.level(), work.frame.matched(block)
        if shorten and blocks.too_fast(frame, block, matched, level):
            block, matched = 1, frame.matched(1)
        sums = blocks.sums(frame, block, matched, level)
        loss = _prefix_loss(frame, work.isi_ici)
        return sums.changed(covariance=work.probe.covariance(), drift_bins=frame.drift_bins, prefix_loss=loss)


def _plain_sums(
    known: PlainFrame, payload: Payload, rx: Array, block: int, timing: Timing | None, shorten: bool
) -> Channel | None:
    if not (known.serves(payload, block, timing) and (found := known.summed(payload, rx))):
        return None
    if shorten and blocks.too_fast(found.frame, block, found.matched, found.level, found.slopes):
        return None
    sums = blocks.sums(found.frame, block, found.matched, found.level)
    return sums.changed(prefix_loss=_prefix_loss(found.frame, None))


def sum_frame(tx: Array, rx: Array, block: int) -> Channel:
    """As `ChannelEstimator.channel`, with nothing taken out."""
    frame = _frame(_payload(tx), rx, None)
    return blocks.sums(frame, block, frame.matched(block), frame.level())


def _payload(tx: Array) -> Payload:
    with np.errstate(all="ignore"):
        payload = Payload(tx.reshape(-1, *tx.shape[-2:]))
        _check_finite(payload.energy_in_tones)
    if np.count_nonzero(payload.in_tones) < limits.FEWEST_SUBCARRIERS:
        raise IsacError(f"tx occupies fewer than {limits.FEWEST_SUBCARRIERS} subcarriers: store the sent symbols")
    return payload


def _frame(payload: Payload, rx: Array, timing: Timing | None) -> FrameModel:
    with np.errstate(all="ignore"):
        frame = FrameModel(payload, rx.reshape(-1, *rx.shape[-2:]), timing or Timing.of(None, payload.symbols))
        _check_finite(power(frame.still) * np.float32(1e3 * frame.in_tones.sum()))
    return frame


def _check_finite(values: Array) -> None:
    if not np.isfinite(values).all():
        raise IsacError("the symbols hold NaN, infinite or overflowing values: mend or drop that frame")


class _Work:
    def __init__(self, frame: FrameModel, block: int, carried: _Carried, two_clocks: bool) -> None:
        self.frame, self._block, self._carried = frame, block, carried
        self._two_clocks = two_clocks
        self.isi_ici: IsiIci | None = None
        self._echoes_level = 0.0
        self._plain = False
        """Whether every test was made, and none found anything."""

    def run(self, clean: Payload, *, repeats: bool) -> bool:
        """Fit the echoes, and then correct what they cannot explain. Returns False if the carried curve is wrong.

        `clean` is the payload before the amplifier.
        """
        frame, carried = self.frame, self._carried
        self.probe = Probe(frame)
        if len(frame.payload.filled) < 2 * frame.payload.ports + 2:
            return True
        self._fit_echoes()
        self._echoes_level = self.probe.level
        if len(frame.payload.filled) < _FEWEST_SYMBOLS * frame.payload.ports and not self.isi_ici:
            return True
        given_up = None
        if disturbed := interference.disturbed(frame, self.probe.echo_power):
            tones = interference.weigh(frame, self.probe.echo_power)
            if (given_up := interference.cancel_tones(frame, tones)) is None:
                frame.refit_still()
        distorted = distortion.shows(frame, clean)
        if distorted and carried.distorted:
            return False
        if distorted:
            distortion.correct(frame, repeats=repeats)
        level = frame.level() if disturbed or distorted else self.probe.level
        if noise := phase_noise.measure(frame, level, two_clocks=self._two_clocks):
            phase_noise.correct(frame, noise)
        if disturbed:  # the noise floor has fallen, and some of it had passed for bursts
            interference.weigh(frame, self.probe.echo_power * (not noise), given_up)
        if disturbed or noise or distorted:
            self.probe = Probe(frame)
            self._fit_echoes()
        else:
            self._plain = not (self.isi_ici or len(frame.movers) or frame.drift_bins)
        return True

    def to_carry(self, clean: Payload, *, repeats: bool) -> _Carried:
        frame = self.frame
        found = _Carried(isi_ici=self.isi_ici.fitted(), level=self._echoes_level) if self.isi_ici else _Carried()
        if repeats and frame.payload is not clean:
            return replace(found, clean=clean, distorted=frame.payload)
        return _Carried(plain=PlainFrame(frame, self._block)) if self._plain and plain.suits(frame) else found

    def _fit_echoes(self) -> None:
        """Add strong movers and take out the ISI and ICI, in turn. Each lowers the noise floor under the other."""
        frame, try_isi_ici = self.frame, True
        for _ in range(_MOST_ROUNDS):
            before, parameters = self.probe.level, self._new_movers()
            if parameters is None:
                self.probe = Probe(frame)
                continue
            if len(parameters):
                movers.add(frame, parameters)
                self.probe, try_isi_ici = Probe(frame), True
            if self.isi_ici:
                predicted = self._isi_ici_is_left(len(parameters) > 0) and self.isi_ici.fit(self.probe.level) > 0
            else:
                if try_isi_ici and self.probe.uneven_in_window:
                    self.isi_ici = isi_ici.find(frame, self.probe.level, self._carried.isi_ici, self._carried.level)
                predicted, try_isi_ici = self.isi_ici is not None, False
            if self.isi_ici and predicted:
                self.isi_ici.take_out()
                movers.refine(frame)
                self.probe = Probe(frame)
            if self.probe.level > (1 - _SETTLED) * before:
                break

    def _isi_ici_is_left(self, new_movers: bool) -> bool:
        if self.probe.level < _AS_BEFORE * self._carried.level:
            return False
        return self.probe.isi_ici_share > (0.0 if new_movers else _RINGING)

    def _new_movers(self) -> Array | None:
        """The places of further movers, or None if phase noise explained them better, and has been taken out."""
        frame, probe = self.frame, self.probe
        if len(frame.movers) >= movers.MOST or probe.is_rounding:
            return np.zeros((0, 3))
        if probe.echoes.max() > movers.STRONG:
            noise = phase_noise.measure(frame, probe.level)
            if noise and noise.explained > _ALL_OF_IT * probe.echo_power:
                phase_noise.correct(frame, noise)
                return None
            if len(parameters := movers.strong_peaks(frame, probe)):
                return parameters
        return movers.crosstalk_peaks(frame, probe, self._block) if frame.payload.ports > 1 else np.zeros((0, 3))


def _prefix_loss(frame: FrameModel, fitted: IsiIci | None) -> PrefixLoss | None:
    timing = frame.timing
    if fitted:
        least = float(power(frame.movers.gains).mean((1, 2)).min(initial=np.inf)) / 2
        return PrefixLoss(fitted.covered, fitted.reach / fitted.size, least)
    return PrefixLoss(timing.prefix - timing.advance) if timing.sampled and timing.prefixes is not None else None
