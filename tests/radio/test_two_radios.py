"""One emulated radio transmits, and another, with a crystal of its own, listens."""

import signal
import subprocess
from contextlib import contextmanager

import pytest
from pytest import approx

import isacrange
from isacrange.radio import listener
from tests import radios, truth
from tests.conftest import needs_libiio, posix_only
from tests.radios import chip, emulator, target


@contextmanager
def started(line):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*truth.ISACRANGE, *line.split()], **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()


@needs_libiio
def test_three_programs_as_the_manual_runs_them(sh, monkeypatch):
    with started("emulate --port 0 --second-port 0 --targets 130 --seed 0") as emulator:
        first, second = (emulator.stdout.readline().strip() for _ in range(2))
        with started(f"transmit --uri {first} --symbols 128 --seed 5") as sender:
            assert "On air" in sender.stderr.readline()
            for flags in ("--seed 5", "--decode"):
                sh(f"capture --uri {second} --listen --symbols 128 --frames 3 -o a.h5 --force {flags}")
                assert sh.ranges("a.h5") == approx([130], abs=0.5)
            monkeypatch.setattr(listener, "_WAITING_S", 0)
            sh.refuses(f"capture --uri {second} --listen --symbols 128 -o b.h5", saying="not those of seed 0")
        sh.refuses(f"capture --uri {second} --listen --symbols 128 -o b.h5", saying="no frames of this waveform")


@pytest.mark.parametrize(("ppm", "decode", "constellation"), [(25, False, "32apsk"), (-25, True, "64qam")])
def test_range_and_speed_hold_at_the_crystals_limits(ppm, decode, constellation):
    targets = (target(80, level_db=-80), target(190, -7, level_db=-80))
    scene = radios.scene(seed=0, crystal_ppm=ppm, second_crystal_ppm=-ppm, targets=targets)
    settings = {"frames": 2, "constellation": constellation, "tx_gain_db": -10}
    report = isacrange.capture("a.h5", emulate=True, scene=scene, listen=True, decode=decode, **settings)
    assert report.carrier_offset_hz == approx(2 * ppm * 2440, rel=1e-3)
    for result in isacrange.estimate_file("a.h5", per_frame=True):
        wall, car = result.targets
        assert (wall.range_m, wall.velocity_mps, car.velocity_mps) == approx((80, 0, -7), abs=0.1)
        assert result.bistatic


@pytest.mark.parametrize(("range_m", "speed"), [(6, -0.6), (6, 1.0), (2, -0.3)])
def test_a_mover_beside_the_direct_path_is_not_taken_for_the_crystals_wander(range_m, speed):
    scene = radios.scene(seed=0, targets=(target(range_m, speed, level_db=-80),))
    assert isacrange.capture("a.h5", "indoor", emulate=True, scene=scene, listen=True, frames=1).evm_percent < 5
    for remove_static in (True, False):
        (mover,) = isacrange.estimate_file("a.h5", remove_static=remove_static)[0].targets
        assert mover.velocity_mps == approx(speed, abs=0.03)


@needs_libiio
def test_a_listener_sends_nothing():
    quiet = []
    with (
        emulator() as first,
        emulator(beside=first) as second,
        started(f"transmit --uri {first.uri} --symbols 64") as sender,
    ):
        assert "On air" in sender.stderr.readline()
        settings = second.device.settings

        def look(*_):
            quiet.append((second.device.silent, settings.number(chip.TX_LO_OFF), first.device.silent))

        isacrange.capture("a.h5", uri=second.uri, listen=True, symbols=64, frames=2, observer=look)
    assert quiet == [(True, 1, False)] * 2


@pytest.mark.parametrize("ending", [None, "SIGINT", "SIGTERM", "SIGHUP"])
@posix_only
@needs_libiio
def test_the_transmitter_is_off_however_it_ends(ending, tmp_path):
    with emulator() as server:
        with started(f"transmit --uri {server.uri} --symbols 64 {'' if ending else '--seconds 0.3'}") as sender:
            assert "On air" in sender.stderr.readline()
            if ending:
                assert not server.device.silent
                sender.send_signal(getattr(signal, ending))
            assert sender.wait(60) == 0 and "off again" in sender.stderr.read()
        assert server.device.silent and not list(tmp_path.iterdir())


@posix_only
@needs_libiio
def test_silence_stops_a_transmitter_whose_program_was_killed(sh):
    with emulator() as server:
        with started(f"transmit --uri {server.uri} --symbols 64") as sender:
            assert "On air" in sender.stderr.readline()
            sender.kill()
        assert server.device.settings.number(chip.TX_GAIN) > -89.75
        sh("silence --uri", server.uri)
        assert server.device.silent and server.device.settings.number(chip.TX_LO_OFF) == 1


@pytest.mark.parametrize("flags", ["--decode", "--listen --keep-raw", "--listen --span 2402MHz:2480MHz"])
def test_flags_that_do_not_go_together(sh, flags):
    sh.refuses(f"capture --emulate -o a.h5 {flags}", saying="--listen", code=2)
