"""Movers and walls among clutter, distortion and other transmitters."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from pytest import approx

import isacrange
from isacrange.channel.estimator import ChannelEstimator, sum_frame
from tests import outdoors, truth
from tests.outdoors import SCENES, Outdoors, record, reports, tally


def movers_of(path):
    return reports(isacrange.estimate_file(path, per_frame=True, remove_static=True))


@pytest.mark.parametrize("name", SCENES)
def test_every_mover_is_found_once(name):
    hits, false = tally(SCENES[name], movers_of(record("a.h5", SCENES[name], 10, 0)))
    assert hits.min() >= 9 and false <= 1


@pytest.mark.parametrize("name", ["everything", "street"])
def test_the_shared_scenes(shared, name):
    field = shared("field")
    hits, false = field.score(field.SCENES[name], movers_of(field.record("a.h5", field.SCENES[name], 20, 1)))
    assert (hits >= [19, 19, 19, 19, 19, 16][: len(hits)]).all() and false <= 1


def test_filtering_first_changes_nothing():
    path = record("a.h5", replace(SCENES["all at once"], walls=((100, 15),)), 2, 1)
    direct, filtered = (isacrange.estimate_file(each)[0].targets for each in (path, isacrange.filter_file(path)))
    assert [target.range_m for target in filtered] == approx([target.range_m for target in direct], abs=1e-3)
    assert sum(abs(target.range_m - 100) < 3 * target.range_std_m < 1 for target in direct) == 1


def test_a_car_and_a_walker_are_one_track_each():
    results = isacrange.track_file(record("a.h5", SCENES["car and walker"], 12, 2), remove_static=True)
    assert {target.track_id for result in results for target in result.targets} == {1, 2}
    assert [target.velocity_mps for target in results[-1].targets] == approx([1.3, -11], abs=0.8)


def test_a_long_body_has_an_extent():
    rng, cycles = np.random.default_rng(3), [-2 * 24e9 * 10e-6 * 20 / truth.LIGHT] * 3
    tx, rx = truth.scene(rng, [30, 31.8, 34], [0, -3, -5], (1, 64, 512), 1e6, cycles=cycles)
    (car,) = isacrange.estimate(tx, rx, spacing_hz=1e6, carrier_hz=24e9, symbol_duration_s=10e-6)
    assert (car.extent_m, car.velocity_mps) == approx((4, 20), abs=0.2) and 30 < car.range_m < 34


@pytest.mark.parametrize("movers", [(), ((150, -43, 9),)])
def test_track_gathers_what_no_frame_shows_and_invents_nothing(movers):
    scene = Outdoors(movers, scatterers=250)
    path = record("a.h5", scene, 20, 4)
    hits, false = tally(scene, reports(isacrange.track_file(path, remove_static=True)))
    assert (hits >= 16).all() and false <= len(movers)
    assert (tally(scene, movers_of(path))[0] < 10).all()


@pytest.mark.long
def test_walls_stand_out_of_clutter_with_error_bars_that_allow_for_it():
    errors, others = [], 0
    for seed in range(20):
        scene, range_m = Outdoors(scatterers=300), 70 + 13.7 * seed
        path = record("a.h5", replace(scene, walls=((range_m, scene.clutter_db(range_m) + 16),)), 1, seed)
        for target in isacrange.estimate_file(path)[0].targets:
            if abs(target.range_m - range_m) < outdoors.BIN_M / 2:
                errors.append((target.range_m - range_m) / target.range_std_m)
            else:
                others += 1
    assert len(errors) >= 19 and others <= 10
    assert np.mean(np.abs(errors) < 3) >= 0.9 and np.std(errors) > 0.5


def test_a_repeated_payload_is_corrected_as_a_fresh_one_is():
    """The amplifier's products are kept for a payload that repeats, and made along with their curve for any other."""
    with h5py.File(record("a.h5", replace(SCENES["amplifier"], movers=()), 1, 6)) as file:
        tx, rx = file["tx"][0], file["rx"][0]
    kept, made = (ChannelEstimator().sums(tx, rx, 8, repeats=repeats) for repeats in (True, False))
    noise_between = np.mean(abs(kept.b - made.b * kept.p / np.maximum(made.p, 1e-9)) ** 2) / kept.p.mean()
    assert kept.rss_variance == approx(made.rss_variance, rel=0.002) and noise_between < 0.01
    assert kept.rss_variance < sum_frame(tx, rx, 8).rss_variance / 3


def test_a_clean_frame_is_summed_as_it_is():
    with h5py.File(record("a.h5", SCENES["wind"], 3, 5)) as file:
        for rx in file["rx"]:
            assert np.array_equal(ChannelEstimator().sums(file["tx"][0], rx, 8).b, sum_frame(file["tx"][0], rx, 8).b)


