"""IQ in a WAV file, as receivers such as SDR# save it: I on the left, and Q on the right."""

import warnings

import numpy as np

from isacrange.core.errors import IsacError, gist
from isacrange.formats.base import Format, Request, Samples
from isacrange.formats.iq.interleaved import Piece, stretches
from isacrange.formats.iq.samples import describe_samples, from_samples


def open_samples(request: Request) -> list[Samples]:
    from scipy.io import wavfile

    path = request.path
    try:
        with warnings.catch_warnings(action="ignore"):
            rate, data = wavfile.read(path, mmap=True)
    except Exception as error:  # the reader raises whatever a bad byte happens to cause
        cure = "save it with 16 or 32 bits" if "container size" in str(error) else "copy it again"
        raise IsacError(f"{path} is a WAV file that cannot be read ({gist(error)}): {cure}") from None
    if data.ndim < 2 or data.shape[1] % 2 or not isinstance(data, np.memmap):
        raise IsacError(f"{path} is a WAV file of sound, without channels for I and Q: record the baseband")
    pieces = [Piece(data.offset, len(data))]
    return stretches(request, path, data.dtype, pieces, channels=data.shape[1] // 2, rate_hz=rate)


def _looks_like(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"


FORMAT: Format = Format(
    "IQ in a WAV file", None, from_samples, describe_samples, looks_like=_looks_like, samples=open_samples
)
