"""The link's figures, a user's own grid, random scenes, and the budget."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import isacrange
from isacrange.simulation.link import bit_error_rate, mutual_information
from isacrange.waveform.constellations import Constellation, psk, qam
from tests import truth
from tests.conftest import needs_libiio
from tests.radios import scene, target

Q = stats.norm.sf


@pytest.mark.parametrize("snr_db", [-5, 4, 12, 20])
def test_bit_errors_are_the_closed_forms(snr_db):
    snr, x = 10 ** (snr_db / 10), (10 ** (snr_db / 10) / 5) ** 0.5
    exact = Q((2 * snr) ** 0.5), Q(snr**0.5), (3 * Q(x) + 2 * Q(3 * x) - Q(5 * x)) / 4
    found = [bit_error_rate(Constellation(each), snr) for each in (psk(2), psk(4), qam(16))]
    assert found == approx(exact, rel=0.01, abs=0)


@pytest.mark.parametrize(("snr", "chance"), [(0.3, 0.5), (2, 0.5), (1, 0.85)])
def test_two_points_have_their_closed_forms_shaped_or_not(snr, chance):
    points, noise = (
        Constellation.of(np.array([1, -1]), np.array([chance, 1 - chance])),
        stats.norm(0, (2 * snr) ** -0.5),
    )
    spread = integrate.quad(
        lambda y: -(p := chance * noise.pdf(y - 1) + (1 - chance) * noise.pdf(y + 1)) * np.log2(p), -9, 9
    )
    assert mutual_information(points, snr) == approx(spread[0] - noise.entropy() / np.log(2), abs=1e-3)
    edge = np.log((1 - chance) / chance) / (4 * snr)
    assert bit_error_rate(points, snr) == approx(
        chance * noise.cdf(edge - 1) + (1 - chance) * noise.sf(edge + 1), rel=0.01
    )


def test_the_trade_off_has_a_curve_for_each_filter(sh):
    sh("simulate --const qpsk,64qam,gaussian --link-snr 15 --runs 50 --filter mf,roi-mmf -o a.csv")
    curves = {each["curve"]: each for each in isacrange.plot("a.csv")[1]}
    assert curves["mf"]["x"][[0, 2]] == approx([2, np.log2(1 + 10**1.5)], abs=1e-3)
    assert curves["mf"]["y"][2] > 2 * curves["roi-mmf"]["y"][2]


def test_the_error_in_speed_meets_the_closed_form():
    (row,) = isacrange.simulate(targets_m=60, velocities_mps=20, symbols=16, snr_db=0, runs=150, jobs=1)
    profile = isacrange.load_profile()
    symbol_s = 256 / 50e6 + profile.prefix_s
    bound = truth.LIGHT / (4 * np.pi * profile.carrier_hz * symbol_s) * np.sqrt(6 / (256 * 16 * (16**2 - 1)))
    assert (row.velocity_crb_mps, row.velocity_rmse_mps) == (approx(bound, rel=0.01), approx(bound, rel=0.2))


def test_the_bound_follows_the_powers_that_were_sent():
    offsets = np.arange(256) - 127.5
    powers = 0.2 + 3 * (offsets / 128) ** 2

    def draw(rng):
        return np.sqrt(powers) * truth.qam(rng, (8, 256), 2)

    def peak(tx, rx):
        return [abs(np.fft.ifft((rx * tx.conj()).sum(0), 1 << 15)).argmax() / 128 * truth.LIGHT / 1e8]

    *_, ours, own = isacrange.simulate(tx=draw, targets_m=60.9, runs=300, own_estimators={"peak": peak})
    bound = truth.LIGHT * 256 / (4 * np.pi * 50e6) / np.sqrt(2 * 10 * 8 * powers @ offsets**2)
    assert (ours.crb_m, ours.efficiency) == (approx(bound, rel=0.01), approx(1, abs=0.15))
    assert own.estimator == "peak" and 1 < own.efficiency < 3


@pytest.mark.parametrize("verb", ["simulate", "capture --emulate -o a.h5", "transmit -o a.cf32"])
def test_a_wrong_grid_gets_one_line(sh, verb):
    np.save("a.npy", np.ones((3, 100)))
    sh.refuses(f"{verb} --tx a.npy", saying="has shape (3, 100)", code=2)
    np.save("a.npy", np.full((16, 256), np.nan))
    sh.refuses(f"{verb} --tx a.npy --symbols 16 --subcarriers 256", saying="NaN", code=2)


@needs_libiio
def test_a_peaky_grid_is_scaled_and_still_senses(sh):
    grid = truth.qam(np.random.default_rng(0), (64, 512), 2)
    grid[5] = 1
    np.save("a.npy", grid)
    assert "peak-to-average" in sh("capture --emulate --seed 0 --symbols 64 --frames 5 --tx a.npy -o a.h5").err
    assert truth.stored("a.h5", "tx")[0] / grid == approx(
        abs(truth.stored("a.h5", "tx")).max() / abs(grid).max(), rel=1e-4
    )
    assert sh.ranges("a.h5") == approx([130], abs=0.5)


def test_detectors_are_compared_in_a_scenes_clutter():
    path = scene([target(90, 40, level_db=-80)], clutter_count=60, clutter_db=-60, clutter_range_m=[60, 120])
    options = {"symbols": 64, "carrier_hz": 28e9, "snr_db": -15, "runs": 10, "filters": "mf", "jobs": 1}
    heard = []
    rows = isacrange.simulate_detection(
        scene=path, own_detectors={"own": lambda _, rx, __: heard.append(rx.var()) or []}, **options
    )
    assert (rows[0].detection_rate, rows[0].false_alarm_rate) == (1, 0)
    assert np.mean(heard) == approx(1 + 10**2.5 + 60 * 10**0.5 * 0.54, rel=0.1)  # noise, leakage and clutter


def test_random_scenes_repeat_and_hold_their_truth():
    first, again = (list(isacrange.random_scenes(3, 6, antennas=1, symbols=8, weakest_db=25)) for _ in range(2))
    assert all(np.array_equal(one.rx, other.rx) for one, other in zip(first, again, strict=True))
    assert sum(len(each.targets) for each in first) > 3
    for each in (each for each in first if each.targets):
        profile = (abs(np.fft.ifft(each.rx[0, 0] * each.tx[0].conj(), 4096)) ** 2).sum(0)
        strongest = max(each.targets, key=lambda one: one.snr_db)
        assert profile.argmax() == approx(4096 * 2 * each.grid.spacing_hz * strongest.range_m / truth.LIGHT, abs=12)


def test_the_budget_is_the_radar_equation_and_names_its_limit():
    found = isacrange.budget(tx_power_dbm=-30, antenna_gain_dbi=6, noise_figure_db=5, rcs_m2=2, tx_evm_db=-20)
    row = found.snr[3]
    echo_dbm = -30 + 12 + 10 * np.log10((truth.LIGHT / 2.44e9) ** 2 * 2 / (4 * np.pi) ** 3 / row["range_m"] ** 4)
    noise_dbm, error_dbm = -174 + 5 + 10 * np.log10(20e6), -30 - 40 - 20
    assert row["snr_db"] == approx(echo_dbm - 10 * np.log10(10 ** (noise_dbm / 10) + 10 ** (error_dbm / 10)), abs=0.1)
    assert found.limited_by == "transmitter" and found.roi_m[1] == found.max_range_m
    assert isacrange.budget(tx_power_dbm=-30).limited_by == "noise"
    assert isacrange.budget(tx_power_dbm=10, tx_evm_db=-80).limited_by == "leakage"
    assert isacrange.budget(tx_power_dbm=25, isolation_db=90, rcs_m2=100).limited_by == "prefix"


@needs_libiio
@pytest.mark.parametrize("tx_gain_db", [-30, pytest.param(-5, marks=pytest.mark.long)])
def test_the_budget_agrees_with_the_emulator(tx_gain_db):
    """Its full scale is 4 dBm, and the waveform is 13 dB under that. Its transmitter has no error of its own."""
    farthest_m = isacrange.budget(tx_power_dbm=tx_gain_db - 9, rcs_m2=10, symbols=32, tx_evm_db=-300).max_range_m
    rates = []
    for share in (0.85, 1.15):
        path = scene([target(share * farthest_m, rcs_m2=10)])
        options = {"symbols": 32, "frames": 60, "tx_gain_db": tx_gain_db, "roi_m": (20, 1.3 * farthest_m)}
        isacrange.capture("a.h5", emulate=True, scene=path, seed=0, force=True, **options)
        rates.append(isacrange.score("a.h5", per_frame=True).detection_rate)
    assert rates[0] > 0.9 > rates[1]
