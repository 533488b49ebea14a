"""Sending payload frames, and getting them back locked to the leakage."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isacrange.arrays import Array, decibels, power
from isacrange.errors import IsacError
from isacrange.radio.plan import Plan
from isacrange.radio.pluto import ADC_FULL_SCALE, Pluto
from isacrange.storage.header import Quality
from isacrange.waveform.ofdm import modulate
from isacrange.waveform.timing import LOCK_SNR_DB, Lock, Repeating, margin

BACK_OFF_DB = 13.0  # I and Q then reach full scale at 6.3 standard deviations: once in some 4000 frames
_FIRST_GAIN_DB = 30
_PEAK_AIM_DB = -7.0
_PROBE_S = 0.02  # meets a packet on a band that is busy a twentieth of the time
_SETTLING_S = 0.005  # a synthesiser locks within a millisecond
_PATIENCE_BLOCKS = 8
_LEVEL_JUMP_DB = 10.0


class NoLock(IsacError):
    """The radio answers, but block after block holds no frame."""


@dataclass(frozen=True)
class Frame:
    tx: Array
    rx: Array
    first_symbol: int
    """Which symbol of the payload it begins with."""
    samples: Array
    """The raw samples that it came from, with a margin at each end."""
    time_s: float
    """Its middle, on the host's monotonic clock."""
    quality: Quality
    leakage_db: float
    """From the transmit port to the receive port, by the nominal gains."""
    leakage_snr_db: float


def _peak(block: Array) -> float:
    rails = block.view(np.float32)
    return float(max(rails.max(initial=0), -rails.min(initial=0)))


def is_clipped(block: Array) -> bool:
    return _peak(block) >= ADC_FULL_SCALE - 1


class Sounder:
    """A tuned radio that repeats one frame. `send` changes the frame, and `take` gets it back."""

    def __init__(self, radio: Pluto, plan: Plan, tx: Array) -> None:
        """The radio has been configured for the plan."""
        self._radio, self._plan, self._numerology, profile = radio, plan, plan.numerology, plan.profile
        self._scale = 10 ** (-BACK_OFF_DB / 20) * np.sqrt(self._numerology.fft_size / self._numerology.occupied.sum())
        self._first_level: float | None = None
        self._failures = 0
        self.dropped: Counter[str] = Counter()
        radio.set_rx_gain(_FIRST_GAIN_DB if profile.rx_gain_db is None else profile.rx_gain_db)
        self.send(tx)
        radio.set_tx_gain(profile.tx_gain_db)
        if profile.rx_gain_db is None:
            self._pick_gain(*plan.tuning.rx_gain_limits_db)

    def send(self, tx: Array) -> None:
        samples = modulate(tx[: len(tx) // self._plan.payload.repeats], self._numerology)
        self._sent = Repeating(tx, samples, self._numerology)
        self._radio.transmit(samples * self._scale)

    def hop(self, carrier_hz: float) -> None:
        """Move to another carrier, on which the leakage may have another level."""
        self._radio.tune(carrier_hz)
        self._first_level, self._failures = None, 0
        time.sleep(_SETTLING_S)

    def _pick_gain(self, least: int, most: int) -> None:
        """Bring the peaks near the aim. The gain then holds, since a change would step the level and the phase."""
        gain, count = _FIRST_GAIN_DB, 2 * round(_PROBE_S * self._numerology.sample_rate_hz / 2)
        for _ in range(8):
            block = self._radio.receive(count)
            if len(block) < count // 4:
                continue
            room = _PEAK_AIM_DB - 20 * np.log10(max(_peak(block), 1) / ADC_FULL_SCALE)
            wanted = int(np.clip(gain + (-20 if is_clipped(block) else round(room)), least, most))
            if abs(wanted - gain) <= 1:
                return
            most = gain - 1 if wanted < gain else most  # what was too loud once, as a packet can be, will be again
            gain = wanted
            self._radio.set_rx_gain(gain)

    def take(self, wanted: int) -> Iterator[Frame]:
        """Up to `wanted` frames, from one block. Too many blocks in a row without any are an error."""
        numerology, plan = self._numerology, self._plan
        count = plan.block_samples(wanted)
        asked = time.monotonic()
        block = self._radio.receive(count)
        locks = self._sent.frames_in(block, from_any_symbol=plan.from_any_symbol)
        reason, problem = "short", "the radio keeps sending short blocks: try another cable or port, or fewer --symbols"
        taken = 0
        for (strongest, first_symbol, lock), _ in zip(locks, range(wanted), strict=False):
            samples = block[strongest - margin(numerology) : strongest + numerology.frame_samples + margin(numerology)]
            level = self._level_db(lock)
            if trouble := self._lock_problem(samples, lock.snr_db, level):
                reason, problem = "lost lock", trouble
                break
            quality = Quality.CLIPPED * is_clipped(samples) | Quality.BROKEN * (not lock.whole)
            quality |= Quality.AFTER_LOSS * bool(self._failures)
            self._failures, taken = 0, taken + 1
            if self._first_level is None and lock.whole:
                self._first_level = level
            time_s = asked + (lock.start + numerology.frame_samples / 2) / numerology.sample_rate_hz
            tx = np.roll(self._sent.tx, -first_symbol, axis=0) if first_symbol else self._sent.tx
            yield Frame(tx, lock.rx, first_symbol, samples, time_s, Quality(quality), level, lock.snr_db)
        if not taken or len(block) < count:
            self.dropped[reason] += 1
            self._failures += 1
        if self._failures >= _PATIENCE_BLOCKS:
            raise NoLock(problem)

    def _level_db(self, lock: Lock) -> float:
        settings = self._radio.read_back
        gains_db = settings["tx_gain_db"] + settings["rx_gain_db"] + self._plan.tuning.filter_gain_db
        return float(decibels((lock.level / ADC_FULL_SCALE / self._scale) ** 2)) - gains_db

    def _lock_problem(self, block: Array, snr_db: float, level_db: float) -> str | None:
        cure = "move the antennas closer together, or raise --tx-gain"
        if snr_db < LOCK_SNR_DB:
            if is_clipped(block):
                return "no leakage to lock on, and the receiver clips: lower --rx-gain, or look for an interferer"
            if power(block - block.mean()).mean() < 1:
                return "no leakage to lock on, and the receiver hears silence: check the cables, or raise --rx-gain"
            reached = np.floor(10 * snr_db) / 10
            return f"too little leakage to lock on ({reached} dB over the noise, {LOCK_SNR_DB:.0f} needed): {cure}"
        if level_db < self._plan.profile.min_leakage_db and not is_clipped(block):
            return (
                f"too little leakage to lock on: the earliest path, at {level_db:.0f} dB, could be a target's "
                "echo; move the antennas closer together or, if it is the leakage, lower min_leakage_db in a profile"
            )
        if self._first_level is not None and abs(level_db - self._first_level) > _LEVEL_JUMP_DB:
            return f"lost lock: the leakage went from {self._first_level:.0f} to {level_db:.0f} dB; check the antennas"
        return None
