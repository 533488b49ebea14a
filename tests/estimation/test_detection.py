import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import isacrange
from isacrange.estimation.pencil.echoes import pencil_echoes
from isacrange.estimation.pencil.known import known_echoes
from isacrange.estimation.pencil.loewner import pencil
from tests import truth
from tests.truth import BIN_M

TIMED = {"carrier_hz": 2.4e9, "symbol_duration_s": 5.76e-6}


def found(rng, ranges, snrs, shape=(1, 8, 256), **options):
    tx, rx = truth.scene(rng, ranges, snrs, shape)
    return isacrange.estimate(tx, rx, spacing_hz=truth.SPACING, **{"roi_m": (10, 149), "filter": "roi-mmf"} | options)


@given(st.lists(st.floats(0.5, 8), min_size=1, max_size=5), st.sampled_from([64, 75, 256]))
def test_the_bare_pencil_is_exact_without_noise(gaps, n):
    delays, lags = np.cumsum(gaps), np.arange(-4, 45)
    response = np.exp(-2j * np.pi * np.outer(np.arange(n), delays) / n) @ np.exp(1j * np.arange(len(delays)))
    assert np.sort(pencil(np.fft.ifft(response)[lags], lags, n, len(delays))) == approx(delays, abs=1e-5)


@given(st.floats(0, 760), st.sampled_from([1e-9, 1.0, 1e9]), st.sampled_from([1, 4]))
def test_a_noiseless_echo_is_one_target_anywhere_on_the_axis_at_any_scale(range_m, scale, symbols):
    tx = truth.qam(np.random.default_rng(0), (symbols, 256))
    targets = isacrange.estimate(tx, scale * tx * truth.echo(range_m), spacing_hz=truth.SPACING)
    assert [target.range_m for target in targets] == approx([range_m], abs=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("leakage", [[], [60]])
@pytest.mark.parametrize("options", [{}, TIMED])
def test_the_false_alarm_rate_is_within_a_factor_of_two(leakage, options):
    rng = np.random.default_rng(1)
    alarms = sum(bool(found(rng, [0.3] * len(leakage), leakage, pfa=0.05, **options)) for _ in range(1500))
    assert 0.025 < alarms / 1500 < 0.1


@pytest.mark.long
def test_counts_are_right_and_deviations_honest():
    rng, errors, right = np.random.default_rng(2), [], 0
    for _ in range(500):
        count = rng.integers(1, 7)
        ranges = BIN_M * (rng.uniform(8, 18) + np.cumsum(1 + 2 * rng.random(count)))
        targets = found(rng, ranges, rng.uniform(0, 40, count))
        if len(targets) == count:
            right += 1
            errors += [
                (target.range_m - true) / target.range_std_m for target, true in zip(targets, ranges, strict=True)
            ]
    assert right >= 495
    assert 0.93 <= np.mean(np.abs(errors) < 2) <= 0.97


@pytest.mark.long
def test_a_quarter_bin_pair_is_resolved():
    rng, pair = np.random.default_rng(3), [60.9, 60.9 + BIN_M / 4]
    results = [[target.range_m for target in found(rng, pair, [20, 20], **TIMED)] for _ in range(100)]
    assert sum(ranges == approx(pair, abs=BIN_M / 8) for ranges in results) >= 90


@pytest.mark.long
def test_a_strong_echo_beyond_the_roi_neither_biases_nor_shows():
    rng = np.random.default_rng(4)
    results = [found(rng, [90, 77 * BIN_M + 1], [10, 40], method="ml") for _ in range(300)]
    errors = [targets[0].range_m - 90 for targets in results if len(targets) == 1]
    assert len(errors) >= 297
    assert np.sqrt(np.mean(np.square(errors))) < 1.12 * truth.bound_m(10)


def test_count_gives_the_strongest_inside_the_roi_and_makes_up_a_shortfall():
    rng, ranges, snrs = np.random.default_rng(5), [0, 40, 80, 120, 300], [60, 10, 0, 20, 40]
    assert [target.range_m for target in found(rng, ranges, snrs, count=2)] == approx([40, 120], abs=0.05)
    targets = found(rng, ranges, snrs, count=5)
    assert len(targets) == 5
    assert [target.range_m for target in targets if target.snr_db > -10] == approx([40, 80, 120], abs=0.1)


def test_a_dozen_targets_and_a_short_band_are_counted():
    rng = np.random.default_rng(6)
    ranges = 20 + 7.6 * np.arange(12)
    assert [target.range_m for target in found(rng, ranges, [10] * 12)] == approx(ranges, abs=0.1)
    short = found(rng, [100, 250, 400], [20, 20, 20], (1, 8, 16), roi_m=None, filter="roi-ls")
    assert [target.range_m for target in short] == approx([100, 250, 400], abs=2)


@pytest.mark.parametrize("ranges", [[60, 61.5, 63], [60, 60.75, 66, 66.75], [20 + 3.3 * step for step in range(10)]])
def test_true_clusters_are_not_taken_for_ripple(ranges):
    targets = found(np.random.default_rng(12), ranges, [30] * len(ranges))
    for target, true in zip(targets, ranges, strict=True):
        assert abs(target.range_m - true) < 4 * target.range_std_m < BIN_M / 2


def test_heavy_clutter_outside_the_roi_hides_nothing():
    rng = np.random.default_rng(13)
    targets = found(rng, [0, 50, *rng.uniform(160, 700, 60)], [60, 0, *rng.uniform(0, 30, 60)])
    assert [target.range_m for target in targets] == approx([50], abs=0.15)


def test_frames_add_coherently():
    (target,) = found(np.random.default_rng(7), [77], [-30], (200, 8, 256))
    assert target.range_std_m == approx(truth.bound_m(-30, symbols=1600), rel=0.25)
    assert (target.range_m, target.snr_db) == (approx(77, abs=4 * target.range_std_m), approx(-30, abs=1.5))


def test_frames_with_unrelated_phases_do_not_cancel():
    tx, rx = truth.scene(np.random.default_rng(8), [77], [0], (10, 8, 256))
    (target,) = isacrange.estimate(
        tx, rx * (-1) ** np.arange(10)[:, None, None], spacing_hz=truth.SPACING, roi_m=(10, 149)
    )
    assert (target.range_m, target.snr_db) == (approx(77, abs=0.05), approx(0, abs=0.5))


def test_a_droop_shared_with_the_leakage_does_not_split_a_target():
    rng, u = np.random.default_rng(9), np.linspace(-1, 1, 256)
    tx = truth.qam(rng, (64, 256))
    rx = tx * np.exp(-0.3 * u**2 + 0.2j * u**3) * (3000 + 30 * truth.echo(90)) + truth.noise(rng, tx.shape)
    assert [t.range_m for t in isacrange.estimate(tx, rx, spacing_hz=truth.SPACING, roi_m=(30, 149))] == approx(
        [90], abs=0.2
    )


def test_finding_nothing_is_a_success_that_says_why(sh):
    tx, rx = truth.scene(np.random.default_rng(10), [0], [30])
    ran = sh("estimate --json --roi 20:140", truth.write("a.h5", tx, rx))
    assert ran.records[0]["targets"] == []
    assert "noise floor" in ran.err and "direct path at 0 m" in ran.err and "767" not in ran.err
    assert "silence" in sh("estimate", truth.write("b.h5", tx, 0 * rx)).err


def test_roi_auto_narrows_around_what_it_finds(sh):
    truth.write("a.h5", *truth.scene(np.random.default_rng(11), [0, 200, 240], [50, 0, 10], (3, 8, 256)))
    (record,) = sh("estimate a.h5 --roi auto --json").records
    assert [target["range_m"] for target in record["targets"]] == approx([200, 240], abs=0.1)
    assert 170 < record["roi_m"][0] < 200 < 240 < record["roi_m"][1] < 270
    sh("filter a.h5 --roi auto -o b.h5")
    assert sh.ranges("b.h5") == approx([200, 240], abs=0.1)
    sh("filter a.h5 -o c.h5")
    assert sh.ranges("c.h5") == approx([0, 200, 240], abs=0.1)


def test_an_echo_that_fades_is_followed_through_long_sweeps():
    rng, share = np.random.default_rng(0), np.arange(4096) / 4096
    fading = 20 * np.exp(2j * np.pi * (rng.random((12, 1, 1)) - 40.6 * share))
    rx = 100 * np.exp(-2j * np.pi * 10.3 * share) + fading + truth.noise(rng, fading.shape)
    targets = isacrange.estimate(np.ones((1, 1, 4096)), rx, spacing_hz=truth.LIGHT / 2 / 4096)
    assert [each.range_m for each in targets] == approx([10.3, 40.6], abs=0.01)
    assert [each.snr_db for each in targets] == approx([40, 26], abs=0.5)


@pytest.mark.parametrize("seed", range(5))
def test_the_simulations_pencil_gives_the_delays_of_estimates(seed):
    rng = np.random.default_rng(seed)
    delays = np.sort(rng.uniform([10, 20, 35], [14, 24, 39]))
    response = np.exp(-2j * np.pi * np.outer(np.arange(256), delays) / 256).sum(1) + 0.3 * truth.noise(rng, 256)
    echoes = pencil_echoes(response[None], (5, 50), pfa=1e-6)
    _, polished = known_echoes(response[None], 50, 3)
    assert np.sort(polished[0]) == approx(sorted(echo.delay for echo in echoes), abs=0.1 * echoes[0].deviation)
