"""Clutter regions: what stands out of the noise, and is no point that the search could place."""

import numpy as np

from isacrange.core.arrays import Array, power, steering
from isacrange.core.target import Clutter
from isacrange.estimation.covariance.clutter import WINDOW_BINS, profile
from isacrange.estimation.covariance.spread import Spread
from isacrange.estimation.detection.neighbours import lie_in
from isacrange.estimation.detection.still_covariance import diffuse_channel
from isacrange.estimation.model.cube import apart, chains
from isacrange.estimation.model.fit import Fit
from isacrange.estimation.scene import SceneEstimate

_GAP_BINS = 4.0  # clutter fades, so shorter gaps do not end a region
_SIDELOBES = 10**-4.5  # those of the profile's taper
_BEHIND = 0.03  # of the strongest echo's power
_MOST = 16


def clutter_in(scene: SceneEstimate) -> list[Clutter]:
    """Those inside the ROI, in ascending range. Each reaches as far as its profile passes the threshold of noise."""
    if not scene.still:
        return []
    fit = scene.still.fit
    view = scene.view
    sampling = fit.cube.sampling
    is_dense, response = _dense_part(scene, fit)
    if not is_dense.any():
        return []
    residual = fit.whitened.residual.reshape(-1, sampling.n)
    energies = profile(residual, sampling, response)
    half_bins = np.arange(len(energies)) / 2 - scene.zero[0]
    threshold = max(scene.still.search.threshold(fit) * fit.covariance.noise, _SIDELOBES * energies.max())
    is_loud = (energies > threshold) & is_dense & view.inside(half_bins)
    delays = view.delay(half_bins[is_loud])
    energies = energies[is_loud]
    sums = residual + response * sampling.in_tones
    untapered = power(np.fft.ifft(sums, 8 * sampling.n, norm="forward")).mean(0) / sampling.weight**2
    fine_delays = view.delay(np.arange(len(untapered)) / 8 - scene.zero[0])
    runs = chains(delays, 4 * view.n, _GAP_BINS)
    if len(delays) and delays.min() < 0:  # its skirt before zero delay wraps round to the far end
        runs = [run for run in runs if delays[run].min() < view.n - WINDOW_BINS or energies.argmax() in run]
    regions = [_region(scene, delays[run], energies[run], fine_delays, untapered) for run in runs]
    strongest = sorted(regions, key=lambda region: -region.snr_db)[:_MOST]
    return sorted(strongest, key=lambda region: region.near_m)


def _dense_part(scene: SceneEstimate, fit: Fit) -> tuple[Array, Array]:
    """Whether each half bin holds clutter, and the response of all that counts as clutter."""
    sampling = fit.cube.sampling
    is_dense = np.broadcast_to(fit.covariance.cnr > 1, 2 * sampling.n).copy()
    response = diffuse_channel(fit)
    is_clutter = _unreported(scene, fit)
    for spread, gains in zip(fit.covariance.each_spread, fit.spread_gains, strict=True):
        if _is_region(spread):
            is_dense[spread.by_range.cells] = True
            is_clutter |= lie_in(sampling, fit.echoes, spread.box)
            response = response + gains * spread.in_time[0, 0, 0] @ spread.in_tones
    if is_dense.any():
        response = response + _channel_of(fit, is_clutter)
    return is_dense, response


def _is_region(spread: Spread) -> bool:
    """Whether it is more than the depth of one echo, or the ripple of two."""
    count = np.count_nonzero(spread.held)
    return bool(count > 2 or (count == 2 and spread.by_range.sided.sum() > _BEHIND * spread.powers.max()))


def _unreported(scene: SceneEstimate, fit: Fit) -> Array:
    """Which still echoes did not stand out of their clutter once all echoes were fitted together."""
    reported = np.concatenate([np.zeros(0), *(detection.echoes.ranges for detection in scene.detections)])
    return apart(fit.echoes.ranges[:, None], reported, fit.cube.sampling.n).min(axis=1, initial=np.inf) > 0.5


def _channel_of(fit: Fit, chosen: Array) -> Array:
    rows = np.einsum("el,ea->lae", fit.echoes.gains * chosen[:, None], fit.atoms.across).reshape(fit.cube.channels, -1)
    return rows @ steering(fit.echoes.ranges, fit.cube.sampling.n)


def _region(scene: SceneEstimate, delays: Array, energies: Array, fine_delays: Array, untapered: Array) -> Clutter:
    """`energies` are tapered, at its `delays`. The `untapered` powers lie at the `fine_delays`."""
    assert scene.still
    view = scene.view
    near = delays.min()
    far = delays.max()
    is_within = (fine_delays >= max(near - 0.25, 0)) & (fine_delays <= min(far + 0.25, view.window[1]))
    top = np.argmax(untapered * is_within)
    peak = fine_delays[top]
    total = energies.sum() / 2 / scene.still.fit.cube.sampling.weight
    return Clutter(
        near_m=view.range_m(min(max(near, 0), peak)),
        far_m=view.range_m(max(far, peak)),
        peak_m=view.range_m(peak),
        peak_snr_db=scene.snr_db(untapered[top]),
        snr_db=scene.snr_db(max(total, untapered[top])),
    )
