import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from isacrange import load_profile
from isacrange.core.grid import Grid, prefix_warning
from isacrange.settings.profile import constellations_of, numerology_of
from isacrange.waveform.ofdm import demodulate, modulate
from isacrange.waveform.payload import link_quality
from isacrange.waveform.timing import Repeating, margin
from tests import truth

POINTS = {name: each.points for name, each in constellations_of(load_profile(constellation="all")).items()}
NUMEROLOGY = numerology_of(load_profile("paper-lab", symbols=8))


@pytest.mark.parametrize("name", POINTS)
def test_points_are_distinct_and_of_unit_power(name):
    size = {"bpsk": 2, "qpsk": 4}.get(name) or int(name.rstrip("qampsk"))
    assert len(set(POINTS[name].round(9))) == size
    assert np.mean(abs(POINTS[name]) ** 2) == approx(1)


@pytest.mark.parametrize(
    ("name", "fourth", "inverse"),
    [("16qam", 1.32, 1.8889), ("32qam", 1.31, 2.2283), ("128qam", 1.3427, 2.9754), ("256qam", 1.3953, 3.4371)],
)
def test_moments_are_the_papers(name, fourth, inverse):
    assert [np.mean(abs(POINTS[name]) ** order) for order in (4, -2)] == approx([fourth, inverse], abs=1e-4)


@pytest.mark.parametrize("name", ["8psk", "16qam", "1024qam"])
def test_neighbours_differ_in_one_bit(name):
    distance = abs(POINTS[name][:, None] - POINTS[name])
    first, second = np.nonzero(np.isclose(distance, distance[distance > 0].min()))
    assert (np.bitwise_count(first ^ second) == 1).all()


def test_apsk_rings_come_from_the_profile():
    points = constellations_of(load_profile(constellation="16APSK", apsk16_radii=[1, 3.5]))["16apsk"].points
    assert abs(points).max() / abs(points).min() == approx(3.5)


def test_a_subcarrier_is_a_tone_that_runs_through_its_prefix():
    symbols = np.zeros((8, 512))
    symbols[:, 256 + 5] = 1
    tone = np.exp(2j * np.pi * 5 * np.arange(-80, 640) / 640) / np.sqrt(640)
    assert modulate(symbols, NUMEROLOGY)[:720] == approx(tone, abs=1e-6)
    assert demodulate(modulate(symbols, NUMEROLOGY), 0, NUMEROLOGY) == approx(symbols, abs=1e-5)


@given(st.floats(0, 5760), st.floats(0, 6.3), st.sampled_from([0.01, 1.0, 8.0]))
def test_the_lock_takes_the_earliest_path_even_if_a_later_one_is_stronger(delay, phase, later):
    tx = truth.qam(np.random.default_rng(0), (8, 512)) * NUMEROLOGY.occupied
    period = modulate(tx, NUMEROLOGY)
    ramp = -2j * np.pi * np.fft.fftfreq(len(period))
    period = np.fft.ifft(np.fft.fft(period) * np.exp(ramp * delay + 1j * phase) * (1 + later * np.exp(ramp * 21.7)))
    block = np.resize(period, 2 * (len(period) + margin(NUMEROLOGY))).astype(np.complex64)
    *_, lock = next(Repeating(tx, modulate(tx, NUMEROLOGY), NUMEROLOGY).frames_in(block))
    assert (lock.start - delay + 100) % 5760 - 100 == approx(0, abs=0.01)
    expected = tx * (1 + later * np.exp(-2j * np.pi * NUMEROLOGY.offsets * 21.7 / 640))
    assert np.linalg.norm(lock.rx - expected) < 0.05 * np.linalg.norm(expected)


def test_qpsk_errors_follow_the_gaussian_tail():
    rng = np.random.default_rng(0)
    labels = rng.integers(4, size=100_000)
    evm, errors = link_quality(POINTS["qpsk"], labels, POINTS["qpsk"][labels] + 0.5 * truth.noise(rng, labels.shape))
    assert (evm, errors / 200_000) == approx((0.5, 0.02275), rel=0.05)  # Q(2)


def test_the_prefix_warning_gives_the_loss():
    grid = Grid(78125, symbol_duration_s=14.4e-6)
    assert prefix_warning(239, grid) is None
    assert "covers 240 m" in prefix_warning(250, grid)
    assert "loses 6.02 dB" in prefix_warning(truth.LIGHT / 2 * (1.6e-6 + 6.4e-6), grid)
