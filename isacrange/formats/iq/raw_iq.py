"""Raw interleaved IQ samples, such as GNU Radio's .cfile. A file that nothing else claims ends up here."""

from isacrange.core.errors import IsacError, UsageError
from isacrange.formats.base import Description, Format, Request, Samples
from isacrange.formats.iq import gnu_radio
from isacrange.formats.iq.interleaved import TYPE_OF_SUFFIX, Piece, rail_type, stretches
from isacrange.formats.iq.samples import describe_samples, from_samples
from isacrange.settings import options as o

_FOREIGN = {
    b"PK\3\4": "a ZIP archive or a spreadsheet: unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"\x1f\x8b\x08": "compressed with gzip: unpack it first",
    b"\xfd7zXZ": "compressed with xz: unpack it first",
    b"%PDF": "a PDF document: give the measurement itself",
    b"\x89PNG": "a picture: give the measurement itself",
    b"\x89HDF": "HDF5: name it .h5",
    b"\x80\x04\x95": "a Python pickle, which is never loaded: save plain arrays with numpy.savez",
    b"\x80\x05\x95": "a Python pickle, which is never loaded: save plain arrays with numpy.savez",
}


def _refuse_foreign(request: Request) -> None:
    with request.path.open("rb") as file:
        head = file.read(8)
    if not head:
        raise IsacError(f"{request.path} is empty: copy it again")
    if head[4:] == b"\x15\x03\x15\x20":
        raise IsacError(
            f"{request.path} is a PicoScenes log, which is not supported: export it as MATLAB or NumPy arrays"
        )
    for mark, what in _FOREIGN.items():
        if head.startswith(mark):
            raise IsacError(f"{request.path} is {what}")


def open_samples(request: Request) -> list[Samples]:
    """--sample-type is needed where neither the suffix nor a header beside the file gives it."""
    path = request.path
    if (detached := path.with_name(f"{path.name}.hdr")).is_file():
        return gnu_radio.open_samples(request, detached)
    name = request[o.SAMPLE_TYPE] or TYPE_OF_SUFFIX.get(path.suffix.lower(), "")
    if (dtype := rail_type(name)) is None:
        _refuse_foreign(request)
        raise UsageError(
            f"{path} is in no format known by its name or content: if it is raw IQ, give --sample-type as ci16_le, "
            f"cf32_le, cu8 or the like{f', not {name!r}' if name else ''}"
        )
    count, spare = divmod(path.stat().st_size, 2 * dtype.itemsize)
    if spare:
        raise IsacError(f"{path} does not hold a whole number of {name} samples: it is cut off, or check --sample-type")
    return stretches(request, path, dtype, [Piece(0, count)])


def describe(request: Request) -> Description:
    try:
        return describe_samples(request)
    except UsageError:
        flags = ["--sample-type", "TYPE", "--profile", "WAVEFORM", "--tx", "SENT"]
        return {"note": "nothing in the file says what it is, so this is a guess"}, flags


FORMAT: Format = Format("raw IQ samples", "", from_samples, describe, samples=open_samples)
