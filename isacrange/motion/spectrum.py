"""Periodograms at any times (Lomb, 1976), and how high noise may lift one."""

from functools import cached_property

import numpy as np

from isacrange.core.arrays import Array, power

_TREND = 3  # the highest power of time that counts as drift
_NEAR_CELLS = 16
_LN_2 = float(np.log(2))


class Times:
    """A *cell* is the resolution in rate: one cycle over the whole length."""

    def __init__(self, times_s: Array) -> None:
        self.seconds = times_s - times_s.mean()
        self.length_s = float(np.ptp(times_s))
        self.trend = np.linalg.qr(np.vander(self.seconds / self.length_s, _TREND + 1))[0]
        self._size = 1 << int(np.ceil(np.log2(8 * len(times_s))))
        self._slots = np.rint((times_s - times_s[0]) / (2 * self.length_s) * self._size).astype(int)
        self.rates_hz = np.arange(len(times_s) - 1) / (2 * self.length_s)
        """Half cells, up to half the mean rate of the samples."""

    def steady(self, series: Array) -> Array:
        """Columns without their drift."""
        return series - self.trend @ (self.trend.T @ series)

    def periodogram(self, series: Array) -> Array:
        """Of real columns, at `rates_hz`. White noise gives its variance."""
        from scipy import fft, sparse

        count = len(self._slots)
        lattice = sparse.csr_array((np.ones(count, np.float32), (self._slots, np.arange(count))), (self._size, count))
        return power(fft.rfft(lattice @ series.astype(np.float32), axis=0)[: len(self.rates_hz)]) / count

    def waves(self, rates_hz: Array | list[float]) -> Array:
        """Cosines and sines as columns, without their drift."""
        angles = 2 * np.pi * np.outer(self.seconds, rates_hz)
        return self.steady(np.c_[np.cos(angles), np.sin(angles)])

    def fitted(self, series: Array, rates_hz: Array | list[float]) -> Array:
        """The part of each column that these rates explain."""
        waves = self.waves(rates_hz)
        return waves @ (np.linalg.pinv(waves, 1e-3) @ series)

    def refined(self, series: Array, rate_hz: float) -> float:
        """The rate near this one that explains most of the columns."""
        from scipy.optimize import minimize_scalar

        reach = 0.6 / self.length_s
        bounds = max(rate_hz - reach, rate_hz / 2), rate_hz + reach
        best = minimize_scalar(
            lambda each: -power(self.fitted(series, [each])).sum(), bounds=bounds, options={"xatol": 1e-5 * reach}
        )
        return float(best.x)

    def noise(self, series: Array, rate_hz: float) -> tuple[Array, float]:
        """The periodogram's level under this rate for each real column, and how many cells show it.

        That is its median over all rates, or what the steps between samples show, unless the nearest cells or a drift's
        1/rate² stand plainly higher.
        """
        series = series - self.fitted(series, [rate_hz])
        cells = self.periodogram(series)[4::2]
        at = rate_hz * self.length_s
        numbers = 2 + np.arange(len(cells))
        cells = cells[abs(numbers - at) > 1]
        numbers = numbers[abs(numbers - at) > 1]
        whole = np.median(cells, axis=0) / _LN_2
        nearest = np.argsort(abs(numbers - at))[:_NEAR_CELLS]
        near = cells[nearest].mean(0)
        white = power(np.diff(series, axis=0)).mean(0) / 2
        drift = np.median(cells[nearest] * (numbers[nearest, None] / at) ** 2, axis=0) / _LN_2
        near = np.where(cells[:4].mean(0) > 4 * whole, np.maximum(near, drift), near)
        whole = np.maximum(whole, np.minimum(white, 2 * whole))
        if (near > 1.8 * whole).any():
            return np.maximum(near, whole) + 1e-300, len(nearest)
        return np.maximum(whole, near / 1.3) + 1e-300, len(cells) / 2

    @cached_property
    def repeat_hz(self) -> float:
        """The least rate by which these times cannot tell two rates apart."""
        window = self.periodogram(np.ones((len(self.seconds), 1)))[:, 0] / len(self.seconds)
        steps = np.diff(self.seconds)
        tried = [*self.rates_hz[8:][window[8:] > 0.3][:20], 1 / np.median(steps), 1 / steps.mean()]
        close = np.add.outer(tried, np.linspace(-0.3, 0.3, 7) / self.length_s).ravel()
        high = close[abs(np.exp(2j * np.pi * np.outer(close, self.seconds)).mean(1)) > 0.9]
        return float(high.min(initial=np.inf))


def axes_of(series: Array) -> Array:
    """Complex columns as pairs of real ones, along the long and the short axis of their points: shape (..., 2)."""
    turned = series * np.exp(-0.5j * np.angle((series**2).sum(0)))
    return np.stack([turned.real, turned.imag], -1)
