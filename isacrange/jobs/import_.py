"""The `import` job: other people's files into a recording."""

import math
from array import array
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import notes
from isacrange.core.arrays import Array
from isacrange.core.errors import UsageError
from isacrange.core.grid import check_carrier, check_roi
from isacrange.core.instruments import instrument_name
from isacrange.core.parallel import one_blas_thread
from isacrange.core.places import point
from isacrange.core.quantities import bounded
from isacrange.core.quantities import span as parse_span
from isacrange.formats import recognise
from isacrange.formats.base import TRUTH, Request, Rows
from isacrange.settings import options as o
from isacrange.settings import profile as profiles
from isacrange.settings.clashes import keeps_inputs
from isacrange.settings.profile import Profile
from isacrange.storage.header import SPOILED, Quality, grid_attributes, read_grid
from isacrange.storage.paths import check_output, require_file
from isacrange.storage.recording import new_recording
from isacrange.waveform import outliers
from isacrange.waveform.wifi.symptoms import mirrored

_GRID_KEYS = {"subcarrier_spacing_hz": "spacing_hz", "carrier_hz": "carrier_hz", "roi_m": "roi_m"}


@one_blas_thread
@keeps_inputs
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
    columns: str | None = None,
    domain: str | None = None,
    antenna: int | None = None,
    stream: int | None = None,
    source: str | None = None,
    segment: int | None = None,
    shared_clock: bool = False,
    decode: bool = False,
    symbol_duration_s: float | str | None = None,
    velocity_factor: float = o.VELOCITY_FACTOR.default,
    one_way: bool = False,
    force: bool = False,
    positions_m: str | Path | Sequence[Any] | None = None,
    cpi_s: float | str | None = None,
    numerology: int | None = None,
    progress: Callable[[int, int | None], None] | None = None,
    panel: str | None = None,
    port_positions_m: str | Path | Sequence[Any] | None = None,
    symbol_prefix_s: float | str | None = None,
    transmitter_m: str | Sequence[float] | None = None,
    bistatic: bool = False,
    sent_at_sample: float | str | Sequence[float] | None = None,
    conjugate: bool = False,
    instrument: str | None = None,
    undo_rotation: bool = False,
    no_rotation: bool = False,
    no_conjugate: bool = False,
    **settings: Any,
) -> Path:
    """Make a recording from a frequency sweep, a Wi-Fi channel log, arrays of symbols, or IQ samples.

    The options are those of `isacrange import`; docs/importing.md says which format takes which. `settings` are profile
    keys, such as `spacing_hz`, `carrier_hz` and `roi_m`. `progress` is called with how much of a long file is done, and
    of how much, if that is known yet.
    """
    path = Path(path)
    output = Path(output)
    options: dict[str, Any] = {  # each applies to some formats only
        "parameter": parameter,
        "columns": columns,
        "band_hz": band_hz,
        "tx": tx,
        "tx_name": tx_name,
        "rx_name": rx_name,
        "axes": axes,
        "order": order,
        "domain": domain,
        "antenna": antenna,
        "stream": stream,
        "source": source,
        "sample_type": sample_type,
        "segment": segment,
        "shared_clock": shared_clock,
        "sent_at_sample": sent_at_sample,
        "decode": decode,
        "positions_m": positions_m,
        "panel": panel,
        "port_positions_m": port_positions_m,
        "cpi_s": cpi_s,
        "numerology": numerology,
        "symbol_prefix_s": symbol_prefix_s,
        "undo_rotation": undo_rotation,
        "no_rotation": no_rotation,
    }
    require_file(path)
    check_output(output, force)
    profiles.refuse_unused(settings, "an import", *profiles.OF_THE_RADIO, *profiles.OF_A_SIMULATION, "frames")
    if conjugate and no_conjugate:
        raise UsageError("--conjugate and --no-conjugate exclude each other: give one")
    if settings.get("sample_rate_hz") is not None and not profile:
        raise UsageError("--sample-rate is for IQ samples, whose waveform --profile describes: give that too")
    full = profiles.for_another_radio(profile, settings)
    # A profile that nobody named must not lend its spacing or ROI to somebody else's data.
    attrs = {name: getattr(full, key) for name, key in _GRID_KEYS.items() if settings.get(key) is not None}
    if symbol_duration_s is not None:
        attrs["symbol_duration_s"] = symbol_duration_s
    if transmitter_m is not None:
        attrs["transmitter_m"] = list(point(transmitter_m, o.TRANSMITTER.flag))
    attrs |= {} if instrument is None else {"instrument": instrument_name(instrument)}
    attrs |= {"bistatic": True} if bistatic else {}
    fallback = grid_attributes(profiles.grid_of(full).changed(across_m=())) | {"roi_m": full.roi_m} if profile else {}
    if not full.carrier_stated:
        fallback.pop("carrier_hz", None)
    scale = bounded(velocity_factor, "", "--velocity-factor", 0.01, 1) * (2 if one_way else 1)
    if positions_m is None and panel is None and antenna is None and full.positions_m:
        options[o.POSITIONS.key] = full.positions_m
    with notes.only_on_success(), ExitStack() as stack:
        request = Request(path, options, full if profile else None, fallback | attrs, stack, recognise)
        if symbol_duration_s is not None:
            request = replace(request, stated_duration_s=bounded(symbol_duration_s, "s", "--symbol-duration", 0, 1e3))
        found, rows = recognise(path).read(replace(request, progress=progress) if progress else request)
        if found.pop("sweep", False):  # which brings its own spacing, and shows no speed
            spacing = found["subcarrier_spacing_hz"]
            if abs(math.remainder(steps := spacing / attrs.pop("subcarrier_spacing_hz", spacing), 1)) > 1e-3 * steps:
                raise UsageError(f"{path} gives its own frequencies, {spacing:g} Hz apart: leave out --spacing")
            fallback.pop("symbol_duration_s", None)
        if found.get("reference") == "first_path":  # whose packets bring their own times
            attrs.pop("symbol_duration_s", None)
            if attrs.get("instrument", "wifi-card") != "wifi-card":
                raise UsageError(f"{path} holds a Wi-Fi card's packets: leave out --instrument")
        elif attrs.get("instrument") == "wifi-card":
            raise UsageError(
                f"--instrument wifi-card is for a card's log, or an array of its packets, and not for {path}"
            )
        attrs = fallback | {name: value for name, value in found.items() if value is not None} | attrs
        if not attrs.get("subcarrier_spacing_hz"):
            raise UsageError(f"{path} does not give the subcarrier spacing: add --spacing or --profile")
        if attrs.get("symbol_duration_s") and not attrs.get("carrier_hz"):
            notes.warn(f"{path} does not give its carrier, so it has no speeds, and movers fade: add --carrier")
        attrs["range_scale"] = scale if scale != 1 else attrs.get("range_scale")
        attrs |= grid_attributes(read_grid(attrs)) | {"source": "import"}
        if attrs.get("roi_m") is not None:
            attrs["roi_m"] = parse_span(attrs["roi_m"], "m", "roi_m")
            if settings.get("roi_m") is not None:
                check_roi(attrs["roi_m"], read_grid(attrs))
            elif read_grid(attrs).fraction(attrs["roi_m"][1]) > 1:
                del attrs["roi_m"]
        first = list(islice(rows, _frames_looked_at(attrs)))
        _check_units(attrs, first)
        rows = chain(first, rows)
        if _is_conjugated(path, attrs, first, conjugate=conjugate, no_conjugate=no_conjugate):
            rows = (row | {name: np.conj(row[name]) for name in ("tx", "rx") if row[name] is not None} for row in rows)
        attrs["sign_settled"] = attrs.get("reference") == "first_path" or None
        truth = attrs.pop(TRUTH, {})
        levels = array("d")
        with new_recording(output, attrs, force=force, parent=path) as writer:
            writer.extend(_measured(rows, levels) if found.get("fft_size") and TRUTH not in found else rows)
            writer.file.update({f"truth/{name}": values for name, values in truth.items()})
            _flag_outliers(path, writer.file, np.reshape(levels, (-1, 2)))
    return output


