"""The poles of a response, and how many there are, from the response alone.

A pole is a complex delay d in bins, which puts exp(−j2π·n·d/N) on tone n. An echo is a pole without damping, and so
has a real d. A real radio's leakage is no point, and the pencil draws it with a few further, damped poles.
"""

import math
from dataclasses import dataclass

import numpy as np

from isacrange.core.arrays import Array, power

_MOST_POLES = 48
_PATIENCE = 4  # further orders that are tried after the best one
_POLISH_STEPS = 6
_MOST_POLISHED = 10  # more poles are compared as the pencil gives them, which is far quicker
_PRECISION = 1e-12  # of a single-precision response, as a share of its energy
_SLOPE_STEP = 1e-4  # bins


@dataclass(frozen=True)
class Poles:
    """Poles with the gains that fit best."""

    delays: Array
    columns: Array
    """Shape (bins, poles)."""

    gains: Array
    """Shape (poles, channels)."""

    residual: Array
    rss: float

    @property
    def freedom(self) -> int:
        """The residual's complex degrees of freedom."""
        return self.residual.size - self.gains.size - len(self.delays)


class Window:
    """Some whole bins, the `lags`, of the range profile of responses of shape (channels, N). A hole is a tone of 0."""

    def __init__(self, response: Array, lags: Array) -> None:
        self.n = response.shape[1]
        self.lags = lags
        self._holes = np.flatnonzero(~response.any(axis=0))
        self._decomposed: tuple[Array, ...] | None = None
        self.used = self.n - len(self._holes)
        self._from_holes = np.exp(2j * np.pi / self.n * np.outer(lags, self._holes)) / self.n
        self.bins = np.fft.ifft(response)[:, lags % self.n].T
        self._least_rss = _PRECISION * float(power(response).sum()) / self.n * len(lags) / self.n + 1e-300

    def tones(self, delays: Array, numbers: Array) -> Array:
        """Each pole on the tones of these `numbers`. It is 1 at the band's edge where it is largest."""
        return np.exp(-2j * np.pi / self.n * delays * (numbers[:, None] - (self.n - 1) * (delays.imag > 0)))

    def _columns(self, delays: Array) -> Array:
        """The inverse FFT of `tones`, as a geometric series, less what the holes lack."""
        rising = delays.imag > 0
        lags = self.lags[:, None]
        rate = 2j * np.pi / self.n * (lags - delays) * np.where(rising, -1, 1) + 1e-30
        whole = np.expm1(self.n * rate) / np.expm1(rate) / self.n * np.exp(-2j * np.pi / self.n * lags * rising)
        return whole - self._from_holes @ self.tones(delays, self._holes)

    def fit(self, delays: Array) -> Poles:
        columns = self._columns(delays)
        gains = np.linalg.lstsq(columns, self.bins)[0]
        residual = self.bins - columns @ gains
        return Poles(delays, columns, gains, residual, max(float(power(residual).sum()), self._least_rss))

    def pencil(self, order: int, known: Poles) -> Array:
        """The delays of so many poles: the eigenvalues of the Loewner pencil. The `known` poles fill the holes."""
        if self._decomposed is None or len(self._holes):
            self._decomposed = self._loewner(known)
        shifted, left, sizes, right = self._decomposed
        reduced = left[:, :order].conj().T @ shifted @ right[:order].conj().T / (sizes[:order, None] + 1e-300)
        delays = np.log(np.linalg.eigvals(reduced) + 1e-300) * self.n / (2j * np.pi)
        middle = self.lags.mean()
        return middle + (delays.real - middle + self.n / 2) % self.n - self.n / 2 + 1j * delays.imag

    def _loewner(self, known: Poles) -> tuple[Array, ...]:
        """The shifted Loewner matrix of the even against the odd bins, and the SVD of the plain one."""
        bins = self.bins + self._from_holes @ self.tones(known.delays, self._holes) @ known.gains
        omega = np.exp(2j * np.pi * self.lags / self.n)[:, None]
        plain, shifted = (
            ((values[0::2, None] - values[1::2]) / (omega[0::2, None] - omega[1::2])).reshape(len(omega[0::2]), -1)
            for values in (bins, omega * bins)
        )
        return shifted, *np.linalg.svd(plain, full_matrices=False)

    def linearised(self, poles: Poles) -> tuple[Array, Array]:
        """JᴴJ and Jᴴ·residual, for the derivatives J by the delays, with the gains projected out."""
        ahead, behind = (self._columns(poles.delays + step) for step in (_SLOPE_STEP, -_SLOPE_STEP))
        slopes = (ahead - behind) / (2 * _SLOPE_STEP)
        slopes -= poles.columns @ np.linalg.lstsq(poles.columns, slopes)[0]
        normal = (slopes.conj().T @ slopes) * (poles.gains.conj() @ poles.gains.T)
        return normal, (slopes.conj().T @ poles.residual * poles.gains.conj()).sum(1)

    def polished(self, poles: Poles) -> Poles:
        """The nearest least-squares fit on the same bins, by Gauss-Newton."""
        for _ in range(_POLISH_STEPS):
            normal, pull = self.linearised(poles)
            step = inverse_of(normal) @ pull
            if np.vdot(pull, step).real < 0.01 * poles.rss / poles.freedom:
                break
            step /= max(1.0, (abs(step) / (0.4 + abs(poles.delays.imag) / 2)).max())
            trials = (self.fit(poles.delays + share * step) for share in (1, 0.3))
            better = next((each for each in trials if each.rss < poles.rss), None)
            if better is None:
                break
            poles = better
        return poles

    def undamped(self, poles: Poles, chosen: Array) -> tuple[Poles, Array]:
        """With the `chosen` poles polished as real delays, and the others held; and their variances for a noise
        of 1.
        """
        delays = poles.delays.copy()
        own = np.ix_(chosen, chosen)
        delays[chosen] = delays[chosen].real
        for _ in range(_POLISH_STEPS):
            normal, pull = self.linearised(poles := self.fit(delays.copy()))
            inverse = inverse_of(normal[own].real)
            step = inverse @ pull[chosen].real
            if step @ pull[chosen].real < 0.001 * poles.rss / poles.freedom:
                break
            delays[chosen] += np.clip(step, -0.4, 0.4)
        return poles, abs(inverse.diagonal()) / 2

    @property
    def most_poles(self) -> int:
        return min(len(self.lags) // 3, _MOST_POLES)

    def of_order(self, order: int, known: Poles, *, polish: bool) -> Poles:
        poles = self.fit(self.pencil(order, known))
        return self.polished(poles) if polish and order <= _MOST_POLISHED else poles

    def shortest(self, threshold: float, *, polish: bool) -> Poles:
        """The order of minimum description length, at a price of `threshold` nats for each pole."""
        best = last = self.fit(np.zeros(0, complex))
        for order in range(1, self.most_poles + 1):
            last = self.of_order(order, min(best, last, key=lambda each: each.rss), polish=polish)
            if last.freedom * math.log(best.rss / last.rss) > threshold * (order - len(best.delays)):
                best = last
            elif order >= _PATIENCE + 2 * len(best.delays) and last.rss > best.rss / 4:
                break
        return best

    def statistics(self, poles: Poles) -> Array:
        """Each pole's log-likelihood ratio against a fit without it."""
        own = abs(inverse_of(poles.columns.conj().T @ poles.columns).diagonal())
        return poles.freedom * np.log1p(power(poles.gains).sum(1) / own / poles.rss)


def inverse_of(matrix: Array) -> Array:
    """That of a Hermitian matrix, finite even where two poles coincide."""
    scale = np.outer(*[1 / np.sqrt(abs(matrix.diagonal()) + 1e-300)] * 2)
    return np.linalg.inv(matrix * scale + 1e-12 * np.eye(len(matrix))) * scale
