"""Running any filter on a frame."""

import math
from dataclasses import dataclass, replace

import numpy as np

from isacrange.channel.corrections import Corrections
from isacrange.core import limits
from isacrange.core.arrays import Array, as_pairs, divide, hann, power
from isacrange.core.channel import Channel, occupied_band
from isacrange.core.errors import UsageError
from isacrange.filters import FILTERS, roi_ls, roi_mmf
from isacrange.filters.base import FilteredFrame, FilterSettings

_WIDEST_HOLE = 1.5  # turns that the farthest echo makes across it; wider ones multiply the noise


def _weighted_sums(tx: Array, rx: Array, gains: Array, rows: int) -> Array:
    from isacrange.filters.kernel.accumulate import weighted_sums

    symbols, n = tx.shape[-2:]
    out = np.zeros((tx.size // (symbols * n), rows, n))
    weighted_sums(as_pairs(tx), as_pairs(rx), np.ascontiguousarray(gains).reshape(-1, n), symbols, out)
    return out.swapaxes(0, 1).reshape(rows, *tx.shape[:-2], n)


def weighted_means(tx: Array, rx: Array, gains: Array) -> tuple[Array, Array, Array]:
    """Response, gain and noise gain of w = x·gains, for frames of shape (..., symbols, N).

    They are scaled so that the gain has a mean of 1 over the band.
    """
    return _scaled(*_weighted_sums(tx, rx, gains, 4))


def _scaled(real: Array, imag: Array, gain: Array, noise: Array) -> tuple[Array, Array, Array]:
    scale = divide(1.0, gain.mean(axis=-1, keepdims=True))
    return (real + 1j * imag) * scale, gain * scale, noise * scale**2


def notch_bins(reach: float, subcarriers: int) -> int:
    """M for an ROI whose far edge is the fraction `reach` of the unambiguous range."""
    return max(math.ceil(reach * subcarriers - 1e-9), 1)


def check_notch(bins: int, subcarriers: int) -> None:
    """Refuse an ROI-MMF with more lags to null than subcarriers to do it with."""
    most = min((subcarriers - 1) // 2, limits.NOTCH_BINS)
    if bins > most:
        raise UsageError(
            f"the ROI is too wide for roi-mmf: it reaches bin {bins}, and {subcarriers} subcarriers allow {most}; "
            "bring its far edge in, or choose another filter"
        )


def with_stand_ins(tx: Array, holes: Array) -> Array:
    """Symbols with a cell of the mean power on each subcarrier that is never used.

    A notch filter would otherwise fight the holes as if they were data, and push their sidelobes past the ROI.
    """
    return np.where(holes, np.sqrt(_level(tx)), tx).astype(tx.dtype) if holes.any() else tx


def stand_in_gains(tx: Array, gains: Array) -> Array:
    """The gain that such a cell would have had on each subcarrier, on the scale of `weighted_means`."""
    return gains.mean(-2) * _level(tx) / (gains * power(tx)).mean((-2, -1))[..., None]


def _level(tx: Array) -> float:
    return float(power(tx).sum(dtype=float)) / max(int(np.count_nonzero(tx)), 1)


def can_bridge(holes: Array, notch_bins: int) -> bool:
    """Whether there are holes, and all are so narrow that echoes within the notch tell what lies in them."""
    edges = np.flatnonzero(np.diff(holes, prepend=False, append=False))
    return bool(len(edges) and np.diff(edges)[::2].max() * (notch_bins + roi_ls.EARLY_BINS) < _WIDEST_HOLE * len(holes))


def bridged(frame: FilteredFrame, band: slice, notch_bins: int) -> Array:
    """The response on a band, with a row for each antenna. Holes that the filter left are interpolated.

    Left empty, they would draw every echo's sidelobes across all ranges.
    """
    whole = frame.channel.cut(band).collapsed()
    n, holes = whole.p.shape[1], (whole.p[0] == 0) & (frame.gain[band] == 0)
    response = frame.response[..., band].astype(complex).reshape(-1, n) / band.step
    if not holes.any():
        return response
    settings = FilterSettings(min(max(notch_bins, 1), n // 4))
    filled = np.array([roi_ls.response(each, whole.p[0], settings) for each in whole.b.reshape(-1, n)])
    return np.where(holes, filled, response * (1 - holes.mean()))


def frame_snr(sums: Channel) -> float:
    """Linear SNR of all echoes together. Without repeated symbols, the noise is read off the range profile."""
    whole = sums.of_antenna(0).collapsed()
    if sums.freedom:
        noise = sums.rss_variance
    else:
        taper = hann(whole.b.shape[1])
        noise = float(np.median(power(np.fft.fft(whole.b[0] * taper))) / np.log(2) / (whole.p[0] @ taper**2))
    cells = whole.freedom + np.count_nonzero(whole.p)
    return float(np.clip((whole.energy() + whole.rss) / cells / max(noise, 1e-300) - 1, 1e-3, 1e12))


def _as_one_symbol(sums: Channel) -> tuple[Array, Array]:
    tx = np.sqrt(sums.p.sum(0, float), dtype=np.float32)[None].astype(np.complex64)
    return tx, divide(sums.b.sum(-2, keepdims=True), tx)


@dataclass
class _Weights:
    """What follows from a payload alone, on its band."""

    tx: Array
    key: tuple[FilterSettings, slice]
    inside: Array
    gains: Array
    stand_ins: Array | None
    """The gains that cells in the holes would have had, if the holes can be bridged."""
    _totals: Array | None = None

    def means(self, rx: Array) -> tuple[Array, Array, Array]:
        """As `weighted_means`. The gain and the noise gain are added up once."""
        sums = _weighted_sums(self.inside, rx, self.gains, 4 if self._totals is None else 2)
        if self._totals is None:
            self._totals = sums[2:]
        return _scaled(*sums[:2], *self._totals)


@dataclass
class FrameFilter:
    """A filter and its options, ready to run on frame after frame, from several threads if need be."""

    method: str
    reach: float
    """The ROI's far edge as a fraction of the unambiguous range."""
    regularisation: float | None = 0.1
    """None picks the paper's λ* for each frame."""
    snr: float | None = None
    _last: _Weights | None = None

    def __call__(self, tx: Array, rx: Array, raw: Channel, corrections: Corrections = Corrections()) -> FilteredFrame:  # noqa: B008
        """Filter tx of shape ([ports,] symbols, N) and rx of shape ([antennas,] symbols, N).

        `raw` is their channel before the `corrections`, which `roi-ls` reads, and which fills the others' holes.
        Empty band edges are trimmed first, and come back as zeros.
        """
        p = raw.p.sum(0, float)
        chosen, band, scene = FILTERS[self.method], occupied_band(p), corrections.scene(raw)
        if tx.ndim > 2 and chosen.gains:  # the ports' payloads are out already
            tx, rx = _as_one_symbol(raw)
        settings, sums = self._settings(raw, tx, band), corrections.on_channel(raw, scene)
        response, gain, noise = np.zeros((*raw.b.shape[:-2], len(p)), complex), np.zeros(len(p)), np.zeros(len(p))
        if chosen.from_sums:
            b, p = sums.b.sum(-2, complex), sums.p.sum(0, float)
            for own, out in zip(np.atleast_2d(b), np.atleast_2d(response), strict=True):
                out[band] = chosen.from_sums(own[band], p[band], settings)
            gain[band], noise = 1.0, divide(1.0, p)
        else:
            weights, own_sums = self._weights(tx, band, settings), np.atleast_2d(raw.b.sum(-2, complex))
            for own, b, out in zip(rx.reshape(-1, *tx.shape), own_sums, np.atleast_2d(response), strict=True):
                out[band], gain[band], noise[band] = weights.means(own[:, band])
                if (stand_in := weights.stand_ins) is not None:  # as if they had been sent, which completes the notch
                    scale = 1 / (gain[band] + stand_in).mean()
                    out[band] = scale * (out[band] + stand_in * roi_ls.response(b[band], p[band], settings))
                    gain[band], noise[band] = scale * (gain[band] + stand_in), scale**2 * noise[band]
            response, noise = corrections.on_response(response, gain, noise, scene)
        return FilteredFrame(self.method, sums, response, gain, noise)

    def check_band(self, subcarriers: int) -> None:
        """Refuse what a frame with a band of this width would refuse."""
        if FILTERS[self.method].gains and FILTERS[self.method].uses_roi:
            check_notch(notch_bins(self.reach, subcarriers), subcarriers)

    def of_channel(self, sums: Channel) -> FilteredFrame:
        """For a frame whose symbols are no longer there."""
        return self(*_as_one_symbol(sums), sums)

    def weights(self, tx: Array) -> Array:
        """w for tx of shape (symbols, N), scaled so that conj(w)·tx has a mean of 1 over the cells in use."""
        band, found = occupied_band(tx != 0), np.zeros_like(tx)
        weights = self._weights(tx, band, self._settings(None, tx, band))
        found[:, band] = weights.inside * weights.gains
        return found * (np.count_nonzero(tx) / np.vdot(found, tx).real)

    def _settings(self, sums: Channel | None, tx: Array, band: slice) -> FilterSettings:
        n = band.stop - band.start
        settings = FilterSettings(notch_bins(self.reach, n), self.regularisation or 0.1)
        if FILTERS[self.method].uses_snr or self.regularisation is None:
            settings = replace(settings, snr=self.snr or (frame_snr(sums) if sums else settings.snr))
        if self.regularisation is None:
            powers = power(tx[tx != 0])
            kappa = float(np.var(powers / powers.mean()))
            balanced = roi_mmf.balanced_regularisation(n, settings.notch_bins, kappa, settings.snr)
            settings = replace(settings, regularisation=balanced)
        return settings

    def _weights(self, tx: Array, band: slice, settings: FilterSettings) -> _Weights:
        """A payload that repeats arrives as the very same array, and needs its weights once."""
        chosen, last = FILTERS[self.method], self._last
        if last and last.tx is tx and last.key == (settings, band):
            return last
        assert chosen.gains
        inside = np.ascontiguousarray(tx[:, band])
        holes = (inside[0] == 0) & chosen.uses_roi
        holes[holes] = ~inside[:, holes].any(axis=0)
        if chosen.uses_roi:
            check_notch(settings.notch_bins, inside.shape[1])
        gains = chosen.gains(with_stand_ins(inside, holes), settings)
        stand_ins = stand_in_gains(inside, gains) * holes if can_bridge(holes, settings.notch_bins) else None
        self._last = found = _Weights(tx, (settings, band), inside, gains, stand_ins)
        return found
