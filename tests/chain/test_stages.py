"""Each stage alone, against the signal model; and the stages together, against the commands."""

import numpy as np
import pytest
from pytest import approx

import isacrange
from isacrange import Channel, Grid, Target, Tracker, detect, estimate_channel, range_doppler
from isacrange.emulator.scene import load_scene
from tests import truth

SPACING, CARRIER = 120e3, 28e9
HALF = truth.LIGHT / CARRIER / 2
TIMES = np.cumsum(np.random.default_rng(0).choice([1, 1, 2], 48)) * 9e-6
ECHOES = [(100, 0, 20, 1.0), (300, 15, -30, 0.3)]  # range, speed, angle, amplitude


def channel_of(antennas=4, ports=1, echoes=ECHOES):
    """h of shape (antennas, ports, symbols, N), and its grid."""
    hertz, places = CARRIER + SPACING * (np.arange(128) - 64), np.arange(antennas * ports).reshape(ports, -1).T * HALF
    paths = [
        (2 * (metres + speed * (TIMES - TIMES.mean())) - places[..., None] * np.sin(np.radians(angle)), size)
        for metres, speed, angle, size in echoes
    ]
    h = sum(size * np.exp(-2j * np.pi * path[..., None] * hertz / truth.LIGHT) for path, size in paths)
    sent = places[0] if ports > 1 else None
    return h, Grid(SPACING, carrier_hz=CARRIER, symbol_times_s=TIMES, positions_m=places[:, 0], port_positions_m=sent)


def frame_of(h, seed=1):
    rng = np.random.default_rng(seed)
    tx = truth.qam(rng, h.shape[1:], 4)
    return tx, (h * tx).sum(1) + 0.3 * truth.noise(rng, h[:, 0].shape)


def assert_true(targets):
    assert len(targets) == len(ECHOES)
    for target, (metres, speed, angle, _) in zip(targets, ECHOES, strict=True):
        assert abs(target.range_m - metres) < 4 * target.range_std_m < 0.2
        assert abs(target.velocity_mps - speed) < 4 * target.velocity_std_mps < 0.3
        assert abs(target.angle_deg - angle) < 4 * target.angle_std_deg < 1


@pytest.mark.parametrize("ports", [1, 2])
def test_uneven_times_antennas_and_ports_pass_through_the_stages(ports):
    h, grid = channel_of(ports=ports)
    channel = estimate_channel(*frame_of(h), grid)
    assert_true(detect(channel, roi_m=(20, 500)))
    assert np.median(abs(channel.h - h.squeeze())) < 0.35
    assert_true(detect(Channel(channel.h, channel.grid, weights=channel.weights), roi_m=(20, 500)))
    assert_true(detect(Channel((h + 0.3 * truth.noise(np.random.default_rng(2), h.shape)).squeeze(), grid)))
    assert [round(each.range_m) for each in detect(channel, remove_static=True)] == [300]


def test_a_channel_keeps_the_unit_of_its_symbols_and_its_holes():
    h, grid = channel_of(1)
    tx, rx = frame_of(h)
    assert estimate_channel(1e-12 * tx, 1e-20 * rx, grid).h == approx(1e-8 * estimate_channel(tx, rx, grid).h, rel=1e-3)
    given = np.where(np.arange(128) == 64, np.nan, 1e-20 * h[0, 0])
    assert Channel(given, grid).h / 1e-20 == approx(np.nan_to_num(given) / 1e-20, abs=1e-5)


def test_a_calibration_as_an_array_restores_the_angles():
    h, grid = channel_of()
    radio = np.exp(1j * np.array([0, 2, -1, 0.7]))[:, None] * (1 + 0.1 * np.cos(np.arange(128) / 9))
    assert_true(detect(estimate_channel(*frame_of(h * radio[:, None, None]), grid, calibration=radio)))


def test_the_map_peaks_at_each_echo_with_its_power():
    h, grid = channel_of(2, echoes=[(100, 0, 0, 2.0), (300, 60, 0, 0.5)])
    for remove_static, expected in ((False, (100, 0, 4.0)), (True, (300, 60, 0.25))):
        image = range_doppler(Channel(h[:, 0], grid), roi_m=(20, 500), remove_static=remove_static)
        row, column = np.unravel_index(image.power.argmax(), (len(image.velocity_mps), len(image.range_m)))
        assert (image.range_m[column], image.velocity_mps[row]) == approx(expected[:2], abs=2.5)
        assert image.power.max() == approx(expected[2], rel=0.1) and (np.diff(image.velocity_mps) > 0).all()
    assert range_doppler(Channel(h[0, 0], Grid(SPACING))).power.shape == (1, 256)


