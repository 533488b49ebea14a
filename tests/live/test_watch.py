"""`watch` on a recording, on another radio's samples, and on the emulator."""

import io
import json
import os
import signal
import subprocess
import threading
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pytest
from pytest import approx

import isacrange
from isacrange.channel import estimator
from isacrange.estimation import pipeline
from tests.cli.test_processes import in_terminal, run, wait_for
from tests.conftest import needs_libiio, posix_only
from tests.live.streams import FLAGS, RATE_HZ, SAMPLE_M, SETTINGS, heard, period
from tests.radios import emulator
from tests.truth import ISACRANGE

CAR, WALL = (15, 3e-3, 30.0), (22, 1e-2, 0.0)


def watched(samples, **options):
    stream = io.BytesIO(samples.tobytes())
    return list(isacrange.watch(stream, sample_type="cf32_le", shared_clock=True, **SETTINGS, **options))


def ranges(result):
    return [each.range_m / SAMPLE_M for each in result.targets if each.detected]


def test_a_recording_gives_the_movers_of_track_and_uses_only_the_past(sh):
    isacrange.simulate_recording("rec.h5", frames=6, symbols=64, velocities_mps="9,-20")
    whole, tracked = (sh(f"{verb} rec.h5 --json").records for verb in ("watch", "track"))
    assert [each["dropped_frames"] for each in whole] == [0] * 6
    assert set(whole[0]) - set(tracked[0]) == {"dropped_frames", "latency_s"}
    assert [each["targets"] for each in sh("watch rec.h5 --json --frames 3").records] == [
        each["targets"] for each in whole[:3]
    ]
    for ours, theirs in zip(whole[-1]["targets"], tracked[-1]["targets"], strict=True):
        assert ours["range_m"] == approx(theirs["range_m"], abs=theirs["range_std_m"])


