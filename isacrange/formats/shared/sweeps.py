"""Measured frequency responses, and how they become frames."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from isacrange import limits
from isacrange.arrays import Array
from isacrange.errors import IsacError
from isacrange.formats.base import Imported, Request
from isacrange.settings import options as o
from isacrange.settings.quantities import span


@dataclass(frozen=True)
class Sweep:
    """Parallel arrays, one entry for each measured point."""

    frequency_hz: Array
    response: Array
    frame: Array
    parameter: str | None = None


def from_sweep(request: Request, sweep: Sweep) -> Imported:
    request.only(o.PARAMETER, o.BAND)
    band = None if request[o.BAND] is None else span(request[o.BAND], "Hz", o.BAND.flag)
    tx, rx, spacing, centre = on_grid(request.path, sweep, band)
    absolute = sweep.frequency_hz.min() >= 0 and centre >= 1
    attrs = {"subcarrier_spacing_hz": spacing, "carrier_hz": centre if absolute else None, "parameter": sweep.parameter}
    return attrs | {"sweep": True}, ({"tx": sent, "rx": received} for sent, received in zip(tx, rx, strict=True))


def on_grid(path: Path, sweep: Sweep, band_hz: tuple[float, float] | None) -> tuple[Array, Array, float, float]:
    """tx and rx of shape (frames, 1, N), the spacing, and the frequency of subcarrier N // 2. Gaps become holes."""
    if not (np.isfinite(sweep.frequency_hz).all() and np.isfinite(sweep.response).all()):
        raise IsacError(f"{path} holds NaN or infinite values: delete those rows")
    low, high = band_hz or (-np.inf, np.inf)
    keep = (sweep.frequency_hz >= low * (1 - 1e-12)) & (sweep.frequency_hz <= high * (1 + 1e-12))
    frequency, distinct = sweep.frequency_hz[keep], np.unique(sweep.frequency_hz[keep])
    if len(distinct) < limits.FEWEST_SUBCARRIERS:
        where = f" within --band {low:g}:{high:g} Hz" if band_hz else ""
        raise IsacError(
            f"{path} has {len(distinct)} frequencies{where}: at least {limits.FEWEST_SUBCARRIERS} are needed"
        )
    gaps = np.diff(distinct)
    steps = np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()]))
    spacing = float((distinct[-1] - distinct[0]) / steps.sum())
    position = (frequency - distinct[0]) / spacing
    index = np.round(position).astype(int)
    if abs(position - index).max() > 0.02 or steps.sum() > min(20 * len(distinct), limits.SUBCARRIERS):
        raise IsacError(
            f"{path} is not one evenly spaced sweep of up to {limits.SUBCARRIERS:,} points: use a linear sweep saved "
            "with all digits, or pick an even part with --band"
        )
    frames = np.unique(sweep.frame[keep], return_inverse=True)[1]
    shape = (int(frames.max()) + 1, 1, int(index.max()) + 1)
    if shape[0] * shape[2] > 40 * len(index) or len(np.unique(frames * shape[2] + index)) < len(index):
        raise IsacError(
            f"{path} repeats frequencies, or has nearly empty frames: number its sweeps in a 'frame' column"
        )
    tx, rx = np.zeros(shape, complex), np.zeros(shape, complex)
    tx[frames, 0, index], rx[frames, 0, index] = 1, sweep.response[keep]
    return tx, rx, spacing, float(distinct[0] + shape[2] // 2 * spacing)
