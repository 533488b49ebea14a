"""The emulated signal path: DAC, filters, echoes, oscillators, noise and ADC.

Levels are relative to full scale, and 0 dB of gain at both ends turns the DAC's full scale into the ADC's.
"""

import numpy as np
from scipy import fft

from isacrange.arrays import Array, complex_noise, power, steering
from isacrange.emulator import transceiver as chip
from isacrange.emulator.echoes import Echoes, Surroundings
from isacrange.emulator.neighbours import add_neighbours
from isacrange.emulator.scene import Scene
from isacrange.simulation.channel import PeriodicSignal, resample
from isacrange.waveform.numerology import LIGHT_MPS

_THERMAL_DB_PER_HZ = -178.0  # -174 dBm/Hz, with full scale at +4 dBm
_PHASE_STEP_SAMPLES = 32
_PHASE_CORNER_HZ = 20e3


class Air:
    """Turns the cyclic transmit buffer into receive blocks."""

    def __init__(self, scene: Scene, settings: chip.Transceiver) -> None:
        self._scene, self._settings, self.rng = scene, settings, np.random.default_rng(scene.seed)
        self._around = Surroundings(scene, self.rng)
        self._buffer: Array | None = None
        self._prepared: tuple[PeriodicSignal, Echoes] | None = None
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

    def receive(self, time_s: float, count: int) -> Array:
        """`count` samples from `time_s` on, as interleaved int16."""
        scene, number = self._scene, self._settings.number
        noise_db = _THERMAL_DB_PER_HZ + scene.noise_figure_db + 10 * np.log10(number(chip.RATE))
        samples: Array = complex_noise(self.rng, (count,)) * np.float32(10 ** (noise_db / 20))
        detuning = number(chip.TX_LO) - number(chip.RX_LO)
        powered = not (number(chip.TX_LO_OFF) or number(chip.RX_LO_OFF))
        if self._buffer is not None and powered and abs(detuning) < number(chip.RATE) / 2:
            samples += self._echoes(time_s, count, detuning) * np.float32(10 ** (number(chip.TX_GAIN) / 20))
        samples += self._second_transmitter(count) if powered and scene.two_channels else 0
        add_neighbours(samples, scene, self.rng, number(chip.RATE), number(chip.RX_LO))
        if self._settings.values[chip.MODE] == "manual":
            samples *= np.float32(2048 * 10 ** (number(chip.RX_GAIN) / 20))
        else:
            samples *= np.float32(2048 * 0.25 / samples.std())
        skew, gain = np.radians(scene.iq_phase_deg), 10 ** (scene.iq_gain_db / 20)
        samples.imag = float(gain * np.cos(skew)) * samples.imag + float(gain * np.sin(skew)) * samples.real
        samples += np.complex64(2048 * 10 ** (scene.dc_offset_db / 20) * (0.8 + 0.6j))
        return np.clip(np.rint(samples.view(np.float32)), -2048, 2047).astype("<i2")

    def _echoes(self, time_s: float, count: int, detuning_hz: float) -> Array:
        scene, rate = self._scene, self._settings.number(chip.RATE)
        signal, echoes = self._prepared = self._prepared or self._prepare()
        if scene.timing_offset_samples is None:  # a block starts whenever the host asks
            start = int(self.rng.integers(signal.samples))
        else:
            start = -int(self._offset) % signal.samples
        samples = signal.stretch(echoes.samples(time_s, start, count), 0, count, detuning_hz)
        if scene.phase_noise_deg:
            samples *= self._phase_noise(count, rate)
        if scene.drift_db_per_s or scene.drift_m_per_s:  # as it warms up, the radio's gain and its own delay creep
            times = time_s + np.arange(0, count, _PHASE_STEP_SAMPLES) / rate
            turn = 4j * np.pi * scene.drift_m_per_s * self._settings.number(chip.TX_LO) / LIGHT_MPS
            drift = 10 ** (np.clip(scene.drift_db_per_s * times, -3, 3) / 20) * np.exp(-turn * times)
            samples *= np.repeat(drift.astype(np.complex64), _PHASE_STEP_SAMPLES)[:count]
        unsettled = int(np.clip((self._retuned_s + scene.settling_s - time_s) * rate, 0, count))
        samples[:unsettled] *= np.exp(30j * (np.arange(unsettled, 0, -1) / max(scene.settling_s * rate, 1)) ** 2)
        return samples

    def _prepare(self) -> tuple[PeriodicSignal, Echoes]:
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
        return signal, Echoes(self._around, signal, radio, carrier)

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
