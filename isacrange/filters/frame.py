"""Running any filter on a frame."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from isacrange import limits
from isacrange.arrays import Array, divide, hann, power
from isacrange.errors import IsacError, UsageError
from isacrange.filters import FILTERS, roi_mmf
from isacrange.filters.base import FilterSettings, as_pairs
from isacrange.filters.cleaning import Cleaner
from isacrange.filters.corrections import Corrections
from isacrange.filters.sums import Sums, occupied_band, side_by_side, sum_frame


@dataclass(frozen=True)
class FilteredFrame:
    """response = gain·channel + noise, with noise of variance noise_gain·σ². Each has shape (N,).

    With several antennas, `response` has an axis for them first.
    """

    method: str
    sums: Sums
    response: Array
    gain: Array
    noise_gain: Array


def weighted_means(tx: Array, rx: Array, gains: Array) -> tuple[Array, Array, Array]:
    """Response, gain and noise gain of w = x·gains, for frames of shape (..., symbols, N).

    They are scaled so that the gain has a mean of 1 over the band.
    """
    from isacrange.filters.kernel.accumulate import weighted_sums

    symbols, n = tx.shape[-2:]
    out = np.zeros((tx.size // (symbols * n), 4, n))
    weighted_sums(as_pairs(tx), as_pairs(rx), np.ascontiguousarray(gains).reshape(-1, n), symbols, out)
    real, imag, gain, noise = np.moveaxis(out.reshape(*tx.shape[:-2], 4, n), -2, 0)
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
            "bring the far edge of --roi in, or choose another filter"
        )


def frame_snr(sums: Sums) -> float:
    """Linear SNR of all echoes together. Without repeated symbols, the noise is read off the range profile."""
    whole = sums.collapsed()
    if sums.freedom:
        noise = sums.scatter_variance
    else:
        taper = hann(whole.b.shape[1])
        noise = float(np.median(power(np.fft.fft(whole.b[0] * taper))) / np.log(2) / (whole.p[0] @ taper**2))
    cells = whole.freedom + np.count_nonzero(whole.p)
    return float(np.clip((whole.energy() + whole.scatter) / cells / max(noise, 1e-300) - 1, 1e-3, 1e12))


@dataclass
class FrameFilter:
    """A filter and its options, ready to run on frame after frame, from several threads if need be."""

    method: str
    reach: float
    """The ROI's far edge as a fraction of the unambiguous range."""
    block: int
    regularisation: float | None = 0.1
    """None picks the paper's λ* for each frame."""
    snr: float | None = None
    corrections: Corrections = Corrections()  # noqa: RUF009 (frozen)
    clean: bool = True
    """False where the symbols are a card's channel estimates, in which a mover would pass for an interferer."""
    _cleaner: Cleaner = field(default_factory=Cleaner)
    _last: tuple[Array, FilterSettings, Array] | None = None

    def __call__(self, tx: Array, rx: Array, *, repeats: bool = False, times_s: Array | None = None) -> FilteredFrame:
        """Filter symbols of shape ([antennas,] symbols, N). Empty band edges are trimmed first, and come back as zeros.

        `repeats` says that further frames will bring the very same `tx`, which saves work.
        """
        if rx.ndim == 2:
            frame = self._one_antenna(tx, rx, self.corrections, repeats)
        else:
            each = [self._one_antenna(tx, row, self.corrections.of(index), True) for index, row in enumerate(rx)]
            sums, responses = side_by_side([one.sums for one in each]), np.array([one.response for one in each])
            frame = replace(each[0], sums=sums, response=responses)
        return replace(frame, sums=replace(frame.sums, times_s=times_s))

    def _one_antenna(self, tx: Array, rx: Array, corrections: Corrections, repeats: bool) -> FilteredFrame:
        raw = self._cleaner.sums(tx, rx, self.block, repeats=repeats) if self.clean else sum_frame(tx, rx, self.block)
        b, p = raw.b.sum(0, complex), raw.p.sum(0, float)
        if not (np.isfinite(b).all() and np.isfinite(p).all()):
            raise IsacError("the symbols hold NaN, infinite or overflowing values: mend or drop that frame")
        band = occupied_band(p)
        if np.count_nonzero(p) < limits.FEWEST_SUBCARRIERS:
            raise IsacError(f"tx occupies fewer than {limits.FEWEST_SUBCARRIERS} subcarriers: store the sent symbols")
        chosen, settings = FILTERS[self.method], self._settings(raw, tx, band)
        scene = corrections.scene(raw)
        sums = corrections.on_sums(raw, scene)
        response, gain, noise = np.zeros(len(p), complex), np.zeros(len(p)), np.zeros(len(p))
        if chosen.from_sums:
            if sums is not raw:
                b, p = sums.b.sum(0, complex), sums.p.sum(0, float)
            response[band] = chosen.from_sums(b[band], p[band], settings)
            gain[band], noise = 1.0, divide(1.0, p)
        else:
            inside = np.ascontiguousarray(tx[:, band])
            gains = self._gains(tx, inside, settings)
            response[band], gain[band], noise[band] = weighted_means(inside, rx[:, band], gains)
            response, noise = corrections.on_response(response, gain, noise, scene)
        return FilteredFrame(self.method, sums, response, gain, noise)

    def _settings(self, sums: Sums, tx: Array, band: slice) -> FilterSettings:
        n = band.stop - band.start
        settings = FilterSettings(notch_bins(self.reach, n), self.regularisation or 0.1)
        if FILTERS[self.method].uses_snr or self.regularisation is None:
            settings = replace(settings, snr=self.snr or frame_snr(sums))
        if self.regularisation is None:
            powers = power(tx[tx != 0])
            kappa = float(np.var(powers / powers.mean()))
            balanced = roi_mmf.balanced_regularisation(n, settings.notch_bins, kappa, settings.snr)
            settings = replace(settings, regularisation=balanced)
        return settings

    def _gains(self, tx: Array, inside: Array, settings: FilterSettings) -> Array:
        """A payload that repeats arrives as the very same array, and needs its weights once."""
        chosen, last = FILTERS[self.method], self._last
        if last and last[0] is tx and last[1] == settings:
            return last[2]
        assert chosen.gains
        if chosen.uses_roi:
            check_notch(settings.notch_bins, inside.shape[1])
        gains = chosen.gains(inside, settings)
        self._last = (tx, settings, gains)
        return gains
