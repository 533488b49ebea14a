"""The `import` job: other people's files into a recording."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from isacrange import limits
from isacrange.arrays import Array, power
from isacrange.errors import IsacError, UsageError
from isacrange.files.header import Quality, grid_attributes, read_grid
from isacrange.files.paths import check_output, require_file
from isacrange.files.recording import new_recording, open_recording
from isacrange.formats import arrays, iq, sigmf_symbols, sweeps, symbol_csv
from isacrange.formats.delimited import read_table
from isacrange.settings import profile as profiles
from isacrange.settings.profile import Profile
from isacrange.settings.quantities import bounded
from isacrange.settings.quantities import span as parse_span
from isacrange.waveform.numerology import Numerology

Rows = Iterator[dict[str, Any]]
_GRID_KEYS = {"subcarrier_spacing_hz": "spacing_hz", "carrier_hz": "carrier_hz", "roi_m": "roi_m"}


@dataclass(frozen=True)
class _Options:
    """What only some formats take."""

    parameter: str | None
    band: str | tuple[float, float] | None
    tx: str | Path | None
    tx_name: str | None
    rx_name: str | None
    axes: str | None
    order: str | None
    sample_type: str | None
    shared_clock: bool

    def allow(self, path: Path, *names: str) -> None:
        for option in fields(self):
            if getattr(self, option.name) and option.name not in names:
                raise UsageError(f"--{option.name.replace('_', '-')} does not apply to {path}: leave it out")


def import_file(
    path: str | Path,
    output: str | Path,
    profile: str | Path | Profile | None = None,
    *,
    parameter: str | None = None,
    band_hz: str | tuple[float, float] | None = None,
    tx: str | Path | None = None,
    tx_name: str | None = None,
    rx_name: str | None = None,
    axes: str | None = None,
    order: str | None = None,
    sample_type: str | None = None,
    shared_clock: bool = False,
    symbol_duration_s: float | str | None = None,
    velocity_factor: float = 1.0,
    one_way: bool = False,
    force: bool = False,
    **settings: Any,
) -> Path:
    """Make a recording from a sweep (Touchstone, CSV), from symbols (.mat, .npy, .npz) or from IQ (SigMF, raw).

    The options are those of `isacrange import`; docs/files.md says which format takes which. `settings` are profile
    keys, such as `spacing_hz`, `carrier_hz` and `roi_m`.
    """
    path, output = Path(path), Path(output)
    require_file(path)
    check_output(output, force, path, tx)
    options = _Options(parameter, band_hz, tx, tx_name, rx_name, axes, order, sample_type, shared_clock)
    full = profiles.resolve(profile, profiles.CAPTURE_DEFAULT, settings)
    # A profile that nobody named must not lend its spacing or ROI to somebody else's data.
    attrs = {name: getattr(full, key) for name, key in _GRID_KEYS.items() if settings.get(key) is not None}
    if symbol_duration_s is not None:
        attrs["symbol_duration_s"] = symbol_duration_s
    fallback = grid_attributes(profiles.grid_of(full)) | {"roi_m": full.roi_m} if profile else {}
    scale = bounded(velocity_factor, "", "--velocity-factor", 0.01, 1) * (2 if one_way else 1)
    suffix = path.suffix.lower()
    with ExitStack() as stack:
        if re.fullmatch(r"\.s\d+p|\.ts|\.csv|\.tsv|\.txt", suffix):
            options.allow(path, "parameter", "band")
            found, rows = _from_text(path, options, fallback | attrs)
            attrs.pop("subcarrier_spacing_hz", None)
            fallback.pop("symbol_duration_s", None)
        elif suffix in arrays.SUFFIXES:
            options.allow(path, "tx", "tx_name", "rx_name", "axes", "order")
            found, rows = _from_arrays(path, options, full if profile else None, stack)
        elif suffix in iq.SIGMF_SUFFIXES and (exported := sigmf_symbols.read(path)):
            options.allow(path)
            found, rows = exported
        else:
            options.allow(path, "tx", "tx_name", "axes", "order", "sample_type", "shared_clock")
            found, rows = _from_iq(path, options, full, named=bool(profile), stack=stack)
        attrs = fallback | {name: value for name, value in found.items() if value is not None} | attrs
        if not attrs.get("subcarrier_spacing_hz"):
            raise UsageError(f"{path} does not give the subcarrier spacing: add --spacing or --profile")
        attrs["range_scale"] = scale if scale != 1 else attrs.get("range_scale")
        attrs |= grid_attributes(read_grid(attrs)) | {"source": "import"}
        if attrs.get("roi_m") is not None:
            attrs["roi_m"] = parse_span(attrs["roi_m"], "m", "roi_m")
            if settings.get("roi_m") is not None:
                profiles.check_roi(attrs["roi_m"], read_grid(attrs))
            elif read_grid(attrs).fraction(attrs["roi_m"][1]) > 1:
                del attrs["roi_m"]
        with new_recording(output, attrs, force=force, parent=path) as writer:
            for row in rows:
                writer.append(**row)
    return output


def _from_text(path: Path, options: _Options, given: dict[str, Any]) -> tuple[dict[str, Any], Rows]:
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        table = read_table(path)
        if set(symbol_csv.COLUMNS) <= set(table.names):
            options.allow(path)
            return symbol_csv.read(path, table)
        sweep = sweeps.from_table(
            path, table, options.parameter, given.get("subcarrier_spacing_hz"), given.get("carrier_hz")
        )
    else:
        sweep = sweeps.read_touchstone(path, options.parameter)
    band = None if options.band is None else parse_span(options.band, "Hz", "--band")
    tx, rx, spacing, centre = sweeps.on_grid(path, sweep, band)
    absolute = sweep.frequency_hz.min() >= 0 and centre >= 1
    attrs = {"subcarrier_spacing_hz": spacing, "carrier_hz": centre if absolute else None, "parameter": sweep.parameter}
    return attrs, ({"tx": sent, "rx": received} for sent, received in zip(tx, rx, strict=True))


def _symbols(
    path: Path, variable: arrays.Variable, axes: str | None, order: str | None, sizes: dict[int, int]
) -> arrays.Symbols:
    if order is not None and order.lower() not in ("ascending", "fft"):
        raise UsageError(f"--order must be ascending or fft, not {order!r}")
    symbols = arrays.Symbols(
        path, variable, arrays.axis_order(path, variable.shape, axes, sizes), str(order).lower() == "fft"
    )
    limits.check_shape(*symbols.shape)
    return symbols


def _check_order(tx: arrays.Symbols, order: str | None) -> None:
    """Guard bands in the middle and none at the edges are the mark of FFT order."""
    used = np.count_nonzero(tx.frame(0), axis=0)
    middle = len(used) // 2
    if order is None and used[1] and used[-1] and (not used[0] or not used[middle - 2 : middle + 3].any()):
        raise UsageError(
            f"{tx.path}: the empty subcarriers suggest FFT order; say which with --order fft or --order ascending"
        )


def _from_arrays(
    path: Path, options: _Options, profile: Profile | None, stack: ExitStack
) -> tuple[dict[str, Any], Rows]:
    variables = stack.enter_context(arrays.load_variables(path))
    tx_path = Path(options.tx or path)
    tx_variables = stack.enter_context(arrays.load_variables(tx_path)) if options.tx else variables
    received = arrays.pick(path, variables, "rx", options.rx_name, alone=bool(options.tx))
    sent = arrays.pick(tx_path, tx_variables, "tx", options.tx_name, alone=bool(options.tx))
    ours = arrays.numbers(variables, "isacrange_format") == 1  # an export, whose layout is known
    axes = options.axes or ("frames,symbols,subcarriers" if ours else None)
    order = options.order or ("ascending" if ours else None)
    rx = _symbols(path, received, axes, order, {1: profile.symbols, 2: profile.subcarriers} if profile else {})
    tx_order = rx.order if len(sent.shape) == len(rx.order) else tuple(axis for axis in rx.order if axis)
    tx = arrays.Symbols(tx_path, sent, tx_order, rx.fft_order)
    if len(sent.shape) != len(tx_order) or tx.shape[1:] != rx.shape[1:] or tx.shape[0] not in (1, rx.shape[0]):
        raise IsacError(
            f"{path}: tx has shape {sent.shape} and rx {received.shape}; they must match, but for tx's frame axis"
        )
    _check_order(tx, order)
    names = ("subcarrier_spacing_hz", "carrier_hz", "symbol_duration_s", "roi_m", "range_offset_m", "range_scale")
    lists = {
        name: np.ravel(variables[name][...])
        for name in ("frame_time_s", "quality")
        if name in variables and np.prod(variables[name].shape) == rx.shape[0]
    }
    rows = (
        {"rx": rx.frame(index), "tx": tx.frame(index) if index < tx.shape[0] else None}
        | {name: values[index] for name, values in lists.items()}
        for index in range(rx.shape[0])
    )
    return {name: arrays.numbers(variables, name) for name in names}, rows


def _from_iq(
    path: Path, options: _Options, profile: Profile, *, named: bool, stack: ExitStack
) -> tuple[dict[str, Any], Rows]:
    samples = iq.open_samples(path, options.sample_type)
    if not named or not (options.tx or profile.known_symbols):
        raise UsageError(
            f"{path} holds {samples.count:,} IQ samples, and ranging needs what was transmitted too: "
            "give its waveform or symbols with --tx, and its OFDM layout with --profile"
        )
    numerology = profiles.numerology_of(profile)
    if samples.sample_rate_hz and abs(samples.sample_rate_hz / numerology.sample_rate_hz - 1) > 1e-4:
        raise IsacError(
            f"{path} was sampled at {samples.sample_rate_hz:g} S/s, and the profile's waveform at "
            f"{numerology.sample_rate_hz:g}: set sample_rate_hz in the profile"
        )
    tx = _transmitted(options, profile, numerology, stack)
    attrs = {"carrier_hz": samples.carrier_hz, "reference": "leakage"}
    return attrs, _bursts(path, samples, tx, numerology, options.shared_clock)


def _transmitted(options: _Options, profile: Profile, numerology: Numerology, stack: ExitStack) -> Array:
    """One frame of symbols: from the profile, from symbols in a file, or demodulated from a waveform."""
    from isacrange.waveform.ofdm import demodulate

    shape, path = (numerology.symbols, numerology.subcarriers), Path(options.tx or "the profile's known_symbols")
    if not options.tx:
        tx = np.array([profile.known_symbols] * numerology.symbols)
    elif path.suffix.lower() in (".h5", ".hdf5"):
        tx = stack.enter_context(open_recording(path)).frame(0)[0]
    elif path.suffix.lower() in arrays.SUFFIXES:
        variable = arrays.pick(
            path, stack.enter_context(arrays.load_variables(path)), "tx", options.tx_name, alone=True
        )
        if max(variable.shape) == np.prod(variable.shape) == numerology.frame_samples != numerology.subcarriers:
            tx = np.ravel(variable[...])
        else:
            symbols = _symbols(path, variable, options.axes, options.order, dict(enumerate((1, *shape))))
            _check_order(symbols, options.order)
            tx = symbols.frame(0)
    else:
        waveform = iq.open_samples(path, None if path.suffix.lower() in iq.TYPE_OF_SUFFIX else options.sample_type)
        if waveform.count < numerology.frame_samples:
            raise IsacError(
                f"{path} has {waveform.count} samples, and a frame takes {numerology.frame_samples}: check the profile"
            )
        tx = waveform.read(0, numerology.frame_samples)
    if not np.isfinite(tx).all() or not tx.any():
        raise IsacError(f"{path} holds NaN or only zeros: give what was transmitted")
    if tx.ndim == 1:
        tx = demodulate(tx, 0, numerology, advance=0) * numerology.occupied
        tx[power(tx) < 1e-4 * power(tx).mean()] = 0  # rounding noise on empty subcarriers
    if tx.shape != shape:
        raise IsacError(f"{path} gives a frame of shape {tx.shape}, and the profile has {shape}: make them agree")
    return tx.astype(np.complex64)


def _bursts(path: Path, samples: iq.Samples, tx: Array, numerology: Numerology, shared_clock: bool) -> Rows:
    from isacrange.waveform.bursts import find_bursts

    def read(first: int, length: int) -> Array:
        stretch = samples.read(first, length)
        if not abs(stretch.view(np.float32)).max() < 1e12:
            raise IsacError(f"{path} holds NaN or absurd values from sample {first} on: check --sample-type")
        return stretch

    count = 0
    for count, (lock, offset_hz) in enumerate(
        find_bursts(read, samples.count, tx, numerology, shared_clock=shared_clock), 1
    ):
        yield {
            "rx": lock.rx,
            "tx": tx if count == 1 else None,
            "frame_time_s": (lock.start + numerology.frame_samples / 2) / numerology.sample_rate_hz,
            "quality": np.uint8(Quality.BROKEN * (not lock.whole)),
            "start_sample": lock.start,
            "carrier_offset_hz": offset_hz,
        }
    if not count:
        raise IsacError(f"the transmitted frame does not occur in {path}: check --tx, --profile and --sample-type")
