"""SigMF: a pair of files, or an archive of them. The library's reader stumbles over header bytes, so this is ours."""

import hashlib
import json
import re
import shutil
import tarfile
import tempfile
import zipfile
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from isacrange.core.errors import IsacError, gist
from isacrange.formats.base import Description, Format, Imported, Request, Samples
from isacrange.formats.iq import sigmf_export
from isacrange.formats.iq.interleaved import Piece, rail_type, stretches
from isacrange.formats.iq.samples import describe_samples, from_samples
from isacrange.storage.paths import check_room
from isacrange.storage.text import read_text

_ARCHIVE = r"\.sigmf(\.(gz|xz|zip|bz2))?"


def _unpacked(request: Request) -> Path:
    """The metadata of an archive's recording, with its samples beside it in a temporary folder."""
    path, stack = request.path, request.stack
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    try:
        members: dict[str, tuple[int, Any]]
        if zipfile.is_zipfile(path):
            zipped = stack.enter_context(zipfile.ZipFile(path))
            members, open_member = {each.filename: (each.file_size, each) for each in zipped.infolist()}, zipped.open
        else:
            tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
            members, open_member = {each.name: (each.size, each) for each in tar if each.isfile()}, tar.extractfile  # type: ignore[assignment]
        names = [name for name in members if name.endswith(".sigmf-meta") and not Path(name).name.startswith("._")]
        if len(names) != 1:
            raise IsacError(f"{path} is a SigMF archive of {len(names)} recordings: unpack it, and import one")
        for suffix in ("meta", "data"):
            size, member = members[names[0][:-4] + suffix]
            check_room(target := folder / f"recording.sigmf-{suffix}", size, f"unpack {path} elsewhere")
            with target.open("wb") as file:
                shutil.copyfileobj(open_member(member), file)
    except IsacError:
        raise
    except Exception as error:  # each compression fails in its own way
        raise IsacError(f"{path} is not a whole SigMF archive ({gist(error)}): copy it again") from None
    return folder / "recording.sigmf-meta"


def _pieces(meta: dict[str, Any], size: int, width: int, rate_hz: float | None) -> list[Piece]:
    captures, info = meta.get("captures") or [{}], meta["global"]
    first = int(captures[0].get("core:sample_start", 0))
    skipped = first if first >= info.get("core:offset", 0) > 0 else 0  # an offset counts from before this file
    starts = [int(each.get("core:sample_start", 0)) - min(skipped, info.get("core:offset", 0)) for each in captures]
    headers = [int(each.get("core:header_bytes", 0)) for each in captures]
    total, spare = divmod(size - sum(headers) - int(info.get("core:trailing_bytes", 0)), width)
    pieces, before, carrier_hz, origin = [], 0, None, None
    for capture, start, end, header in zip(
        captures, starts, [*starts[1:], total - bool(spare) * size], headers, strict=True
    ):
        before, carrier_hz, start_s = before + header, capture.get("core:frequency", carrier_hz), None
        if "core:datetime" in capture and "core:datetime" in captures[0]:
            moment = datetime.fromisoformat(capture["core:datetime"])
            moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
            origin = origin or moment
            start_s = (moment - origin).total_seconds()
        elif "core:global_index" in capture and rate_hz:
            start_s = capture["core:global_index"] / rate_hz
        pieces.append(Piece(before + start * width, end - start, start_s, carrier_hz and float(carrier_hz)))
    return pieces


def open_samples(request: Request) -> list[Samples]:
    path = request.path
    meta_path = _unpacked(request) if re.search(f"{_ARCHIVE}$", path.name.lower()) else path.with_suffix(".sigmf-meta")
    try:
        meta = json.loads(read_text(meta_path))
        info = meta["global"]
        data_path = meta_path.with_suffix(".sigmf-data")
        if "core:dataset" in info and (other := meta_path.with_name(Path(info["core:dataset"]).name)).is_file():
            data_path = other
        if not data_path.is_file():
            raise IsacError(f"{path} is SigMF metadata without its samples: put {data_path.name} beside it")
        channels, dtype = int(info.get("core:num_channels", 1)), rail_type(info["core:datatype"])
        if dtype is None:
            raise IsacError(f"{path} holds samples of type {info['core:datatype']}: record complex ones")
        rate_hz = float(info.get("core:sample_rate") or 0) or None
        pieces = _pieces(meta, data_path.stat().st_size, 2 * channels * dtype.itemsize, rate_hz)
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise IsacError(f"{path} is not valid SigMF ({type(error).__name__}: {gist(error)}): save it again") from None
    if "core:sha512" in info:
        with data_path.open("rb") as file:
            if hashlib.file_digest(file, "sha512").hexdigest() != str(info["core:sha512"]).lower():
                raise IsacError(f"{path} is not a whole SigMF recording, by its checksum: copy all of it again")
    scale = 1.0 if dtype.kind == "f" else 0.5 ** (8 * dtype.itemsize - 1)
    return stretches(request, data_path, dtype, pieces, channels=channels, rate_hz=rate_hz, scale=scale)


def _ours(request: Request) -> Imported | None:
    return None if re.search(f"{_ARCHIVE}$", request.path.name.lower()) else sigmf_export.exported(request.path)


def read(request: Request) -> Imported:
    if exported := _ours(request):
        request.only()
        return exported
    return from_samples(request)


def describe(request: Request) -> Description:
    return ({"note": "symbols that isacrange exported"}, []) if _ours(request) else describe_samples(request)


FORMAT: Format = Format(
    "SigMF recording",
    rf"\.sigmf-(meta|data)|{_ARCHIVE}",
    read,
    describe,
    sigmf_export.write,
    (".sigmf-meta", ".sigmf-data", ".sigmf"),
    samples=open_samples,
)
