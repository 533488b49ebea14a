"""Sending payload frames, and getting them back locked to the leakage."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array, power
from isacrange.core.errors import IsacError
from isacrange.radio.levels import is_clipped, path_db, set_rx_gain
from isacrange.radio.plan import Plan
from isacrange.radio.pluto import Pluto
from isacrange.storage.header import Quality
from isacrange.waveform.ofdm import modulate, transmit_scale
from isacrange.waveform.overhearing import Heard
from isacrange.waveform.timing import LOCK_SNR_DB, Repeating, margin

_SETTLING_S = 0.005  # a synthesiser locks within a millisecond
PATIENCE_BLOCKS = 8
SHORT_BLOCKS = "the radio keeps sending short blocks: try another cable or port, or fewer --symbols"
_LEVEL_JUMP_DB = 10.0


class NoLock(IsacError):
    """The radio answers, but block after block holds no frame."""


@dataclass(frozen=True)
class ReceivedFrame:
    tx: Array
    rx: Array
    first_symbol: int
    """Which symbol of the payload it begins with."""
    samples: Array
    """The raw samples that it came from, with a margin at each end."""
    time_s: float
    """Its middle, on the clock of `Pluto.now`."""
    quality: Quality
    leakage_db: float
    """From the transmit port to the receive port, by the nominal gains."""
    leakage_snr_db: float
    heard: Heard | None = None
    """For another radio's frame: its clock, and how its payload was decided."""


def send(radio: Pluto, plan: Plan, tx: Array) -> Array:
    """Repeat a frame on air. Returns one period of its waveform."""
    samples = modulate(tx[: len(tx) // plan.payload.repeats], plan.numerology)
    radio.transmit(samples * transmit_scale(plan.numerology))
    return samples


class Sounder:
    """A tuned radio that repeats one frame. `send` changes the frame, and `take` gets it back."""

    def __init__(self, radio: Pluto, plan: Plan, tx: Array) -> None:
        """The radio has been configured for the plan."""
        self.now = radio.now
        self._radio = radio
        self._plan = plan
        self._numerology = plan.numerology
        self._first_level: float | None = None
        self._failures = 0
        self.dropped: Counter[str] = Counter()
        self.send(tx)
        radio.set_tx_gain(plan.profile.tx_gain_db)
        set_rx_gain(radio, plan)

    def send(self, tx: Array) -> None:
        self._sent = Repeating(tx, send(self._radio, self._plan, tx), self._numerology)

    def hop(self, carrier_hz: float) -> None:
        """Move to another carrier, on which the leakage may have another level."""
        self._radio.tune(carrier_hz)
        self._first_level = None
        self._failures = 0
        time.sleep(_SETTLING_S)

    def take(self, wanted: int) -> Iterator[ReceivedFrame]:
        """Up to `wanted` frames, from one block. Too many blocks in a row without any are an error."""
        numerology = self._numerology
        plan = self._plan
        count = plan.block_samples(wanted)
        block = self._radio.receive(count)
        asked = self._radio.asked_s
        locks = self._sent.frames_in(block, from_any_symbol=plan.from_any_symbol)
        reason = "short"
        problem = SHORT_BLOCKS
        taken = 0
        for (strongest, first_symbol, lock), _ in zip(locks, range(wanted), strict=False):
            samples = block[
                ..., strongest - margin(numerology) : strongest + numerology.frame_samples + margin(numerology)
            ]
            level = path_db(lock.level, plan, *(self._radio.read_back[f"{side}_gain_db"] for side in ("tx", "rx")))
            trouble = self._lock_problem(samples, lock.snr_db, level)
            if trouble:
                reason = "lost lock"
                problem = trouble
                break
            quality = Quality.CLIPPED * is_clipped(samples) | Quality.BROKEN * (not lock.whole)
            quality |= Quality.AFTER_LOSS * bool(self._failures)
            self._failures = 0
            taken = taken + 1
            if self._first_level is None and lock.whole:
                self._first_level = level
            time_s = asked + (lock.start + numerology.frame_samples / 2) / numerology.sample_rate_hz
            tx = np.roll(self._sent.tx, -first_symbol, axis=0) if first_symbol else self._sent.tx
            yield ReceivedFrame(tx, lock.rx, first_symbol, samples, time_s, Quality(quality), level, lock.snr_db)
        if not taken or block.shape[-1] < count:
            self.dropped[reason] += 1
            self._failures += 1
        if self._failures >= PATIENCE_BLOCKS:
            raise NoLock(problem)

    def _lock_problem(self, block: Array, snr_db: float, level_db: float) -> str | None:
        cure = "move the antennas closer together, or raise --tx-gain"
        if snr_db < LOCK_SNR_DB:
            if is_clipped(block):
                return "no leakage to lock on, and the receiver clips: lower --rx-gain, or look for an interferer"
            if power(block - block.mean(-1, keepdims=True)).mean() < 1:
                return "no leakage to lock on, and the receiver hears silence: check the cables, or raise --rx-gain"
            reached = np.floor(10 * snr_db) / 10
            return f"too little leakage to lock on ({reached} dB over the noise, {LOCK_SNR_DB:.0f} needed): {cure}"
        if level_db < self._plan.profile.min_leakage_db and not is_clipped(block):
            return (
                f"too little leakage to lock on: the earliest path, at {level_db:.0f} dB, could be a target's "
                "echo; move the antennas closer together or, if it is the leakage, give --min-leakage "
                f"{level_db - 5:.0f}"
            )
        if self._first_level is not None and abs(level_db - self._first_level) > _LEVEL_JUMP_DB:
            return f"lost lock: the leakage went from {self._first_level:.0f} to {level_db:.0f} dB; check the antennas"
        return None