@pytest.mark.parametrize("name", ["amplifier", "neighbours", "all at once"])
def test_cleaning_gets_back_to_the_noise(name):
    with h5py.File(record("a.h5", replace(SCENES[name], movers=()), 1, 6)) as file:
        tx, rx = file["tx"][0], file["rx"][0]
    sums = ChannelEstimator().sums(tx, rx, 8)
    assert sum_frame(tx, rx, 8).rss_variance > 3
    assert sums.rss_variance == approx(1, abs=0.15) and sums.p.sum() > 0.9 * (abs(tx) ** 2).sum()


@pytest.mark.parametrize(("n", "guard", "symbols"), [(64, 6, 64), (64, 6, 14), (128, 0, 14), (32, 2, 32)])
def test_a_mover_shows_on_a_small_grid_with_an_empty_dc(n, guard, symbols):
    empty, timing = [*range(guard), n // 2, *range(n - guard, n)], {"carrier_hz": 5.9e9, "symbol_duration_s": 8e-6}
    for seed in range(25):
        rng = np.random.default_rng(seed)
        speed, snr_db = rng.choice([2, 10, 30, 60]), rng.uniform(10, 40)
        cycles = [-2 * 5.9e9 * 8e-6 * speed / truth.LIGHT]
        tx, rx = truth.scene(rng, [60], [snr_db], (1, symbols, n), 156250, empty, cycles)
        (target,) = isacrange.estimate(tx, rx, spacing_hz=156250, **timing)
        assert abs(target.range_m - 60) < 5 * target.range_std_m < 2
        assert abs(target.velocity_mps - speed) < 5 * target.velocity_std_mps + 0.01 * speed


@pytest.mark.parametrize("jitter_m", [0.5, 4, 30])
def test_packets_with_their_own_timing_are_lined_up(jitter_m):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        late, gain = rng.uniform(-jitter_m, jitter_m, 60), rng.uniform(0.7, 1.3, 60) * np.exp(7j * rng.random(60))
        paths = [truth.echo(70 + each, 56, 312.5e3) + 0.3 * truth.echo(110 + each, 56, 312.5e3) for each in late]
        rx = (30 * gain[:, None] * paths + truth.noise(rng, (60, 56)))[:, None]
        first, second = isacrange.estimate(np.ones_like(rx), rx, spacing_hz=312.5e3)
        assert abs(first.range_m - 70) < 4 * first.range_std_m < jitter_m
        assert second.range_m - first.range_m == approx(40, abs=0.1)


def test_an_uneven_grid_reports_no_alias():
    used = np.isin(np.arange(57), np.r_[0:28:2, 27:56:2, 56])
    for seed in range(60):
        rng = np.random.default_rng(seed)
        ranges = rng.uniform(10, 60) + np.array([0, 14, 31])
        rx = used * (10 * truth.noise(rng, 3) @ [truth.echo(each, 57, 312.5e3) for each in ranges]) + truth.noise(
            rng, 57
        )
        found = [target.range_m for target in isacrange.estimate(used, rx * used, spacing_hz=312.5e3)]
        assert found and max(found) < 120


def test_the_shared_cases(sh, cases):
    for name, speed in (("01_wifi_mover", 30), ("01_slow_mover", 2)):
        (target,) = sh.targets("", cases / f"{name}.h5")
        assert (target["range_m"], target["velocity_mps"]) == approx((60, speed), abs=0.1)
    sh("import --spacing 312.5kHz -o a.h5", cases / "02_packets.csv")
    (target,) = sh.targets("a.h5")
    assert (target["range_m"], target["range_std_m"]) == (approx(30, abs=0.6), approx(0.2, abs=0.05))
    sh("import -o b.h5", cases / "03_segmented.s1p")
    assert sh.ranges("b.h5") == approx([3, 3.1, 3.25, 3.33, 3.5, 3.8], abs=0.001)
    sh("import --spacing 312.5kHz -o c.h5", cases / "03_grouped.csv")
    ran = sh("estimate c.h5 --per-frame --json")
    assert max(each["range_m"] for result in ran.records for each in result["targets"]) < 50 and "aliases" in ran.err


@pytest.mark.parametrize("range_m", [12, 300])
def test_an_echo_outside_the_roi_is_named(sh, range_m):
    truth.write("a.h5", *truth.scene(np.random.default_rng(7), [0, range_m], [40, 30]))
    assert f"an echo at {range_m} m, outside the ROI (50 to 140 m)" in sh("estimate a.h5 --roi 50:140").err


def test_a_forced_target_is_marked_wherever_it_goes(sh):
    truth.write("a.h5", *truth.scene(np.random.default_rng(8), [70], [10]))
    ran = sh("estimate a.h5 --roi 20:140 --count 2 -o b.h5")
    assert ran.out.count("forced") == 1 and "forced 1 of the 2" in ran.err
    stored = {target.forced: target.range_m for target in isacrange.read_results("b.h5")[0].targets}
    assert set(stored) == {None, True} and stored[None] == approx(70, abs=0.05)
