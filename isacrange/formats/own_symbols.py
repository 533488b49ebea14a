"""Reading a user's own symbols."""

from pathlib import Path
from typing import Any

import numpy as np

from isacrange.core import limits
from isacrange.core.errors import UsageError, spelt
from isacrange.formats import recognise
from isacrange.formats.arrays import variables as arrays
from isacrange.settings.profile import Profile
from isacrange.storage import hdf5
from isacrange.storage.paths import require_file
from isacrange.storage.recording import open_recording
from isacrange.waveform.own import OwnSymbols


def own_symbols(tx: Any, profile: Profile, settings: dict[str, Any] | None = None) -> OwnSymbols | None:
    """From a file, an array or a function. A file may have its subcarriers first, as MATLAB's grids do."""
    if tx is None:
        return None
    if settings and settings.get("constellation") is not None:
        raise UsageError(
            f"{spelt('tx')} is sent in the place of a constellation: leave out {spelt('constellation', '--const')}"
        )
    shape = profile.symbols, profile.subcarriers
    if isinstance(tx, str | Path):
        tx = _read(Path(tx))
        tx = tx.T if tx.shape == shape[::-1] != shape else tx
    own = OwnSymbols(tx, shape)
    own.frame(np.random.default_rng(0))
    return own


def _read(path: Path) -> Any:
    require_file(path, limits.ARRAY_BYTES)
    if hdf5.is_ours(path):
        with open_recording(path) as recording:
            return recording.frame(0)[0]
    if not (load := recognise(path).variables):
        raise UsageError(f"{path} holds no grid of symbols: give it as .npy, .npz or .mat")
    with load(path) as variables:
        return np.squeeze(np.array(arrays.pick(path, arrays.joined(variables), "tx", None, alone=True)[...]))