@pytest.mark.parametrize("seed", range(3))
def test_frames_are_found_from_any_sample_on_and_after_lost_ones(seed):
    rng, sent = np.random.default_rng(seed), period()
    samples, hole = heard(rng, sent, 9, [WALL]), 4 * len(sent) + rng.integers(1000, len(sent) // 2)
    results = watched(np.r_[samples[rng.integers(1, len(sent)) : hole], samples[hole + rng.integers(40, 9000) :]])
    assert len(results) == 7  # the first is cut, and the fifth has the hole
    assert all(ranges(each) == approx([22], abs=0.01) for each in results)


def test_a_lost_leakage_is_reported_and_sensing_resumes(sh):
    rng, sent = np.random.default_rng(0), period()
    samples = heard(rng, sent, 3, [WALL])
    np.r_[samples, heard(rng, sent, 12, []) - np.tile(sent, 12), samples].tofile("heard.cf32")
    ran = sh(f"watch heard.cf32 --json {FLAGS}")
    assert [each["frame"] for each in ran.records] == [0, 1, 2, 15, 16, 17]
    assert ran.records[-1]["dropped_frames"] == 12
    assert "no leakage" in ran.err and "is back" in ran.err


class TestCarriedState:
    """A car passes, so the still scene is carried. From the fourth frame on, something changes."""

    def run(self, monkeypatch, change, **options):
        rng, sent = np.random.default_rng(1), period()
        samples = np.r_[heard(rng, sent, 3, [CAR]), change(heard(rng, sent, 3, [CAR], first=3), sent)]
        searches, search = [], pipeline.find_still
        monkeypatch.setattr(pipeline, "find_still", lambda *a, **k: searches.append(1) or search(*a, **k))
        results = watched(samples.astype(np.complex64), **options)
        monkeypatch.setattr(pipeline.same_zero, "is_same", lambda *_: False)
        monkeypatch.setattr(pipeline, "OLDEST", 0)
        monkeypatch.setattr(estimator, "OLDEST", 0)
        count, fresh = len(searches), watched(samples.astype(np.complex64), **options)
        for ours, theirs in zip(results, fresh, strict=True):
            assert ranges(ours) == approx(ranges(theirs), abs=0.01)
        return results, count

    def test_nothing_is_searched_for_again_while_nothing_changes(self, monkeypatch):
        results, searches = self.run(monkeypatch, lambda samples, _: samples, remove_static=True)
        assert searches == 1 and all(len(ranges(each)) == 1 for each in results)

    def test_a_wall_that_appears_is_fitted_at_once(self, monkeypatch):
        def wall(samples, sent):
            return samples + 0.1 * np.tile(np.roll(sent, 2) + 0.1 * np.roll(sent, 22), 3)

        assert self.run(monkeypatch, wall, remove_static=True)[1] == 2
        results = watched(
            np.r_[heard(rng := np.random.default_rng(0), period(), 3, []), heard(rng, period(), 1, [WALL])]
        )
        assert [ranges(each) for each in results] == [[], [], [], approx([22], abs=0.01)]

    @pytest.mark.parametrize(
        "change",
        [lambda y, x: y + 0.1 * x.std() * np.exp(0.777j * np.arange(len(y))), lambda y, _: 3 * y, lambda y, _: y / 3],
        ids=["a tone starts", "the gain steps up", "the gain steps down"],
    )
    def test_the_mover_stays_the_only_one(self, monkeypatch, change):
        results, _ = self.run(monkeypatch, change, remove_static=True)
        assert all([each.velocity_mps for each in result.targets] == approx([30], abs=0.5) for result in results)


@posix_only
def test_a_slow_reader_drops_frames_and_never_blocks_the_pipe(monkeypatch):
    monkeypatch.setattr("isacrange.chain.sources.backlog._MOST_FRAMES", 4)
    rng, sent = np.random.default_rng(0), period()
    os.mkfifo("pipe")
    (start, more), taken = np.split(heard(rng, sent, 62, [WALL]), [2 * len(sent)]), threading.Event()

    def send():
        with open("pipe", "wb") as pipe:
            pipe.write(start.tobytes())
            pipe.flush()
            taken.wait(120)
            pipe.write(more.tobytes())

    (sender := threading.Thread(target=send, daemon=True)).start()
    results = isacrange.watch("pipe", sample_type="cf32_le", shared_clock=True, **SETTINGS)
    first = next(results)
    taken.set()
    sender.join(120)
    assert not sender.is_alive()
    rest = [first, *results]
    assert len(rest) < 20 and all(approx(22, abs=0.01) in ranges(each) for each in rest)
    assert rest[-1].dropped_frames == rest[-1].frame + 1 - len(rest)
    assert all(each.time_s == approx((each.frame + 0.5) * len(sent) / RATE_HZ, abs=1e-6) for each in rest)


def test_transmit_writes_a_period_and_opens_no_radio(sh):
    sh("transmit --symbols 64 -o frame.sigmf-meta")
    assert np.array_equal(np.fromfile("frame.sigmf-data", np.complex64), period())
    assert json.loads(Path("frame.sigmf-meta").read_text())["global"]["core:sample_rate"] == RATE_HZ
    sh.refuses("transmit -o frame.cf32", saying="--force", code=1)


@pytest.mark.parametrize(
    "line", ["capture --emulate", "filter rec.h5", "estimate rec.h5", "track rec.h5", "plot rec.h5"]
)
def test_a_dash_never_becomes_a_file(sh, line):
    isacrange.simulate_recording("rec.h5", frames=2)
    sh.refuses(f"{line} -o -", saying="stdout", code=2)


@needs_libiio
class TestOurRadio:
    def test_closing_the_iterator_turns_the_transmitter_off(self):
        with emulator() as server:
            results = isacrange.watch(uri=server.uri, symbols=64)
            assert [each.range_m for each in next(results).targets] == approx([130], abs=0.3)
            assert not server.device.silent
            results.close()
            assert server.device.silent

    def test_a_slow_reader_drops_whole_frames(self, monkeypatch):
        monkeypatch.setattr("isacrange.chain.sources.backlog._MOST_FRAMES", 4)
        with emulator() as server:
            results = isacrange.watch(uri=server.uri, symbols=64, frames=2)
            next(results)
            blocks = server.device.blocks
            wait_for(lambda: server.device.blocks > blocks + 8)
            (last,) = results
        assert last.dropped_frames == last.frame - 1 > 0

    def test_a_lost_leakage_is_reported_and_sensing_resumes(self, caplog):
        with emulator() as server:
            results = isacrange.watch(uri=server.uri, symbols=64)
            next(results)
            air = server.device._air
            usual, air.receive = air.receive, lambda *a, **k: usual(*a, **k) * 0
            wait_for(lambda: "resumes when" in caplog.text)
            air.receive = usual
            wait_for(lambda: "is back" in caplog.text)
            blocks = server.device.blocks
            assert [each.range_m for each in next(results).targets] == approx([130], abs=0.3)
            wait_for(lambda: server.device.blocks > blocks)
            results.close()

    @posix_only
    @pytest.mark.parametrize("end", ["SIGINT", "SIGTERM", "closed reader"])
    def test_every_end_turns_the_transmitter_off(self, end):
        with emulator() as server:
            command = [*ISACRANGE, "watch", "--json", "--symbols", "64", "--uri", server.uri]
            with subprocess.Popen(command, stdout=PIPE, stderr=PIPE, text=True) as process:
                assert json.loads(process.stdout.readline())["frame"] == 0
                process.stdout.close() if end == "closed reader" else process.send_signal(getattr(signal, end))
                assert process.wait(60) == 0
                assert "Traceback" not in process.stderr.read()
            assert server.device.silent

    def test_a_lost_radio_ends_it_with_one_line(self):
        with emulator(die_after_blocks=6, reconnects=True) as server:
            ran = run(f"watch --json --symbols 64 --uri {server.uri}")
            assert (ran.returncode, len(ran.stderr.splitlines())) == (1, 1) and ran.stdout
            assert server.device.silent

    @posix_only
    def test_a_terminal_gets_the_live_view_with_the_tracks_numbers(self):
        screen = in_terminal("watch --emulate --seed 0 --symbols 64 --frames 20")
        assert "track" in screen and "130." in screen.replace("129.9", "130.") and "\x1b[" in screen