def _measured(rows: Rows, levels: "array[float]") -> Rows:
    tx = np.zeros(0)
    for row in rows:
        tx = tx if row["tx"] is None else row["tx"]
        levels.extend(outliers.levels(tx, row["rx"]) if tx.ndim == 2 else ())
        yield row


def _flag_outliers(path: Path, file: Any, levels: Array) -> None:
    """Hops differ by their nature."""
    if len(levels) < 2 or "frame_carrier_hz" in file or not (odd := outliers.outliers(levels)).any():
        return
    quality = file.require_dataset("quality", odd.shape, np.uint8)
    new = odd & (quality[...] & SPOILED == 0)
    if new.any():
        quality[...] = quality[...] | np.uint8(Quality.BROKEN) * odd
        notes.warn(
            f"{path}: {new.sum()} of {len(odd)} frames, from frame {new.argmax()} on, do not match the others, as when "
            "a buffer cuts one off: they are flagged as broken, and will be left out"
        )


def _frames_looked_at(attrs: dict[str, Any]) -> int:
    if attrs.get("reference") != "first_path":
        return 1
    return 3 if attrs.get("cpi_s") else 50


def _check_units(attrs: dict[str, Any], first: list[dict[str, Any]]) -> None:
    spacing_hz = attrs["subcarrier_spacing_hz"]
    duration_s = attrs.get("symbol_duration_s")
    if first:
        check_carrier(attrs.get("carrier_hz"), spacing_hz * np.shape(first[0]["rx"])[-1])
    if duration_s and duration_s * spacing_hz < 0.5:
        raise UsageError(
            f"a symbol lasts {1 / spacing_hz:.4g} s or more at this spacing, and not {duration_s:g} s: check the units "
            "of --spacing and --symbol-duration"
        )


def _is_conjugated(
    path: Path, attrs: dict[str, Any], first: list[dict[str, Any]], *, conjugate: bool, no_conjugate: bool
) -> bool:
    """As the user says, or else as the `first` frames of a Wi-Fi log show."""
    if conjugate and attrs.get("reference") in ("leakage", "sending"):
        raise UsageError(f"--conjugate is for channels, and {path} holds a radio's samples: leave it out")
    if conjugate or no_conjugate or attrs.get("reference") != "first_path" or attrs.get("sign_settled") or not first:
        return conjugate
    channels = [(row["rx"] * np.conj(first[0]["tx"] if row["tx"] is None else row["tx"])).mean(-2) for row in first]
    shown = mirrored(np.vstack(channels), attrs["subcarrier_spacing_hz"])
    if shown is None:
        raise UsageError(
            f"{path}: its echoes come before the strongest path: add --conjugate if the log holds the channel's "
            "conjugates, or --no-conjugate if the direct path was blocked"
        )
    if shown:
        notes.warn(f"{path}: its echoes die away before the strongest path, so it holds conjugates, which is undone")
    return shown
