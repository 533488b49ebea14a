"""Files that come back."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from isacrange.waveform.constellations import Constellation, psk, qam
from isacrange.waveform.packets import Incoming, Layout, Outgoing
from tests import truth
from tests.conftest import needs_libiio, posix_only
from tests.radios import emulator
from tests.truth import ISACRANGE

CAPTURE = "capture --emulate --seed 0 --symbols 64 -o rec.h5"


@pytest.fixture
def data():
    Path("in.bin").write_bytes(made := np.random.default_rng(0).bytes(20_000) + bytes(20_000))
    return made


@pytest.mark.parametrize(("points", "turn"), [(psk(2), -1), (psk(8), 1j**0.5), (qam(32), 1j), (qam(256), -1j)])
def test_packets_come_in_any_order_and_at_any_turn(points, turn):
    rng, layout = np.random.default_rng(0), Layout(Constellation(points), 301)
    sent, incoming = Outgoing(layout, rng.bytes(5 * layout.room - 1)), Incoming(layout)
    rx = points[sent.labels(3, 9)][::-1]
    rx[:, 7] *= np.where(np.arange(9) < 2, -1, 1)
    incoming.add(turn * rx, rx, np.ones(301, bool))
    assert (incoming.whole(), incoming.lost) == (sent.data, 2)


@needs_libiio
@pytest.mark.parametrize("how", ["", "--listen"])
def test_a_file_arrives_whole_while_sensing_goes_on(sh, data, how):
    (report,) = sh(f"{CAPTURE} --frames 6 --payload in.bin --received out.bin --json {how}").records
    assert Path("out.bin").read_bytes() == data
    assert (report["packets"], report["packets_lost"]) == (384, 0) and report["received_bit_s"] > 1e5
    assert sh.ranges("rec.h5") == approx([130], abs=0.3)


@needs_libiio
def test_a_file_that_is_not_whole_is_not_written(sh, data):
    sh.refuses(f"{CAPTURE} --frames 2 --payload in.bin --received out.bin", saying="--frames 3 or more", code=2)
    ran = sh.attempt(f"{CAPTURE} --frames 2 --payload in.bin --received out.bin --listen")
    assert ran.code == 1 and "43 of the 171 packets" in ran.err and not Path("out.bin").exists()
    ran = sh.attempt(f"{CAPTURE} --force --frames 3 --payload in.bin --received out.bin --const 1024qam")
    assert ran.code == 1 and "not written" in ran.err and not Path("out.bin").exists()
    sh.refuses(f"{CAPTURE} --force --frames 2 --payload in.bin", saying="--frames 3 or more", code=2)


@needs_libiio
@posix_only
@pytest.mark.long
def test_a_listener_knows_only_the_profile(sh, data):
    with emulator() as first, emulator(beside=first) as second, open("in.bin", "rb") as bytes_in:
        command = [*ISACRANGE, *f"transmit --symbols 64 --payload - --seed 5 --uri {first.uri}".split()]
        with subprocess.Popen(command, stdin=bytes_in, stderr=subprocess.PIPE, text=True) as sender:
            try:
                assert "On air" in sender.stderr.readline()
                line = (
                    f"capture --listen --symbols 64 --frames 150 --received out.bin -o rec.h5 --json --uri {second.uri}"
                )
                assert json.loads(sh(line).out)["received_bytes"] == len(data)
            finally:
                sender.terminate()
    assert Path("out.bin").read_bytes() == data


def test_other_symbols_never_become_bytes():
    rx, incoming = truth.qam(np.random.default_rng(0), (500, 128), 4), Incoming(Layout(Constellation(qam(16)), 128))
    incoming.add(rx, rx, np.ones(128, bool))
    assert (incoming.size, incoming.lost) == (None, 500)
