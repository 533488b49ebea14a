"""The `export` job: any of our files into SigMF, .mat, .npz or CSV."""

import re
import zipfile
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from isacrange import limits
from isacrange.errors import IsacError, UsageError
from isacrange.files import hdf5
from isacrange.files.calibration import read_calibration
from isacrange.files.filtered import Filtered
from isacrange.files.header import is_unfinished
from isacrange.files.paths import whole_file
from isacrange.files.recording import Recording
from isacrange.files.results import KINDS as RESULT_KINDS
from isacrange.files.results import read_results
from isacrange.formats import sigmf_symbols, symbol_csv
from isacrange.formats.iq import SIGMF_SUFFIXES
from isacrange.report.records import csv_writer, write_records

_LARGEST_MAT_VARIABLE = (1 << 31) - 1


def export_file(path: str | Path, output: str | Path, *, force: bool = False) -> Path:
    """Convert one of our files. The suffix of `output` picks the format: .sigmf-meta, .mat, .npz or .csv."""
    path, output = Path(path), Path(output)
    suffix = output.suffix.lower()
    if suffix not in (*SIGMF_SUFFIXES, ".mat", ".npz", ".csv"):
        raise UsageError(f"{output} names no format: end it in .sigmf-meta, .mat, .npz or .csv")
    with hdf5.open_ours(path) as (file, attrs):
        if suffix in SIGMF_SUFFIXES:
            if attrs["kind"] != "recording":
                raise IsacError(
                    f"SigMF holds samples, and {path} is of kind {attrs['kind']}: export it as .mat, .npz or .csv"
                )
            return _sigmf(Recording(file, attrs), output, force)
        with whole_file(output, force, path) as temporary:
            if suffix == ".csv":
                _csv(path, file, attrs, temporary)
            else:
                (_mat if suffix == ".mat" else _npz)(_variables(file, attrs), temporary)
    return output


def _sigmf(recording: Recording, output: Path, force: bool) -> Path:
    header = recording.header
    if output.suffix.lower() == ".sigmf":
        raise UsageError(f"SigMF is written as a pair, not an archive: name it {output.with_suffix('.sigmf-meta')}")
    meta, data = output.with_suffix(".sigmf-meta"), output.with_suffix(".sigmf-data")
    received = (recording.stored("rx", index) for index in range(header.frames))
    sent = (recording.stored("tx", index) for index in range(1 if recording.repeats else header.frames))
    double = any(recording.stored(name, 0).dtype == np.complex128 for name in ("tx", "rx"))
    lists = {"frame_time_s": header.times_s.tolist(), "quality": header.quality.tolist()}
    with whole_file(meta, force) as meta_part, whole_file(data, force) as data_part:
        shape = (header.frames, header.symbols, header.subcarriers)
        sigmf_symbols.write(
            data_part, meta_part, chain(received, sent), shape, hdf5.inherited(header.attrs), lists, double=double
        )
    return meta


def _variables(file: h5py.File, attrs: dict[str, Any]) -> dict[str, Any]:
    """Attributes and datasets under names that MATLAB accepts. Datasets stay unread, as (dataset, shape)."""
    names: list[str] = []
    file.visititems(lambda name, node: names.append(name) if isinstance(node, h5py.Dataset) else None)
    found = {**hdf5.inherited(attrs), "kind": attrs["kind"], "isacrange_format": hdf5.FORMAT_VERSION}
    for name in names:
        if h5py.check_string_dtype(file[name].dtype):
            continue
        source = hdf5.dataset(file, name, unfinished=is_unfinished(attrs))
        shape = source.shape
        if is_unfinished(attrs):
            shape = (min(shape[0], attrs["frames_finished"]), *shape[1:])
        found[name] = (source, (1, *shape) if name in ("tx", "rx") and len(shape) == 2 else shape)
    return {
        re.sub(r"^(?![a-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII), flags=re.I)[:63]: value
        for name, value in found.items()
    }


def _pieces(source: h5py.Dataset, shape: tuple[int, ...]) -> Iterator[Any]:
    if source.ndim < 3:
        yield hdf5.read(source).reshape(-1)[: int(np.prod(shape))]
    else:
        yield from (hdf5.read(source, index) for index in range(shape[0]))


def _npz(variables: dict[str, Any], path: Path) -> None:
    """As numpy.savez, but a frame at a time."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in variables.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if not isinstance(value, tuple):
                    np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)
                    continue
                for index, piece in enumerate(_pieces(*value)):
                    if not index:
                        layout = {
                            "descr": np.lib.format.dtype_to_descr(piece.dtype),
                            "fortran_order": False,
                            "shape": value[1],
                        }
                        np.lib.format.write_array_header_1_0(member, layout)
                    member.write(piece.tobytes())


def _mat(variables: dict[str, Any], path: Path) -> None:
    from scipy.io import savemat

    sizes = [value[0].nbytes for value in variables.values() if isinstance(value, tuple)]
    if max(sizes, default=0) > _LARGEST_MAT_VARIABLE or sum(sizes) > limits.ARRAY_BYTES:
        raise IsacError(
            "a .mat file holds 2 GiB in a variable and 4 GiB in all: use .npz, or MATLAB's h5read on the file"
        )
    arrays = {
        name: np.reshape(list(_pieces(*value)), value[1]) if isinstance(value, tuple) else value
        for name, value in variables.items()
    }
    savemat(path, arrays, appendmat=False, long_field_names=True)


def _csv(path: Path, file: h5py.File, attrs: dict[str, Any], output: Path) -> None:
    with output.open("w", encoding="utf-8", newline="") as stream:
        if attrs["kind"] in RESULT_KINDS:
            write_records(stream, read_results(path), "csv", attrs["kind"])
            return
        writer = csv_writer(stream)
        if attrs["kind"] == "recording":
            recording = Recording(file, attrs)
            times = enumerate(recording.header.times_s.tolist())
            frames = ((time_s, recording.stored("tx", index), recording.stored("rx", index)) for index, time_s in times)
            writer.writerows(chain([symbol_csv.COLUMNS], symbol_csv.rows(frames, recording.header.grid)))
            return
        if attrs["kind"] == "filtered":
            filtered = Filtered(file, attrs)
            responses = zip(filtered.indices.tolist(), (frame.response for frame in filtered.frames()), strict=True)
        else:
            responses = zip([0], [read_calibration(path)[0]], strict=True)
        writer.writerow(["frame", "frequency_hz", "real", "imag"])
        for frame, response in responses:
            offsets = np.arange(len(response)) - len(response) // 2
            frequency = attrs.get("carrier_hz", 0.0) + offsets * attrs["subcarrier_spacing_hz"]
            writer.writerows(
                zip(
                    [frame] * len(response),
                    frequency.tolist(),
                    response.real.tolist(),
                    response.imag.tolist(),
                    strict=True,
                )
            )
