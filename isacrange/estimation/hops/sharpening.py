"""Fitting a joined band's errors together with its echoes, where a few points describe the scene.

An error in phase puts a twin on each side of the leakage, and an echo has none. That tells the two apart, and so
the errors are real unknowns, which the complex floor of the still scene cannot hold.
"""

import numpy as np

from isacrange.core.arrays import Array, centred, divide, power, wrapped
from isacrange.estimation.detection.threshold import threshold_for

_POINTS = 1024  # neighbouring subcarriers are summed down to this many, which keeps 512 bins on each side
_MOST_ECHOES = 16
_HOPELESS = 100.0  # noise variances on each point: with half of the echoes used, the rest will not explain that


def sharpened(channel: Array, weights: Array, errors: Array) -> tuple[Array, Array]:
    """The channel without its likeliest errors, and the modes of what remains; both as given if no few points fit.

    `weights` are inverse variances, and `errors` the modes of the relative error, each at one standard deviation.
    """
    problem = _Problem(channel, weights, errors)
    threshold = threshold_for(1e-3, len(problem.frequency))
    delays = np.zeros(1)
    delays, cost = problem.fit(delays)
    for _ in range(_MOST_ECHOES):
        problem.settle(delays)
        cost = problem.fit(delays)[1]
        trial, lower = min((problem.fit(np.r_[delays, new]) for new in problem.peaks(delays)), key=lambda each: each[1])
        if lower > cost - threshold:
            break
        delays = trial
        if len(delays) > _MOST_ECHOES // 2 and lower > _HOPELESS * len(problem.frequency):
            return channel, errors
    else:
        return channel, errors
    for index in reversed(range(len(delays))):  # a first guess may have become needless
        if len(delays) > 1 and (without := problem.fit(np.delete(delays, index)))[1] < cost + threshold:
            delays, cost = without
    for _ in range(2):
        allowed = problem.settle(delays)
        delays = problem.fit(delays)[0]
    if not allowed:
        return channel, errors
    return channel * np.exp(-problem.amounts @ errors), problem.remaining(delays) @ errors


class _Problem:
    """Least squares on real vectors, in which the noise has a variance of 1/2 and the errors' prior is folded in."""

    def __init__(self, channel: Array, weights: Array, errors: Array) -> None:
        self._channel = channel
        self._weights = weights
        self._errors = errors
        self._starts = np.arange(0, len(channel), max(len(channel) // _POINTS, 1))
        self._root = np.sqrt(np.add.reduceat(weights, self._starts))
        self.frequency = divide(self._summed(centred(len(channel))), self._root)
        self._modes = self._summed(errors * channel).view(float)
        _, sizes, self._directions = np.linalg.svd(self._modes, full_matrices=False)
        self._taken = 1 - 1 / np.sqrt(1 + 2 * sizes**2)
        self.amounts, self._data = np.zeros(len(errors)), self._summed(channel).view(float)

    def _summed(self, values: Array) -> Array:
        return np.ascontiguousarray(divide(np.add.reduceat(values * self._weights, self._starts, axis=-1), self._root))

    def _whitened(self, rows: Array) -> Array:
        return rows - (rows @ self._directions.T * self._taken) @ self._directions

    def _atoms(self, delays: Array) -> Array:
        return self._root * np.exp(-2j * np.pi * np.outer(delays, self.frequency))

    def _linear(self, delays: Array) -> tuple[Array, Array]:
        """What the best echoes at these delays leave, and the model's derivatives, with those by delay last."""
        atoms = self._atoms(delays)
        rows = np.vstack([atoms, 1j * atoms]).view(float)
        white = self._whitened(rows)
        parts = np.linalg.lstsq(white.T, self._whitened(self._data))[0]
        slopes = atoms * (parts[: len(atoms)] + 1j * parts[len(atoms) :])[:, None] * (-2j * np.pi * self.frequency)
        return self._data - parts @ rows, np.vstack([rows, slopes.view(float)])

    def fit(self, delays: Array) -> tuple[Array, float]:
        """The nearest best delays, and their cost."""
        best = (delays, np.inf)
        step = np.zeros(len(delays))
        for _ in range(12):
            residual, rows = map(self._whitened, self._linear(best[0] + step))
            gain = best[1] - residual @ residual
            if gain < 0:
                step /= 4
            else:
                best = best[0] + step, float(residual @ residual)
                step = np.linalg.lstsq(rows.T, residual)[0][-len(delays) :]
                step *= min(1, 0.4 / max(abs(step).max(), 1e-30))
            if abs(gain) < 0.05 + 1e-4 * best[1]:
                break
        return best

    def peaks(self, delays: Array) -> set[float]:
        """Where the next echo may be: the highest peak of what is left, before and after the errors take their part."""
        residual = self._linear(delays)[0]
        n = len(self._channel)
        step = self._starts[1]
        found = set()
        for each in (residual, self._whitened(self._whitened(residual))):
            spectrum = power(np.fft.ifft(each.view(complex) * self._root, 8 * len(self._root)))
            found.add(float(wrapped(spectrum.argmax() / 8, len(self._root))) * n / (step * len(self._root)))
        return found

    def settle(self, delays: Array) -> bool:
        """Take the likeliest errors out exactly, since they are too large to be added to the channel linearly.

        They are held to what the overlaps allow, or they would run away after echoes that are still missing.
        Returns whether they were within that.
        """
        amounts = 2 * self._modes @ self._whitened(self._whitened(self._linear(delays)[0]))
        count = len(self._modes)
        excess = float(amounts @ amounts) / (count + 8 * (2 * count) ** 0.5)
        self.amounts = amounts / max(excess, 1) ** 0.5
        corrected = self._summed(self._channel * np.exp(-self.amounts @ self._errors))
        self._data = corrected.view(float) + self.amounts @ self._modes
        return excess <= 1

    def remaining(self, delays: Array) -> Array:
        """The errors' modes after the fit, as multiples of those before, the largest first."""
        basis = np.linalg.qr(self._linear(delays)[1].T)[0]
        seen = self._modes - self._modes @ basis @ basis.T
        root = np.linalg.cholesky(np.linalg.inv(np.eye(len(seen)) + 2 * seen @ seen.T)).T
        return np.linalg.svd(root @ self._modes, full_matrices=False)[0].T @ root
