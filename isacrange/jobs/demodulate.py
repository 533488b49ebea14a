"""The `demodulate` job: a capture's raw IQ into symbols again."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from isacrange.core.errors import IsacError
from isacrange.core.parallel import one_blas_thread
from isacrange.core.quantities import bounded
from isacrange.settings.clashes import keeps_inputs
from isacrange.storage import hdf5
from isacrange.storage.header import Quality, is_unfinished
from isacrange.storage.recording import new_recording, open_recording
from isacrange.waveform.numerology import LAYOUT, Numerology
from isacrange.waveform.ofdm import modulate
from isacrange.waveform.timing import Repeating, lock_frame, margin


@one_blas_thread
@keeps_inputs
def demodulate_file(
    path: str | Path, output: str | Path, *, advance_s: float | str | None = None, force: bool = False
) -> Path:
    """A new recording from the raw IQ that `capture(keep_raw=True)` stored.

    `advance_s` is how early the FFT window starts.
    """
    with open_recording(Path(path)) as recording:
        header = recording.header
        attrs = recording.header.attrs
        if "raw_iq" not in recording.file or not all(isinstance(attrs.get(name), int) for name in LAYOUT):
            raise IsacError(f"{path} holds no raw IQ: capture with --keep-raw")
        layout = {name: attrs[name] for name in LAYOUT}
        numerology = Numerology(header.subcarriers, header.grid.spacing_hz, symbols=header.symbols, **layout)
        raw = hdf5.dataset(recording.file, "raw_iq", unfinished=is_unfinished(attrs))
        tight = numerology.frame_samples + 2 * margin(numerology)  # the first release kept a frame's length more
        if raw.shape[-2:] not in ((tight, 2), (tight + numerology.frame_samples, 2)) or len(raw) < header.frames:
            raise IsacError(f"{path}: raw_iq has shape {raw.shape}, which does not fit its waveform; capture again")
        if advance_s is not None:
            longest = numerology.prefix_samples / numerology.sample_rate_hz
            advance = round(bounded(advance_s, "s", "--advance", 0, longest) * numerology.sample_rate_hz)
            numerology = replace(numerology, advance_samples=advance)
        attrs = hdf5.inherited(attrs) | {"advance_samples": numerology.advance_samples}
        with new_recording(Path(output), attrs, force=force, parent=Path(path)) as writer:
            for index in range(header.frames):
                tx = recording.frame(index)[0]
                samples = hdf5.read(raw, index).astype(np.float32).view(np.complex64)[..., 0]
                if samples.shape[-1] == tight:
                    lock = lock_frame(samples, margin(numerology), tx, numerology)
                else:
                    lock = next(Repeating(tx, modulate(tx, numerology), numerology).frames_in(samples))[2]
                quality = np.uint8(header.quality[index] & ~int(Quality.BROKEN) | Quality.BROKEN * (not lock.whole))
                sent = None if index and recording.repeats else tx
                carrier_hz = None if recording.carriers_hz is None else recording.carriers_hz[index]
                writer.append(
                    rx=lock.rx,
                    tx=sent,
                    frame_time_s=header.times_s[index],
                    quality=quality,
                    frame_carrier_hz=carrier_hz,
                )
    return Path(output)
