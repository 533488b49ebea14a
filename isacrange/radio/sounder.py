"""Sending payload frames, and getting them back locked to the leakage."""

import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from isacrange.arrays import Array, decibels, power
from isacrange.errors import IsacError, UsageError
from isacrange.radio.pluto import ADC_FULL_SCALE, MOST_SAMPLES, Pluto, Tuning
from isacrange.settings.profile import Profile, numerology_of
from isacrange.storage.header import Quality
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.ofdm import modulate
from isacrange.waveform.timing import LOCK_SNR_DB, block_samples, find_frame

BACK_OFF_DB = 13.0  # I and Q then reach full scale at 6.3 standard deviations: once in some 4000 frames
_FIRST_GAIN_DB = 30
_PEAK_AIM_DB = -7.0
_PATIENCE_BLOCKS = 8
_LEVEL_JUMP_DB = 10.0


@dataclass(frozen=True)
class Frame:
    rx: Array
    block: Array
    """The raw samples that it came from."""
    time_s: float
    """Its middle, on the host's monotonic clock."""
    quality: Quality
    leakage_db: float
    """From the transmit port to the receive port, by the nominal gains."""
    leakage_snr_db: float


def tuning_of(profile: Profile, *, allow_out_of_spec: bool) -> Tuning:
    """The radio's settings for a profile, checked without opening a radio."""
    numerology = numerology_of(profile)
    tuning = Tuning(profile.carrier_hz, numerology.sample_rate_hz, numerology.bandwidth_hz)
    tuning.check(allow_out_of_spec=allow_out_of_spec)
    if block_samples(numerology) > MOST_SAMPLES:
        most = numerology.symbols * MOST_SAMPLES // block_samples(numerology) - 1
        raise UsageError(
            f"two frames must fit the radio's buffer of {MOST_SAMPLES:,} samples: use --symbols {most} or fewer"
        )
    least, most = tuning.rx_gain_limits_db
    if profile.rx_gain_db is not None and not least <= profile.rx_gain_db <= most:
        raise UsageError(f"--rx-gain must be from {least} to {most} dB at this carrier, not {profile.rx_gain_db:g}")
    return tuning


def _peak(block: Array) -> float:
    return float(abs(block.view(np.float32)).max(initial=0))


def is_clipped(block: Array) -> bool:
    return _peak(block) >= ADC_FULL_SCALE - 1


class Sounder:
    """A tuned radio that repeats one frame. `send` changes the frame, and `take` gets it back."""

    def __init__(self, radio: Pluto, profile: Profile, tuning: Tuning, tx: Array) -> None:
        self._radio, self._profile = radio, profile
        self._numerology: Numerology = numerology_of(profile)
        self._scale = 10 ** (-BACK_OFF_DB / 20) * np.sqrt(self._numerology.fft_size / self._numerology.occupied.sum())
        self._first_level: float | None = None
        self._failures = 0
        self.dropped: Counter[str] = Counter()
        radio.configure(tuning)
        radio.set_rx_gain(_FIRST_GAIN_DB if profile.rx_gain_db is None else profile.rx_gain_db)
        self.send(tx)
        radio.set_tx_gain(profile.tx_gain_db)
        if profile.rx_gain_db is None:
            self._pick_gain(*tuning.rx_gain_limits_db)

    def send(self, tx: Array) -> None:
        self._tx = tx
        self._radio.transmit(modulate(tx, self._numerology) * self._scale)

    def _pick_gain(self, least: int, most: int) -> None:
        """Bring the peaks near the aim. The gain then holds, since a change would step the level and the phase."""
        gain = _FIRST_GAIN_DB
        for _ in range(8):
            block = self._radio.receive(block_samples(self._numerology))
            if len(block) < self._numerology.frame_samples:
                continue
            room = _PEAK_AIM_DB - 20 * np.log10(max(_peak(block), 1) / ADC_FULL_SCALE)
            wanted = int(np.clip(gain + (-20 if is_clipped(block) else round(room)), least, most))
            if abs(wanted - gain) <= 1:
                return
            gain = wanted
            self._radio.set_rx_gain(gain)

    def take(self) -> Frame | None:
        """The next frame, or None if this block had to be dropped. Too many in a row are an error."""
        numerology, settings = self._numerology, self._radio.read_back
        asked = time.monotonic()
        block = self._radio.receive(block_samples(numerology))
        if len(block) < block_samples(numerology):
            return self._drop(
                "short", "the radio keeps sending short blocks: try another cable or port, or fewer --symbols"
            )
        lock = find_frame(block, self._tx, numerology)
        level = float(decibels((lock.level / ADC_FULL_SCALE / self._scale) ** 2))
        level -= settings["tx_gain_db"] + settings["rx_gain_db"]
        if problem := self._lock_problem(block, lock.snr_db, level):
            return self._drop("lost lock", problem)
        quality = Quality.CLIPPED * is_clipped(block) | Quality.BROKEN * (not lock.whole)
        quality |= Quality.AFTER_LOSS * bool(self._failures)
        self._failures = 0
        if self._first_level is None and lock.whole:
            self._first_level = level
        time_s = asked + (lock.start + numerology.frame_samples / 2) / numerology.sample_rate_hz
        return Frame(lock.rx, block, time_s, Quality(quality), level, lock.snr_db)

    def _lock_problem(self, block: Array, snr_db: float, level_db: float) -> str | None:
        cure = "move the antennas closer together, or raise --tx-gain"
        if snr_db < LOCK_SNR_DB:
            if is_clipped(block):
                return "no leakage to lock on, and the receiver clips: lower --rx-gain, or look for an interferer"
            if power(block - block.mean()).mean() < 1:
                return "no leakage to lock on, and the receiver hears silence: check the cables, or raise --rx-gain"
            reached = np.floor(10 * snr_db) / 10
            return f"too little leakage to lock on ({reached} dB over the noise, {LOCK_SNR_DB:.0f} needed): {cure}"
        if level_db < self._profile.min_leakage_db and not is_clipped(block):
            return (
                f"too little leakage to lock on: the earliest path, at {level_db:.0f} dB, could be a target's "
                "echo; move the antennas closer together or, if it is the leakage, lower min_leakage_db in a profile"
            )
        if self._first_level is not None and abs(level_db - self._first_level) > _LEVEL_JUMP_DB:
            return f"lost lock: the leakage went from {self._first_level:.0f} to {level_db:.0f} dB; check the antennas"
        return None

    def _drop(self, reason: str, problem: str) -> Frame | None:
        self.dropped[reason] += 1
        self._failures += 1
        if self._failures >= _PATIENCE_BLOCKS:
            raise IsacError(problem)
        return None