def test_the_stages_give_what_the_commands_give_on_a_calibrated_capture(sh):
    radio = "--emulate --seed 3 --positions 0,6.1cm --carrier 2.44GHz --rx-gain 50 --frames 3"
    sh(f"calibrate {radio} -o cal.h5")
    sh(f"capture {radio} --symbols 128 --targets 130 --velocities 20 --angles 25 -o a.h5")
    frames, tracker = list(isacrange.read_frames("a.h5")), Tracker(resolution_m=7.5)
    results = isacrange.estimate_file("a.h5", per_frame=True, calibration="cal.h5")
    for frame, result in zip(frames, results, strict=True):
        (ours,) = detect(estimate_channel(frame.tx, frame.rx, frame.grid, calibration="cal.h5"), roi_m=(50, 250))
        (theirs,) = result.targets
        assert (frame.time_s, ours.range_m, ours.angle_deg) == approx(
            (result.time_s, theirs.range_m, theirs.angle_deg), abs=0.01
        )
        (track,) = tracker.update(frame.time_s, [ours])
    assert (track.track_id, track.velocity_mps, track.angle_deg) == approx((1, 20, 25), abs=1.5)


def test_a_capture_that_is_read_as_arrays_keeps_its_zero():
    isacrange.capture("a.h5", "paper-lab", emulate=True, scene=load_scene("lab", seed=0), seed=0, frames=1)
    (frame,) = isacrange.read_frames("a.h5")
    weights = isacrange.filter_weights(frame.tx, frame.grid, roi_m=(50, 250))
    (wall,) = isacrange.matrix_pencil(weights.conj() * frame.rx, frame.grid, roi_m=(50, 250))
    assert abs(wall.range_m - 130) < 3 * wall.range_std_m < 0.6


PLAIN, ONES = Grid(SPACING), np.ones((4, 64), complex)
TIMED = Grid(SPACING, carrier_hz=CARRIER, symbol_times_s=[0, 1e-5, 2e-5])
WRONG = {
    "spacing_hz": [lambda: Grid(None), lambda: Grid(-1), lambda: Grid([1, 2])],
    "carrier_hz": [lambda: Grid(1e3, carrier_hz="blue")],
    "symbol_times_s": [lambda: Grid(1e3, symbol_times_s=[1, 0]), lambda: estimate_channel(ONES, ONES, TIMED)],
    "positions_m": [lambda: Grid(1e3, positions_m=[0, 0, 1]), lambda: Grid(1e3, positions_m={"a": 1})],
    "grid": [lambda: estimate_channel(ONES, ONES, 30e3), lambda: isacrange.matrix_pencil(ONES, None)],
    "tx": [
        lambda: estimate_channel("x", ONES, PLAIN),
        lambda: estimate_channel(ONES[:3], ONES, PLAIN),
        lambda: isacrange.filter_weights([[1, 2], [3]], PLAIN, method="mf"),
        lambda: isacrange.filter_weights(ONES.T, PLAIN, method="mf"),
    ],
    "rx": [lambda: estimate_channel(ONES, [ONES, ONES], PLAIN), lambda: estimate_channel(ONES, ONES * np.nan, PLAIN)],
    "method": [lambda name=name: isacrange.filter_weights(ONES, PLAIN, method=name) for name in (len, "roi-ls")],
    "roi_m": [lambda: isacrange.filter_weights(ONES, PLAIN), lambda: detect(Channel(ONES, PLAIN), roi_m=5)],
    "response": [lambda: isacrange.matrix_pencil(None, PLAIN), lambda: isacrange.matrix_pencil([ONES, ONES], PLAIN)],
    "count": [lambda: isacrange.matrix_pencil(ONES, PLAIN, count=1.5)],
    "pfa": [lambda: detect(Channel(ONES, PLAIN), pfa=2)],
    "h": [lambda: Channel([], PLAIN), lambda: Channel([ONES, ONES], PLAIN), lambda: Channel(0 * ONES, PLAIN)],
    "weights": [lambda: Channel(ONES, PLAIN, weights=np.ones(3))],
    "calibration": [lambda: Channel(ONES, PLAIN, calibration=np.ones(3))],
    "channel": [lambda: detect(ONES), lambda: range_doppler(None)],
    "remove_static": [lambda: detect(Channel(ONES, PLAIN), remove_static=True)],
    "resolution_m": [lambda: Tracker(resolution_m=0)],
    "time_s": [lambda: Tracker(1).update(None, [])],
    "targets": [
        lambda: Tracker(1).update(0, [130.0]),
        lambda: Tracker(1).update(0, Target(1, 1, 1)),
        lambda: Tracker(1).update(0, [Target(np.nan, 1, 1)]),
    ],
    "path": [lambda: isacrange.read_frames(3)],
}


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_argument_is_named(name):
    for call in WRONG[name]:
        with pytest.raises(isacrange.IsacError, match=rf"\b{name}\b"):
            call()
