"""The emulated signal path: DAC, filters, echoes, oscillators, noise and ADC.

Levels are relative to full scale, and 0 dB of gain at both ends turns the DAC's full scale into the ADC's.
"""

import numpy as np
from scipy import fft

from isacrange.arrays import Array, complex_noise
from isacrange.emulator import transceiver as chip
from isacrange.emulator.scene import Scene
from isacrange.simulation.channel import PeriodicSignal
from isacrange.simulation.reflectors import Reflector
from isacrange.waveform.numerology import LIGHT_MPS

_THERMAL_DB_PER_HZ = -178.0  # -174 dBm/Hz, with full scale at +4 dBm
_PHASE_STEP_SAMPLES = 32
_PHASE_CORNER_HZ = 20e3


class Air:
    """Turns the cyclic transmit buffer into receive blocks."""

    def __init__(self, scene: Scene, settings: chip.Transceiver) -> None:
        self._scene, self._settings, self.rng = scene, settings, np.random.default_rng(scene.seed)
        ranges = self.rng.uniform(*scene.clutter_range_m, scene.clutter_count)
        levels = scene.clutter_db + self.rng.uniform(-6, 0, scene.clutter_count)
        self._reflectors = [*scene.targets, *(Reflector(r, level_db=db) for r, db in zip(ranges, levels, strict=True))]
        if scene.leakage:
            self._reflectors.append(Reflector(scene.leakage_range_m, level_db=scene.leakage_db))
        self._buffer: Array | None = None
        self._prepared: tuple[PeriodicSignal, Array, Array] | None = None
        self._offset, self._phase = 0.0, 0.0

    def transmit(self, pairs: Array | None) -> None:
        """Start repeating interleaved int16 samples at an unknown moment, or stop."""
        self._buffer = None if pairs is None else ((pairs >> 4).astype(np.float32) / 2048).view(np.complex64)
        fixed = self._scene.timing_offset_samples
        self._offset = self.rng.uniform(0, 1 << 22) if fixed is None else fixed
        self.reconfigure()

    def reconfigure(self, *, retuned: bool = False) -> None:
        """Settings changed. A retune gives the two synthesisers a new phase difference."""
        self._prepared = None
        if retuned:
            self._phase = self.rng.uniform(0, 2 * np.pi)

    def receive(self, time_s: float, count: int) -> Array:
        """`count` samples from `time_s` on, as interleaved int16."""
        scene, number = self._scene, self._settings.number
        noise_db = _THERMAL_DB_PER_HZ + scene.noise_figure_db + 10 * np.log10(number(chip.RATE))
        samples: Array = complex_noise(self.rng, (count,)) * np.float32(10 ** (noise_db / 20))
        detuning = number(chip.TX_LO) - number(chip.RX_LO)
        powered = not (number(chip.TX_LO_OFF) or number(chip.RX_LO_OFF))
        if self._buffer is not None and powered and abs(detuning) < number(chip.RATE) / 2:
            samples += self._echoes(time_s, count, detuning) * np.float32(10 ** (number(chip.TX_GAIN) / 20))
        if self._settings.values[chip.MODE] == "manual":
            samples *= np.float32(2048 * 10 ** (number(chip.RX_GAIN) / 20))
        else:
            samples *= np.float32(2048 * 0.25 / samples.std())
        skew, gain = np.radians(scene.iq_phase_deg), 10 ** (scene.iq_gain_db / 20)
        samples.imag = float(gain * np.cos(skew)) * samples.imag + float(gain * np.sin(skew)) * samples.real
        samples += np.complex64(2048 * 10 ** (scene.dc_offset_db / 20) * (0.8 + 0.6j))
        return np.clip(np.rint(samples.view(np.float32)), -2048, 2047).astype("<i2")

    def _echoes(self, time_s: float, count: int, detuning_hz: float) -> Array:
        rate, carrier = self._settings.number(chip.RATE), self._settings.number(chip.TX_LO)
        if self._prepared is None:
            assert self._buffer is not None
            signal = PeriodicSignal(self._buffer, rate)
            radio = (
                self._filters(signal.frequencies_hz) * signal.delay(self._offset % 1 / rate) * np.exp(1j * self._phase)
            )
            static = sum(self._path(signal, each, 0.0) for each in self._reflectors if not each.velocity_mps)
            self._prepared = signal, radio, signal.through(radio * static)
        signal, radio, period = self._prepared
        if self._scene.timing_offset_samples is None:  # a block starts whenever the host asks
            start = int(self.rng.integers(signal.samples))
        else:
            start = -int(self._offset) % signal.samples
        samples = signal.stretch(period, start, count, detuning_hz)
        for mover in (each for each in self._reflectors if each.velocity_mps):
            period = signal.through(radio * self._path(signal, mover, time_s + count / rate / 2))
            samples += signal.stretch(period, start, count, detuning_hz - 2 * mover.velocity_mps * carrier / LIGHT_MPS)
        return samples * self._phase_noise(count, rate) if self._scene.phase_noise_deg else samples

    def _path(self, signal: PeriodicSignal, reflector: Reflector, time_s: float) -> Array:
        range_m = abs(reflector.range_m + reflector.velocity_mps * time_s)
        wavelength = LIGHT_MPS / self._settings.number(chip.TX_LO)
        amplitude = reflector.amplitude(range_m, wavelength, self._scene.antenna_gain_dbi)
        return amplitude * np.exp(-4j * np.pi * range_m / wavelength) * signal.delay(2 * range_m / LIGHT_MPS)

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
