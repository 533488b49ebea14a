"""What recordings and filtered files both say about their frames."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntFlag
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from isacrange.core import limits, notes
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError, UsageError, counted
from isacrange.core.grid import Grid, is_possible_carrier
from isacrange.core.instruments import instrument_name
from isacrange.core.places import as_stored, places, point
from isacrange.core.quantities import bounded, span, whole
from isacrange.storage import hdf5
from isacrange.storage import times as symbol_times
from isacrange.storage.times import SymbolTimes


class Quality(IntFlag):
    """A frame's flags. 0 is a sound frame."""

    CLIPPED = 1
    BROKEN = 2  # samples went missing inside it
    AFTER_LOSS = 4  # sound itself, but blocks before it were dropped


SPOILED = Quality.CLIPPED | Quality.BROKEN


@dataclass(frozen=True)
class Header:
    path: Path
    attrs: dict[str, Any]
    grid: Grid
    roi_m: tuple[float, float] | None
    frames: int
    symbols: int
    subcarriers: int
    times_s: Array
    """Stored, or else as if frames were contiguous, or else one second apart."""
    quality: Array
    symbol_times: SymbolTimes | None = None

    @property
    def antennas(self) -> int:
        return max(len(self.grid.across_m), 1)

    def times_of(self, frame: int) -> Array | None:
        return self.symbol_times[frame] if self.symbol_times else None

    def grid_of(self, frame: int) -> Grid:
        """With that frame's own times."""
        return self.grid.changed(symbol_times_s=self.times_of(frame)) if self.symbol_times else self.grid


def grid_attributes(grid: Grid) -> dict[str, Any]:
    return (
        {
            "subcarrier_spacing_hz": grid.spacing_hz,
            "carrier_hz": grid.carrier_hz,
            "symbol_duration_s": grid.symbol_duration_s,
            "range_offset_m": grid.range_offset_m or None,
            "range_offset_std_m": grid.offset_std_m or None,
            "range_scale": None if grid.range_scale == 1 else grid.range_scale,
            hdf5.POSITIONS: as_stored(tuple(grid.places_m)) if grid.across_m else None,
            "antennas_calibrated": int(grid.calibrated) if len(grid.across_m) > 1 else None,
            "calibration_sine_std": grid.sine_std or None,
        }
        | ({hdf5.PORT_POSITIONS: as_stored(grid.port_places_m)} if grid.port_places_m else {})
        | ({"transmitter_m": list(grid.transmitter_m)} if grid.transmitter_m else {})
    )


def read_grid(attrs: dict[str, Any]) -> Grid:
    """The inverse of `grid_attributes`. A carrier or a duration of 0 stands for unknown."""

    def get(name: str, unit: str, least: float, most: float) -> float | None:
        return bounded(attrs[name], unit, name, least, most) if attrs.get(name) else None

    spacing = get("subcarrier_spacing_hz", "Hz", 1e-3, 1e12)
    if spacing is None:
        raise UsageError("the root attribute subcarrier_spacing_hz is missing or 0; set it")
    carrier = get("carrier_hz", "Hz", 1, 1e16)
    antennas, ports = (
        () if attrs.get(name) is None else places(attrs[name], name, carrier)
        for name in (hdf5.POSITIONS, hdf5.PORT_POSITIONS)
    )
    size, advance = (attrs.get(name) if type(attrs.get(name)) is int else 0 for name in ("fft_size", "advance_samples"))
    is_locked = attrs.get("reference") in ("leakage", "first_path")
    grid = Grid.of(
        spacing_hz=spacing,
        carrier_hz=carrier,
        symbol_duration_s=get("symbol_duration_s", "s", 1e-15, 1e3),
        range_offset_m=get("range_offset_m", "m", -1e6, 1e6) or 0.0,
        range_scale=get("range_scale", "", 1e-9, 2) or 1.0,
        from_leakage=is_locked and not attrs.get("background"),  # which takes the path away
        relative=attrs.get("reference") == "first_path",
        instrument=_instrument(attrs),
        bistatic=bool(attrs.get("bistatic")),
        calibrated=bool(attrs.get("antennas_calibrated", True)),
        sine_std=get("calibration_sine_std", "", 0, 1e3) or 0.0,
        ports=whole(attrs.get("ports") or 1, "ports", 1, limits.ANTENNAS),
        port_places_m=ports,
        transmitter_m=() if attrs.get("transmitter_m") is None else point(attrs["transmitter_m"], "transmitter_m"),
        sampled=attrs.get("reference") in ("leakage", "sending") or attrs.get("time_domain") == 1,
        fft_size=size or None,
        advance_samples=advance or 0,
        offset_std_m=get("range_offset_std_m", "m", 0, 1e6) or 0.0,
    )
    return grid.with_antennas(antennas)


def _instrument(attrs: dict[str, Any]) -> str:
    if attrs.get("instrument") and attrs.get("reference") != "first_path":
        return instrument_name(attrs["instrument"])
    if attrs.get("reference") == "first_path":
        return "wifi-card"
    return "wifi-samples" if attrs.get("standard") else "radio" if attrs.get("reference") == "leakage" else "unknown"


