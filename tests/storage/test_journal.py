"""A capture may be killed after any write. Each such state of the file is rebuilt here, and opened."""

from pathlib import Path

import numpy as np
import pytest

from isacrange.storage.journal import Journal
from isacrange.storage.ordered import OrderedFile
from isacrange.storage.recording import open_recording

FRAMES = 130  # the chunk index splits at frames 65 and 122


@pytest.mark.long
@pytest.mark.parametrize("antennas", [(), (2,)])
def test_every_finished_frame_survives_a_kill_after_any_write(monkeypatch, antennas):
    journal, writes = Journal(Path("rec.h5")), []
    put, resize = OrderedFile._put, OrderedFile._resize

    def noted(act):
        return lambda file, *write: (writes.append((journal.frames, *write)), act(file, *write))

    monkeypatch.setattr(OrderedFile, "_put", noted(put))
    monkeypatch.setattr(OrderedFile, "_resize", noted(resize))
    for index in range(FRAMES):
        rx, tx = np.full((*antennas, 2, 8), index + 1, np.complex64), np.full((2, 8), -index - 1, np.complex64)
        attrs = {"subcarrier_spacing_hz": 1e5, "bits": 0, "antenna_position_m": [0, 0.06] if antennas else None}
        journal.append(attrs, rx=rx, tx=tx, frame_time_s=float(index), quality=np.uint8(0))
    journal.close({"bits": 5})

    with Path("killed.h5").open("w+b", buffering=0) as killed:
        for finished, offset, *data in writes:
            if data:
                killed.seek(offset)
                killed.write(data[0])
            else:
                killed.truncate(offset)
            if finished:  # until then the file has no name
                with open_recording(Path("killed.h5")) as recording:
                    count = recording.header.frames
                    assert count in (finished, finished + 1)
                    assert recording.header.times_s.tolist() == list(range(count))
                    for name, sign in (("rx", 1), ("tx", -1)):
                        assert (sign * np.arange(1, count + 1) == recording.file[name][:count, ..., 1, 7].T).all()
    assert len(writes) > 5 * FRAMES and Path("killed.h5").read_bytes() == Path("rec.h5").read_bytes()
