"""Measured frequency responses, and how they become frames."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from isacrange.core import limits, notes
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError
from isacrange.core.quantities import span
from isacrange.formats.base import Description, Imported, Request
from isacrange.settings import options as o

_FINEST = 1 << 14  # places for an uneven sweep; its points then move by under 1e-4 of the band
_FINER = 40  # and at least this many for each point


@dataclass(frozen=True)
class Sweep:
    """Parallel arrays, one entry for each measured point."""

    frequency_hz: Array
    response: Array
    frame: Array | int = 0
    parameter: str | None = None


def s_parameter(name: str) -> str | None:
    """The "S21" in "Trc1_S21", "S2,1" or "S[2,1]"."""
    found = re.search(r"(?<![a-z])s[(\[]?(\d)(?:\(\d\))?,? ?(\d)(?!\d)", name.lower())
    return f"S{found[1]}{found[2]}" if found else None


def choose_trace(path: Path, names: Collection[str], wanted: str | None) -> str:
    """By its whole name, by the start of that, or by its S-parameter."""
    if wanted is None and len(names) == 1:
        return next(iter(names))
    if set(names) == {""}:
        raise UsageError(f"{path} names no parameter or trace: leave out --parameter")
    typed = (wanted or "\0").strip().lower()
    for matches in (
        [name for name in names if name.lower() == typed],
        [name for name in names if re.match(re.escape(typed) + r"(?![a-z\d])", name.lower())],
        [name for name in names if s_parameter(typed) and s_parameter(name) == s_parameter(typed)],
    ):
        if len(matches) == 1:
            return matches[0]
    raise UsageError(f"{path} holds {' and '.join(list(names)[:40])}: choose one with --parameter")


def described(sweep: Sweep, traces: Collection[str], flags: list[str]) -> Description:
    distinct = np.unique(sweep.frequency_hz)
    facts = {"points": len(distinct), "sweeps": len(np.unique(sweep.frame)), "band_hz": distinct[[0, -1]].tolist()}
    return {"traces": [name for name in traces if name], **facts}, flags


def from_sweep(request: Request, sweep: Sweep) -> Imported:
    band = None if request[o.BAND] is None else span(request[o.BAND], "Hz", o.BAND.flag)
    tx, rx, spacing, centre = on_grid(request.path, sweep, band)
    absolute = sweep.frequency_hz.min() >= 0 and centre >= 1
    attrs = {"subcarrier_spacing_hz": spacing, "carrier_hz": centre if absolute else None, "parameter": sweep.parameter}
    return attrs | {"sweep": True}, ({"tx": sent, "rx": received} for sent, received in zip(tx, rx, strict=True))


def on_grid(path: Path, sweep: Sweep, band_hz: tuple[float, float] | None) -> tuple[Array, Array, float, float]:
    """tx and rx of shape (frames, 1, N), the spacing, and the frequency of subcarrier N // 2.

    Gaps become holes, and so do exact zeros, which no instrument measures.
    """
    if not (abs(sweep.frequency_hz) < 1e16).all() or not (abs(sweep.response) < 1e15).all():
        raise IsacError(f"{path} holds NaN, infinite or absurd values: delete those rows")
    low, high = band_hz or (-np.inf, np.inf)
    keep = (sweep.frequency_hz >= low * (1 - 1e-12)) & (sweep.frequency_hz <= high * (1 + 1e-12))
    distinct, which = np.unique(sweep.frequency_hz[keep], return_inverse=True)
    if not limits.FEWEST_SUBCARRIERS <= len(distinct) <= limits.SUBCARRIERS:
        where = f" within --band {low:g}:{high:g} Hz" if band_hz else ""
        raise IsacError(
            f"{path} has {len(distinct):,} frequencies{where}: at least {limits.FEWEST_SUBCARRIERS} are needed, "
            f"and --band can keep a part within the limit of {limits.SUBCARRIERS:,}"
        )
    places, first, spacing = _places(path, distinct)
    frames = np.unique(np.broadcast_to(sweep.frame, keep.shape)[keep], return_inverse=True)[1]
    shape, index = (int(frames.max()) + 1, 1, int(places[-1]) + 1), places[which]
    cells = np.sort(frames * shape[2] + index)
    if shape[0] * len(distinct) > 20 * len(index) or not np.diff(cells).all():
        raise IsacError(
            f"{path} repeats frequencies, or has nearly empty frames: number its sweeps in a 'frame' column"
        )
    if shape[0] * shape[2] > limits.FRAME_CELLS:
        raise IsacError(f"{path} has too many sweeps for its uneven frequencies: split it")
    rx = np.zeros(shape, complex)
    rx[frames, 0, index] = sweep.response[keep]
    if not (sound := np.count_nonzero(rx, axis=(1, 2)) >= limits.FEWEST_SUBCARRIERS).any():
        raise IsacError(f"{path} holds nearly only zeros: choose another trace")
    rx = rx if sound.all() else rx[sound]
    return (rx != 0).astype(np.complex64), rx, spacing, float(first + shape[2] // 2 * spacing)


def _places(path: Path, frequency: Array) -> tuple[Array, float, float]:
    """Each ascending frequency's place on an even grid, and that grid's start and spacing. Nothing is interpolated."""
    gaps, width = np.diff(frequency), frequency[-1] - frequency[0]
    offset, most = frequency - frequency[0], min(max(_FINEST, _FINER * len(frequency)), limits.SUBCARRIERS - 1)

    def fitting(steps: float) -> Array | None:
        places = offset / width * steps
        return np.rint(places).astype(int) if steps <= most and abs(places - np.rint(places)).max() <= 0.02 else None

    steps = np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()])).sum()
    if steps <= 20 * len(frequency) and (places := fitting(steps)) is not None:
        return places, frequency[0], width / steps
    even = np.arange(len(frequency))
    slope, start = np.polyfit(even, offset, 1)
    # An even sweep that was written with few digits is off by no more than half of the last one.
    digit = next((unit for unit in 10.0 ** np.arange(12, -4, -1) if _whole(frequency / unit)), 0.0)
    if abs(offset - start - slope * even).max() <= 0.55 * digit < 0.55 * slope:
        notes.warn(f"{path}: the frequencies are rounded to {digit:g} Hz, and were taken as one evenly spaced sweep")
        exact = abs(offset - width * even / even[-1]).max() <= 0.501 * digit
        return (even, frequency[0], width / even[-1]) if exact else (even, frequency[0] + start, slope)
    common = np.gcd.reduce(np.rint(offset / digit).astype(np.int64)) * digit if digit and width / digit < 1e15 else 0
    if common and (places := fitting(round(width / common))) is not None:
        return places, frequency[0], common
    places = np.rint(offset / width * most).astype(int)
    if not np.diff(places).all():
        lowest = frequency[np.flatnonzero(gaps < width / most)[-1] + 1]
        raise IsacError(
            f"{path} crowds its lowest frequencies too closely: keep the rest with --band {lowest:g}:{frequency[-1]:g}"
        )
    notes.warn(f"{path}: the sweep is uneven; each point keeps its own frequency, to within {width / most / 2:.3g} Hz")
    return places, frequency[0], width / most


def _whole(values: Array) -> bool:
    return bool(values.any() and abs(values).max() > 0.9 and abs(values - np.rint(values)).max() < 1e-4)
