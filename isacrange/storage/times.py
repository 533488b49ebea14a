"""The dataset `symbol_time_s` of format 3: when each symbol's FFT window starts, within its frame."""

import h5py
import numpy as np

from isacrange.channel.block_size import uneven
from isacrange.core.arrays import Array
from isacrange.core.errors import IsacError
from isacrange.storage import hdf5
from isacrange.waveform import nr

NAME = "symbol_time_s"
_PIECE = 1 << 18  # values read at a time


class SymbolTimes:
    """Checked when it is opened, and read a frame at a time."""

    def __init__(self, file: h5py.File, frames: int, symbols: int, numerology: object = None) -> None:
        self._source = source = hdf5.dataset(file, NAME)
        if source.shape not in ((symbols,), (1, symbols), (frames, symbols)) or source.dtype.kind not in "iuf":
            raise IsacError(
                f"{file.filename}: {NAME} has shape {source.shape}; give real numbers of shape ({symbols},) or "
                f"({frames}, {symbols}), for the symbols of all frames or of each"
            )
        self._shared = source.size == symbols
        rows = max(_PIECE // symbols, 1)
        self._later: Array | float = 0.0
        first = self[0]
        if isinstance(numerology, int) and numerology in range(
            7
        ):  # one release imported 5G grids with the prefixes' times
            prefixes = nr.prefixes_s(numerology, symbols)
            if np.allclose(first, nr.window_starts_s(numerology, symbols) - prefixes, 0, 1e-12):
                self._later = prefixes
                first = first + prefixes
        self.step_s = float(np.median(np.diff(first))) if symbols > 1 else 0.0
        """The usual time from one symbol to the next."""
        self.length_s = float(first[-1] - first[0]) + self.step_s
        self.uneven = np.zeros(symbols - 1, bool)
        for start in range(0, 1 if self._shared else frames, rows):
            times = first[None] if self._shared else hdf5.read(source, slice(start, start + rows)).astype(float)
            steps = np.diff(times) if np.isfinite(times).all() else np.zeros((1, 1))
            if not (steps > 0).all() or abs(times).max() > 1e12:
                where = "" if self._shared else f" in frame {start + int(np.argmin((steps > 0).all(axis=1)))}"
                raise IsacError(
                    f"{file.filename}: {NAME} runs backwards, repeats or is not finite{where}; put the symbols in "
                    "order of time, in seconds"
                )
            self.uneven |= uneven(steps, self.step_s).any(axis=0)

    def __getitem__(self, frame: int) -> Array:
        return hdf5.read(self._source, () if self._shared else frame).astype(float).ravel() + self._later
