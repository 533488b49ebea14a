"""A time-domain channel for a waveform that repeats, which makes any fractional delay exact."""

import numpy as np
from scipy import fft

from isacrange.core.arrays import Array, steering


class PeriodicSignal:
    """One period of samples, kept as a spectrum."""

    def __init__(self, period: Array, sample_rate_hz: float) -> None:
        self._spectrum = fft.fft(period.astype(np.complex64))
        self.sample_rate_hz = sample_rate_hz
        self.samples = len(period)

    @property
    def frequencies_hz(self) -> Array:
        return fft.fftfreq(self.samples, 1 / self.sample_rate_hz)

    def delay(self, delay_s: float) -> Array:
        """The frequency response of a delay."""
        ramp = steering(delay_s * self.sample_rate_hz, self.samples)
        return fft.ifftshift(ramp / ramp[self.samples // 2])

    def through(self, response: Array) -> Array:
        """One period after a channel with this response at `frequencies_hz`."""
        return fft.ifft(self._spectrum * response.astype(np.complex64), overwrite_x=True)

    def stretch(self, period: Array, start: int, count: int, doppler_hz: float = 0.0) -> Array:
        """`count` samples of the repeating `period` from `start`, with a Doppler phase that is 0 halfway."""
        first = period[start % len(period) :][:count]
        samples = np.concatenate(
            [first, *[period] * ((count - len(first)) // len(period)), period[: (count - len(first)) % len(period)]]
        )
        if doppler_hz:
            samples *= steering(-doppler_hz * count / self.sample_rate_hz, count).astype(np.complex64)
        return samples


def resample(period: Array, samples: int) -> Array:
    """One period at another rate, keeping the band that both rates hold."""
    spectrum = fft.fft(period, norm="forward")
    half = min(len(period), samples) // 2
    other = np.zeros(samples, spectrum.dtype)
    other[:half] = spectrum[:half]
    other[-half:] = spectrum[-half:]
    return fft.ifft(other, norm="forward", overwrite_x=True)
