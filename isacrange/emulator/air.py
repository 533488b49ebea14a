"""The emulated signal path: DAC, filters, echoes, oscillators, noise and ADC.

Levels are relative to full scale, and 0 dB of gain at both ends turns the DAC's full scale into the ADC's.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
from scipy import fft

from isacrange.core.antennas import LIGHT_MPS
from isacrange.core.arrays import Array, complex_noise, power, steering
from isacrange.emulator import crystals
from isacrange.emulator import transceiver as chip
from isacrange.emulator.echoes import EchoSamples, Surroundings
from isacrange.emulator.neighbours import add_neighbours
from isacrange.emulator.receivers import Receiver, receivers_of
from isacrange.emulator.scene import Scene
from isacrange.simulation.channel import PeriodicSignal, resample

THERMAL_DB_PER_HZ = -178.0  # -174 dBm/Hz, with full scale at +4 dBm
_PHASE_STEP_SAMPLES = 32
_PHASE_CORNER_HZ = 20e3


class Air:
    """Turns the cyclic transmit buffer into receive blocks."""

    def __init__(self, scene: Scene, settings: chip.Transceiver, first: "Air | None" = None) -> None:
        """A second radio is given the `first`, whose surroundings it shares."""
        self._scene, self._settings = scene, settings
        self.rng: np.random.Generator = first.rng if first else np.random.default_rng(scene.seed)
        self._around: Surroundings = first._around if first else Surroundings(scene, self.rng)
        drawn = self.rng.spawn(1)[0].uniform(-crystals.MOST_PPM, crystals.MOST_PPM)
        stated = scene.second_crystal_ppm if first else scene.crystal_ppm
        self._crystal = 1 + 1e-6 * (drawn if stated is None else stated)
        self._buffer: Array | None = None
        self._prepared: tuple[PeriodicSignal, Callable[[Receiver], EchoSamples]] | None = None
        self._receivers = receivers_of(scene)
        self._retuned_s = -np.inf
        self._offset, self._phase = 0.0, 0.0

    def transmit(self, pairs: Array | None) -> None:
        """Start repeating interleaved int16 samples at an unknown moment, or stop."""
        self._buffer = None if pairs is None else ((pairs >> 4).astype(np.float32) / 2048).view(np.complex64)
        fixed = self._scene.timing_offset_samples
        self._offset = self.rng.uniform(0, 1 << 22) if fixed is None else fixed
        self.reconfigure()

    def reconfigure(self, *, retuned_s: float | None = None) -> None:
        """Settings changed. A retune gives the two synthesisers a new phase difference."""
        self._prepared = None
        if retuned_s is not None:
            self._phase, self._retuned_s = self.rng.uniform(0, 2 * np.pi), retuned_s

    def receive(self, time_s: float, count: int, channels: Sequence[int], other: Array | None = None) -> Array:
        """`count` samples from `time_s` on, as int16 of shape (count, channels, 2). `other` is a second radio's."""
        scene, number = self._scene, self._settings.number
        noise_db = THERMAL_DB_PER_HZ + scene.noise_figure_db + 10 * np.log10(number(chip.RATE))
        samples: Array = complex_noise(self.rng, (len(channels), count)) * np.float32(10 ** (noise_db / 20))
        detuning = number(chip.TX_LO) - number(chip.RX_LO)
        powered = self._settings.on_air and not (number(chip.TX_LO_OFF) or number(chip.RX_LO_OFF))
        if self._buffer is not None and powered and abs(detuning) < number(chip.RATE) / 2:
            samples += self._echoes(time_s, count, detuning, [self._receivers[each] for each in channels])
        samples += 0 if other is None else other
        samples += self._second_transmitter(count) if powered and scene.two_channels else 0
        add_neighbours(samples, scene, self.rng, number(chip.RATE), number(chip.RX_LO))
        for row, channel in zip(samples, channels, strict=True):
            manual = self._settings.values[chip.MODES[channel]] == "manual"
            gain_db = number(chip.RX_GAINS[channel]) if manual else 20 * np.log10(0.25 / row.std())
            row *= np.complex64(2048 * self._receivers[channel].amplification(gain_db))
        skew, gain = np.radians(scene.iq_phase_deg), 10 ** (scene.iq_gain_db / 20)
        samples.imag = float(gain * np.cos(skew)) * samples.imag + float(gain * np.sin(skew)) * samples.real
        samples += np.complex64(2048 * 10 ** (scene.dc_offset_db / 20) * (0.8 + 0.6j))
        rails = np.clip(np.rint(samples.view(np.float32)), -2048, 2047).astype("<i2")
        return np.ascontiguousarray(rails.view("<i4").T).view("<i2").reshape(count, len(channels), 2)

    def heard_by(self, listener: "Air", time_s: float, count: int, channels: Sequence[int]) -> Array | None:
        """What we send from `time_s` on, as another radio samples it; None if it hears nothing of that."""
        ours, theirs = self._settings.number, listener._settings.number
        rate, their_rate = ours(chip.RATE) * self._crystal, theirs(chip.RATE) * listener._crystal
        offset = (ours(chip.TX_LO) * self._crystal - theirs(chip.RX_LO) * listener._crystal) / their_rate
        if self._buffer is None or ours(chip.TX_LO_OFF) or theirs(chip.RX_LO_OFF) or abs(offset) > 0.5:
            return None
        place, ratio = time_s * rate + self._offset, rate / their_rate
        receivers = [listener._receivers[each] for each in channels]
        if abs(ratio - 1) > 1e-3:  # at another rate, a waveform is only noise of its power
            return complex_noise(self.rng, (count,)) * self._echoes(time_s, 4096, 0.0, receivers).std()
        sent = self._echoes(time_s, crystals.needed(count, ratio), 0.0, receivers, int(place))
        heard = np.array([crystals.resampled(row, crystals.GUARD + place % 1, count, ratio) for row in sent])
        return heard * crystals.beat(self.rng, count, offset, self._scene.linewidth_hz / their_rate)

    def _echoes(
        self, time_s: float, count: int, detuning_hz: float, receivers: list[Receiver], start: int | None = None
    ) -> Array:
        scene, rate = self._scene, self._settings.number(chip.RATE)
        signal, echoes = self._prepared = self._prepared or self._prepare()
        if start is not None:
            start %= signal.samples
        elif scene.timing_offset_samples is None:  # a block starts whenever the host asks
            start = int(self.rng.integers(signal.samples))
        else:
            start = -int(self._offset) % signal.samples
        samples = np.array(
            [signal.stretch(echoes(each).samples(time_s, start, count), 0, count, detuning_hz) for each in receivers]
        )
        if scene.phase_noise_deg:
            samples *= self._phase_noise(count, rate)
        if scene.drift_db_per_s or scene.drift_m_per_s:  # as it warms up, the radio's gain and its own delay creep
            times = time_s + np.arange(0, count, _PHASE_STEP_SAMPLES) / rate
            turn = 4j * np.pi * scene.drift_m_per_s * self._settings.number(chip.TX_LO) / LIGHT_MPS
            drift = 10 ** (np.clip(scene.drift_db_per_s * times, -3, 3) / 20) * np.exp(-turn * times)
            samples *= np.repeat(drift.astype(np.complex64), _PHASE_STEP_SAMPLES)[:count]
        unsettled = int(np.clip((self._retuned_s + scene.settling_s - time_s) * rate, 0, count))
        samples[:, :unsettled] *= np.exp(30j * (np.arange(unsettled, 0, -1) / max(scene.settling_s * rate, 1)) ** 2)
        samples *= np.float32(10 ** (self._settings.number(chip.TX_GAIN) / 20))
        return samples

    def _prepare(self) -> tuple[PeriodicSignal, Callable[[Receiver], EchoSamples]]:
        assert self._buffer is not None
        settings, scene = self._settings, self._scene
        rate, carrier = settings.number(chip.RATE), settings.number(chip.TX_LO)
        sent = self._buffer * settings.fir_gain
        if settings.divided(chip.DAC) or settings.divided(chip.ADC):  # the samples no longer are the waveform
            sent = np.repeat(sent, 8)[: len(sent)]
        if scene.saturation_db is not None:  # a soft limiter after the attenuator, at twice the rate
            fine = resample(sent, 2 * len(sent))
            drive = power(fine) * 10 ** ((settings.number(chip.TX_GAIN) - scene.saturation_db) / 10)
            sent = resample(fine / (1 + drive**2) ** 0.25, len(sent))
        signal = PeriodicSignal(sent, rate)
        # Mismatch outside the chip ripples with the radio frequency itself, and the gain changes with each tuning.
        tuned = np.cos(2 * np.pi * (carrier + signal.frequencies_hz) * 9e-9) + np.sin(carrier / 3e6) / 2
        radio = self._filters(signal.frequencies_hz) * 10 ** (scene.tuning_ripple_db / 40 * tuned)
        radio = radio * signal.delay(self._offset % 1 / rate) * np.exp(1j * self._phase)
        return signal, cache(partial(EchoSamples, self._around, signal, radio, carrier))

    def _second_transmitter(self, count: int) -> Array:
        """Its tone, which reaches the receiver as well as the first transmitter's signal does."""
        level = self._settings.second_tone * 10 ** (self._scene.leakage_db / 20)
        return (level * steering(-0.3 * count, count)).astype(np.complex64) if level else np.zeros(1, np.complex64)

    def _filters(self, frequency: Array) -> Array:
        """Ripple; third-order Butterworth filters at 1.6 and 1.4 times half the bandwidth; the loaded FIR, twice."""
        scene, settings = self._scene, self._settings
        response = 10 ** (scene.ripple_db / 40 * np.cos(2 * np.pi * frequency * scene.ripple_delay_s + 1)) + 0j
        if not scene.filters:
            return response
        for corner in (0.8 * settings.number(chip.TX_BANDWIDTH), 0.7 * settings.number(chip.RX_BANDWIDTH)):
            s = 1j * frequency / corner
            response /= (s + 1) * (s * s + s + 1)
        if settings.number(chip.FIR_ON):
            size = settings.fir_factor * len(frequency)
            bins = np.rint(frequency / settings.number(chip.RATE) * len(frequency)).astype(int)
            response *= fft.fft(settings.fir_taps, size)[bins] ** 2
        return response

    def _phase_noise(self, count: int, rate: float) -> Array:
        steps = count // _PHASE_STEP_SAMPLES + 2
        shape = 1 / np.hypot(1, fft.fftfreq(steps, _PHASE_STEP_SAMPLES / rate) / _PHASE_CORNER_HZ)
        phase = fft.fft(complex_noise(self.rng, (steps,)) * shape).real * np.sqrt(2 / (shape @ shape))
        turns = np.exp(1j * np.radians(self._scene.phase_noise_deg) * phase).astype(np.complex64)
        return np.repeat(turns, _PHASE_STEP_SAMPLES)[:count]
