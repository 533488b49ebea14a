"""The `info` job."""

import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core.channel import occupied_band
from isacrange.storage import hdf5
from isacrange.storage.filtered import Filtered
from isacrange.storage.header import Quality, decoding_of, is_unfinished, leakage_db
from isacrange.storage.motions import read_motions
from isacrange.storage.recording import Recording
from isacrange.storage.results import KINDS as RESULT_KINDS
from isacrange.storage.results import read_results


def describe_file(path: str | Path) -> dict[str, Any]:
    """A summary of one of our files, or of any file that can be imported, with the command that imports it."""
    path = Path(path)
    if not hdf5.is_ours(path):
        return _describe_foreign(path)
    with hdf5.open_ours(path) as (file, attrs):
        facts = {"file": str(path), "kind": attrs["kind"], "size_bytes": path.stat().st_size}
        if attrs["kind"] in RESULT_KINDS:
            results = read_results(path)
            targets = [target for result in results for target in result.targets]
            facts |= {"results": len(results), "targets": len(targets)}
            if targets:
                facts["ranges_m"] = [
                    min(target.range_m for target in targets),
                    max(target.range_m for target in targets),
                ]
            if attrs["kind"] == "tracks":
                facts["tracks"] = len({getattr(target, "track_id", 0) for target in targets})
        elif attrs["kind"] == "motions":
            facts["rates_hz"] = [each.rate_hz for each in read_motions(path)]
        elif attrs["kind"] == "calibration":
            facts["subcarriers"] = hdf5.dataset(file, "response").shape[-1]
        else:
            source = Recording(file, attrs) if attrs["kind"] == "recording" else Filtered(file, attrs)
            header = source.header
            used = source.used if isinstance(source, Recording) else next(source.frames()).channel.p
            band = occupied_band(used)
            facts |= {"frames": header.frames, "symbols": header.symbols, "subcarriers": header.subcarriers}
            facts |= {"antennas": header.antennas, "symbol_times": "own" if header.symbol_times else "even"}
            facts |= {"ports": header.grid.ports} if header.grid.ports > 1 else {}
            facts["instrument"] = header.grid.instrument
            facts["occupied_subcarriers"] = int(used.any(axis=0).sum())
            facts["bandwidth_hz"] = (band.stop - band.start) * header.grid.spacing_hz
            facts["resolution_m"] = header.grid.unambiguous_m / max(band.stop - band.start, 1)
            if isinstance(source, Recording) and source.carriers_hz is not None:
                joined_hz = facts["bandwidth_hz"] + float(np.ptp(source.carriers_hz))
                facts |= {"hops": len(np.unique(source.carriers_hz)), "joined_bandwidth_hz": joined_hz}
                facts["resolution_m"] *= facts["bandwidth_hz"] / joined_hz
            facts["unambiguous_range_m"] = header.grid.unambiguous_m
            for flag in (Quality.CLIPPED, Quality.BROKEN):
                facts[f"{str(flag.name).lower()}_frames"] = int(np.count_nonzero(header.quality & flag))
            zero_db = leakage_db(file, header)
            if zero_db is not None:
                facts["leakage_db"] = zero_db
            facts |= decoding_of(file, header)
            facts |= {"raw_iq": "raw_iq" in file, "interrupted": is_unfinished(attrs)}
            for name in ("range_m", "velocity_mps", "snr_db", "angle_deg", "elevation_deg"):
                if f"truth/{name}" in file:
                    facts[f"truth_{name}"] = hdf5.read(hdf5.dataset(file, f"truth/{name}"), slice(100)).tolist()
    if hdf5.PREFIXES in attrs:
        facts[hdf5.PREFIXES] = sorted(set(attrs[hdf5.PREFIXES]))
    return facts | {name: value for name, value in attrs.items() if name not in facts}


def _describe_foreign(path: Path) -> dict[str, Any]:
    from isacrange.formats import recognise
    from isacrange.formats.base import Request

    found = recognise(path)
    name = f"./{path}" if str(path).startswith("-") else str(path)
    with ExitStack() as stack:
        facts, flags = found.describe(Request(path, {}, None, {}, stack, recognise))
    facts = {"file": str(path), "kind": found.name, "size_bytes": path.stat().st_size, **facts}
    if flags is None:
        return facts
    output = Path(name).with_suffix(".imported.h5" if path.suffix.lower() == ".h5" else ".h5")
    command = shlex.join(
        ["isacrange", "import", name, *flags, "-o", str(output.absolute() if name[:3] == "./-" else output)]
    )
    return facts | {"import": command}
