"""From an echo's gains to how far it moved. It draws an arc round whatever stands still at its range."""

import numpy as np

from isacrange.core.arrays import Array, power
from isacrange.motion.spectrum import Times, axes_of

_ON_RING = 0.2  # of the points' spread: how far they may stray from a circle
_LONGEST_STEP = 2.0  # radians from sample to sample; with more, whole turns may go unseen
_BETTER = 1.1  # a long arc must explain so many times as much as a short one
_FITTED = 400
_HIGHEST_HARMONIC = 8
_DEPTHS = np.arange(0.25, 10, 0.5, dtype=np.float32)
_PHASES = np.linspace(0, 2 * np.pi, 48, endpoint=False)
_BENDS = 30.0  # noise variances in an arc's bend, which give its radius to 13 %


def centre(points: Array) -> complex:
    """Of the circle that fits best, by Taubin's method (1991)."""
    around = points - points.mean()
    size = 2 * np.sqrt(power(around).mean()) + 1e-300
    columns = np.c_[(power(around) - power(around).mean()) / size, around.real, around.imag]
    bend, across, up = np.linalg.eigh(columns.T @ columns)[1][:, 0]
    return complex(points.mean() - size * complex(across, up) / (2 * bend or 1e-300))


def on_ring(points: Array) -> Array | None:
    """Each point's angle, if the arc is so long and so clear that the points themselves show its centre."""
    spokes = points - centre(points)
    if abs(spokes).std() > _ON_RING * points.std() or abs(spokes).mean() > 2 * points.std():
        return None
    angles = np.unwrap(np.angle(spokes))
    return angles if np.mean(abs(np.diff(angles)) > _LONGEST_STEP) < 0.005 else None


def on_long_arc(
    times: Times, points: Array, line_hz: float, lowest_hz: float, least: float
) -> tuple[float, Array | None]:
    """The rate of which a line is a harmonic, and the angles if they reach over `least` radians.

    This fits c + a·exp(j·β·sin(2π·rate·t + φ)), which needs no sample to lie near the one before.
    """
    some = np.unique(np.linspace(0, len(points) - 1, _FITTED).astype(int))
    seen = points[some] - points[some].mean()
    best = (0.0, line_hz, 0.0, 0.0)
    for number in range(1, int(np.clip(line_hz / lowest_hz, 1, _HIGHEST_HARMONIC)) + 1):
        waves = np.sin(2 * np.pi * line_hz / number * times.seconds[some] + _PHASES[:, None]).astype(np.float32)
        for depth in _DEPTHS[(number - 1) * 0.8 < _DEPTHS]:
            echoes = np.cos(depth * waves) + 1j * np.sin(depth * waves)
            echoes -= echoes.mean(1, keepdims=True)
            explained = power(echoes.conj() @ seen) / power(echoes).sum(1)
            if explained.max() > best[0] * (_BETTER if best[2] < least and (depth > least or number > 1) else 1):
                best = explained.max(), line_hz / number, float(depth), _PHASES[explained.argmax()]
    _, rate_hz, depth, phase = best
    if depth < least:
        return rate_hz, None
    angles = depth * np.sin(2 * np.pi * rate_hz * times.seconds + phase)
    size, middle = np.linalg.lstsq(np.c_[np.exp(1j * angles), np.ones(len(angles))], points)[0]
    return rate_hz, angles + np.angle((points - middle) / (size * np.exp(1j * angles)))


def on_short_arc(times: Times, points: Array, rate_hz: float) -> Array | None:
    """The same, if the harmonics of this rate show a bend. They hold the arc with little of the noise."""
    steady = times.steady(points)
    smooth = times.fitted(steady, rate_hz * np.arange(1, 4))
    along, across = axes_of(smooth).T
    bend = along**2 - (along**2).mean()
    noise = times.noise(axes_of(steady - smooth), 2 * rate_hz)[0].max()
    if (across @ bend) ** 2 < _BENDS * noise * (bend @ bend):
        return None
    middle = centre(smooth)
    return np.angle((steady - middle) / (smooth.mean() - middle))