def read_header(file: h5py.File, attrs: dict[str, Any], shape: tuple[int, int, int]) -> Header:
    """Check the attributes and the per-frame lists against `shape`: frames, symbols, subcarriers."""
    path = Path(file.filename)
    frames = shape[0]
    try:
        grid = read_grid(attrs)
        if not is_possible_carrier(grid.carrier_hz, grid.spacing_hz * shape[2]):
            notes.warn(
                f"{path}: carrier_hz is {grid.carrier_hz:g}, far under its bandwidth, so it gives no speed or angle"
            )
            grid = grid.changed(carrier_hz=None)
        limits.check_shape(*shape, max(len(grid.across_m), 1), grid.ports)
        if grid.port_places_m and len(grid.port_places_m) != grid.ports:
            raise UsageError(
                f"{hdf5.PORT_POSITIONS} lists {counted(len(grid.port_places_m), 'place')}, and tx has "
                f"{counted(grid.ports, 'port')}; write tx as (frames, ports, symbols, subcarriers), "
                "with a place for each"
            )
        if float(attrs["format_version"]) < hdf5.PORTS_VERSION and len(set(grid.places_m)) < len(grid.places_m):
            raise UsageError(
                f"{hdf5.POSITIONS} repeats a position: give each antenna its own or, for "
                "polarisations, set format_version = 4"
            )
        prefixes_s = _prefixes(attrs, shape[1], grid)
        roi_m = span(attrs["roi_m"], "m", "roi_m") if attrs.get("roi_m") else None
    except UsageError as error:
        raise IsacError(f"{path}: {error}") from None
    if (
        grid.instrument == "unknown"
        and not attrs.get("instrument")
        and shape[1] == 1
        and attrs.get("source") == "import"
    ):
        grid = grid.changed(instrument="analyser")
    symbols = None
    length_s = shape[1] * (grid.symbol_duration_s or 0.0)
    if symbol_times.NAME in file and float(attrs["format_version"]) >= hdf5.ANTENNAS_VERSION:
        symbols = SymbolTimes(file, frames, shape[1], attrs.get("numerology"))
        grid = grid.changed(own_times=True)
        length_s = symbols.length_s
    elif prefixes_s is not None and np.ptp(prefixes_s):
        raise IsacError(f"{path}: {hdf5.PREFIXES} varies, so the symbols are not evenly spaced; add symbol_time_s")
    elif prefixes_s is not None and not grid.symbol_duration_s:
        grid = grid.changed(symbol_duration_s=1 / grid.spacing_hz + prefixes_s[0])
        length_s = shape[1] * (1 / grid.spacing_hz + prefixes_s[0])
    if not shape[2] <= (grid.fft_size or 0) <= 16 * shape[2] or not 0 <= grid.advance_samples <= (grid.fft_size or 0):
        grid = grid.changed(fft_size=None, advance_samples=0)
    times = per_frame(file, "frame_time_s", frames, attrs)
    if times is None:
        times = np.arange(frames) * (length_s or 1.0)
    quality = per_frame(file, "quality", frames, attrs)
    quality = np.zeros(frames, int) if quality is None else quality.astype(int)
    grid = grid.changed(prefixes_s=prefixes_s, origin=str(path), settings=attrs)
    return Header(path, attrs, grid, roi_m, *shape, times.astype(float), quality, symbols)


def _prefixes(attrs: dict[str, Any], symbols: int, grid: Grid) -> Array | None:
    if attrs.get(hdf5.PREFIXES) is None:
        return None
    values = np.array(attrs[hdf5.PREFIXES], float, ndmin=1)
    if len(values) not in (1, symbols) or not ((values >= 0) & (values * grid.spacing_hz <= 0.5)).all():
        raise UsageError(
            f"{hdf5.PREFIXES} must hold one prefix for each of the {symbols} symbols, in seconds, "
            "from 0 to half a symbol"
        )
    return np.broadcast_to(values, symbols)


def is_unfinished(attrs: dict[str, Any]) -> bool:
    """Whether a capture was killed before it could close the file."""
    return attrs.get("complete") == 0


def per_frame(file: h5py.File, name: str, frames: int, attrs: dict[str, Any]) -> Array | None:
    """An optional dataset of one real number for each frame."""
    if name not in file:
        return None
    source = hdf5.dataset(file, name, unfinished=is_unfinished(attrs))
    spare = math.prod(source.shape) - frames
    if 0 <= spare <= is_unfinished(attrs) and source.dtype.kind in "biuf":
        values = hdf5.read(source).ravel()[:frames]
        if np.isfinite(values).all():
            return values
    raise IsacError(
        f"{file.filename}: {name} must hold one finite number for each of the {frames} frames; mend or drop it"
    )


def leakage_db(file: h5py.File, header: Header) -> float | None:
    """How strong the path was that a capture's ranges count from, from port to port."""
    levels = per_frame(file, "leakage_db", header.frames, header.attrs)
    return header.attrs.get("leakage_db") if levels is None else float(np.median(levels))


def decoding_of(file: h5py.File, header: Header) -> dict[str, float]:
    """How well a payload that was decided came through: its EVM, and the share of its cells that were sure."""
    kept, evm, cells = (per_frame(file, name, header.frames, header.attrs) for name in ("kept", "evm", "payload_cells"))
    if kept is None or evm is None or cells is None:
        return {}
    sure = kept * cells
    return {
        "evm_percent": 100 * math.sqrt(evm**2 @ sure / max(sure.sum(), 1)),
        "kept_percent": 100 * float(sure.sum() / max(cells.sum(), 1)),
    }


def grid_of_source(name: str, attrs: Mapping[str, Any]) -> Grid:
    """That of frames which are in no file, from the attributes that their recording would have."""
    stated = {key: value for key, value in attrs.items() if value is not None}
    return read_grid(stated).changed(origin=name, settings=stated)


def header_of(grid: Grid, shape: tuple[int, ...], times_s: Array | None = None) -> Header:
    """That of frames of this shape which are in no file."""
    attrs = dict(grid.settings or {})
    roi_m = span(attrs["roi_m"], "m", "roi_m") if attrs.get("roi_m") else None
    times_s = np.zeros(1) if times_s is None else times_s
    quality = np.zeros(len(times_s), int)
    return Header(
        Path(grid.origin or "the grid"), attrs, grid, roi_m, len(times_s), shape[-2], shape[-1], times_s, quality
    )
