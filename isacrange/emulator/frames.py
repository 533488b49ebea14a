"""Single frames through the emulated air, for experiments that need a scene's faults but no radio's protocol."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from isacrange.core.arrays import Array, steering
from isacrange.emulator import transceiver as chip
from isacrange.emulator.air import THERMAL_DB_PER_HZ, Air
from isacrange.emulator.neighbours import PACKET_S
from isacrange.emulator.scene import Scene
from isacrange.waveform.numerology import Numerology
from isacrange.waveform.ofdm import demodulate, modulate, transmit_scale
from isacrange.waveform.timing import lock_frame, margin

_OF_THE_AIR = (
    *("foliage_mps", "wifi_share", "tone_db", "saturation_db", "drift_db_per_s", "drift_m_per_s", "leakage_range_m"),
    *("filters", "ripple_db", "tuning_ripple_db", "dc_offset_db", "iq_gain_db", "iq_phase_deg", "phase_noise_deg"),
)
_NO_NOISE_DB = -100.0


def is_more_than_points(scene: Scene) -> bool:
    """Whether it has bodies, wind, other transmitters, or faults of the radio that reach a frame."""
    if any(each.kind != "point" or each.across_mps for each in scene.targets):
        return True
    return any(getattr(scene, each.name) != each.default for each in fields(scene) if each.name in _OF_THE_AIR)


@dataclass(frozen=True)
class EmulatedFrames:
    """A scene, with so much noise that a path of `level_db` has `snr_db` on each subcarrier."""

    scene: Scene
    numerology: Numerology
    carrier_hz: float
    tx_gain_db: float
    receivers: int
    level_db: float
    snr_db: float

    def __call__(self, rng: np.random.Generator, tx: Array) -> Array:
        """What each receiver hears of the symbols `tx`, with ranges that count from the radio's own delay."""
        own = self.numerology
        sent_db = 10 * math.log10(np.mean(abs(self._samples(tx)) ** 2) * own.fft_size / own.occupied.sum())
        noise_db = sent_db + self.tx_gain_db + self.level_db - self.snr_db
        figure_db = noise_db - THERMAL_DB_PER_HZ - 10 * math.log10(own.sample_rate_hz)
        samples, start = self._heard(replace(self.scene, noise_figure_db=figure_db), rng, tx)
        whole = round(self._own_delay)
        turn = steering((whole - self._own_delay) * own.subcarriers / own.fft_size, own.subcarriers)
        return np.array([demodulate(row, start + whole, own) * turn for row in samples], np.complex64)

    @cached_property
    def _own_delay(self) -> float:
        """That of the radio's filters, in samples, as a capture would find it on a clean leakage."""
        rng, own = np.random.default_rng(0), self.numerology
        tx = (1j ** rng.integers(4, size=(own.symbols, own.subcarriers)) * own.occupied).astype(np.complex64)
        clean = Scene(targets=(), filters=self.scene.filters, noise_figure_db=_NO_NOISE_DB)
        samples, start = self._heard(clean, rng, tx)
        return lock_frame(samples[0], start, tx, own).start - start

    def _samples(self, tx: Array) -> Array:
        return modulate(tx, self.numerology) * np.float32(transmit_scale(self.numerology))

    def _heard(self, scene: Scene, rng: np.random.Generator, tx: Array) -> tuple[Array, int]:
        """Each receiver's samples, and where the frame starts in them. A neighbour's packet may begin before it."""
        own, settings = self.numerology, chip.Transceiver(scene)
        start = margin(own) + round(PACKET_S * own.sample_rate_hz) * bool(scene.wifi_share)
        for keys, value in (
            ((chip.RATE,), own.sample_rate_hz),
            ((chip.RX_LO, chip.TX_LO), self.carrier_hz),
            ((chip.RX_BANDWIDTH, chip.TX_BANDWIDTH), own.bandwidth_hz),
            ((chip.TX_GAIN,), self.tx_gain_db),
        ):
            settings.values |= dict.fromkeys(keys, str(value))
        air = Air(replace(scene, timing_offset_samples=start), settings)
        air.rng = rng  # the scene's own seed has drawn the clutter, which is the same in every frame
        rails = np.rint(self._samples(tx).astype(np.complex64).view(np.float32) * 2048).clip(-2048, 2047)
        air.transmit(rails.astype(np.int16) << 4)
        rails = air.receive(-start / own.sample_rate_hz, start + own.frame_samples + margin(own), range(self.receivers))
        return rails.astype(np.float32).view(np.complex64)[..., 0].T, start
