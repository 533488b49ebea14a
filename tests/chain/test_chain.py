"""The public chain gives what the commands give, from any source, and takes a user's stages."""

import ast
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import isacrange
from isacrange import Chain, Channel, Target
from tests.conftest import ROOT

ROI = {"roi_m": (20, 140)}


@pytest.fixture
def road():
    """A wall at 60 m, and a car that leaves 90 m at 20 m/s."""
    scene = {"targets_m": [60, 90], "velocities_mps": [0, 20], "frames": 4, "frame_interval_s": 0.1, "snr_db": 0}
    return isacrange.simulate_recording("road.h5", profile="paper-lab", symbols=64, seed=1, **scene)


def ranges(results):
    return np.array([[target.range_m for target in result.targets] for result in results])


TRUE_M = np.array([[60, 90 + 2 * frame] for frame in range(4)])


@pytest.mark.parametrize("source", [str, isacrange.read_frames, lambda path: list(isacrange.read_frames(path))])
def test_a_file_a_list_and_an_iterator_give_the_commands_tracks(road, source):
    with Chain(source(road), **ROI) as chain:
        tracked = ranges(chain.track())
    assert tracked == approx(TRUE_M, abs=0.1)
    assert tracked == approx(ranges(isacrange.track_file(road, **ROI)), abs=1e-3)


def test_estimate_and_watch_are_the_commands(road):
    with Chain(road, **ROI) as chain:
        assert chain.estimate() == isacrange.estimate_file(road, **ROI)
    with Chain(road, **ROI) as chain:
        assert ranges(chain.watch()) == approx(ranges(isacrange.watch(road, **ROI)), abs=1e-9)


def test_a_users_channel_estimator_and_correction_are_used(road):
    def quotient(frame):
        return Channel(np.divide(frame.rx, frame.tx, out=np.zeros_like(frame.rx), where=frame.tx != 0), frame.grid)

    def ten_metres_later(channel):
        hertz = channel.grid.spacing_hz * np.arange(channel.h.shape[-1])
        return Channel(
            channel.h * np.exp(-4j * np.pi * hertz * 10 / 299_792_458), channel.grid, weights=channel.weights
        )

    with Chain(road, channel_estimator=quotient, after_channel=ten_metres_later, **ROI) as chain:
        assert ranges(chain.estimate(per_frame=True)) == approx(TRUE_M + 10, abs=0.1)


def test_a_users_detector_and_tracker_are_used(road):
    class Doubling(isacrange.Tracker):
        def update(self, time_s, targets):
            return [replace(track, range_m=2 * track.range_m) for track in super().update(time_s, targets)]

    with Chain(road, detector=lambda _: [Target(33.0, 0.1, 20.0)], tracker=Doubling(resolution_m=7.5)) as chain:
        assert ranges(chain.track()[-1:]) == approx(np.array([[66]]))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda road: Chain(isacrange.read_frames(road)).estimate(), "pass only once"),
        (lambda road: Chain([np.ones(8)]), "Frame"),
        (lambda road: Chain(road, pfa=2), "pfa"),
        (lambda road: Chain(road, detector="cfar"), "detector"),
        (lambda road: Chain(list(isacrange.read_frames(road)), after_channel=lambda _: None).track(), "after_channel"),
    ],
)
def test_a_wrong_argument_is_named(road, call, cause):
    with pytest.raises(isacrange.IsacError, match=cause):
        call(road)


def test_watch_subtracts_a_background(sh):
    waveform = "--profile paper-lab --symbols 32 --frames 3 --snr 0 --seed 1"
    sh(f"simulate {waveform} --targets 60 -o empty.h5")
    sh(f"simulate {waveform} --targets 60,120 -o full.h5")
    wall = isacrange.watch("full.h5", **ROI)
    assert ranges(wall)[-1] == approx([60, 120], abs=0.2)
    assert ranges(isacrange.watch("full.h5", background="empty.h5", **ROI))[-1] == approx([120], abs=0.2)


@pytest.mark.parametrize(
    "package", ["waveform", "channel", "filters", "estimation", "tracking", "motion", "simulation"]
)
def test_the_maths_spells_no_flag(package):
    def flags(path):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        texts = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
        return [word for text in texts for word in text.split() if word.lstrip("`").startswith("--")]

    assert [flag for path in (ROOT / "isacrange" / package).rglob("*.py") for flag in flags(path)] == []
