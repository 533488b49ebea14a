"""Aliases, against where the geometry puts them."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from isacrange.estimation.covariance.whitening import Covariance
from isacrange.estimation.detection import aliases
from isacrange.estimation.detection.scan import Limits
from isacrange.estimation.model.cube import ANGLE, RANGE, SPEED, Cube, Echoes, Sampling
from isacrange.estimation.model.fit import Budget, Fit
from tests import truth

N = 64
BURSTS = np.r_[0:4, 28:32] / 32 - 31 / 64  # an echo repeats, a little lower each time, every 32/28 bins of speed
LOBE = 32 / 28
LIMITS = Limits(0, N, (0.0, 3.0), fastest=8.0)


def fit_of(true, guesses, *, times=(0.0,), across=(0.0,), size=10.0, tones=1.0):
    """A fit at the `guesses`, of one echo in unit noise. Each is an angle, a speed and a range."""
    times, across, p = np.array(times), np.array(across), np.ones((len(times), N), np.float32) * np.float32(tones)
    sampling = Sampling(p, np.c_[0 * across, across], times, np.ones(len(times), int), fastest=8.0)
    phase = true[0] * across[:, None, None] + true[1] * times[:, None] - true[2] * sampling.frequencies
    b = p * (size * np.exp(2j * np.pi * phase) + truth.noise(np.random.default_rng(0), phase.shape))
    echoes = Echoes.at([[0, *each] for each in guesses])
    return Fit(Cube(b[None], sampling), Covariance(sampling, 1.0, 1e3, 1e-9), echoes, Budget(1e9))


def lobes_of(fit, limits=LIMITS):
    return aliases.grating_lobes(fit.cube.sampling, limits)


def test_the_lobes_lie_where_the_cells_repeat():
    assert lobes_of(fit_of((0, 0, 9), [], across=(-0.25, 0.25)))[ANGLE] == approx([2, 4, 6], abs=0.01)
    assert lobes_of(fit_of((0, 0, 9), [], times=BURSTS))[SPEED][:2] == approx([LOBE, 2 * LOBE], abs=0.02)
    assert aliases.range_lobes((np.arange(N) % 4 == 0) * 1.0) == approx([16, 32], abs=0.01)
    assert not len(aliases.range_lobes(np.ones(N)))


def test_an_echo_moves_to_the_alias_that_fits_and_stays_there():
    wrong, right = (fit_of((0, 3, 9), [(0, speed, 9)], times=BURSTS) for speed in (3 - LOBE, 3))
    assert aliases.best_aliases(wrong, lobes_of(wrong), LIMITS, 12).speeds == approx([3], abs=0.02)
    assert aliases.best_aliases(right, lobes_of(right), LIMITS, 12) is None


def test_of_equal_aliases_the_nearest_to_zero_is_taken_and_the_others_are_named():
    fit = fit_of((2.5, 0, 9), [(2.5, 0, 9)], across=(-0.25, 0.25))
    assert aliases.best_aliases(fit, lobes_of(fit), LIMITS, 12).parameters[0, ANGLE] == approx(0.5, abs=0.01)
    others = aliases.ambiguities(fit, 0, lobes_of(fit), LIMITS, 6, np.full(4, 0.01))[ANGLE]
    assert sorted(others) == approx([-1.5, 0.5], abs=0.01)  # and not 4.5, which lies beyond the side of the array
    comb = fit_of((0, 0, 41), [(0, 0, 41)], tones=np.arange(N) % 2 == 0)
    assert aliases.best_aliases(comb, lobes_of(comb), LIMITS, 12).parameters[0, RANGE] == approx(9, abs=0.01)


@pytest.mark.parametrize(("size", "in_doubt"), [(0.3, True), (10.0, False)])
def test_only_a_weak_echo_is_in_doubt_between_unequal_aliases(size, in_doubt):
    fit = fit_of((0, 3, 9), [(0, 3, 9)], times=BURSTS, size=size)
    assert bool(len(aliases.ambiguities(fit, 0, lobes_of(fit), LIMITS, 6, np.full(4, 0.01))[SPEED])) == in_doubt


def test_a_speed_past_the_limit_is_no_alias():
    fit, slow = fit_of((0, 3, 9), [(0, 3 - LOBE, 9)], times=BURSTS), replace(LIMITS, fastest=2.5)
    assert aliases.best_aliases(fit, lobes_of(fit), slow, 12) is None


@pytest.mark.parametrize(("speed", "size", "blind"), [(3 * LOBE, 0.6, True), (0, 0.6, False), (3 * LOBE, 10, False)])
def test_a_weak_still_echo_that_fits_a_blind_speed_better_is_marked(speed, size, blind):
    fit = fit_of((0, speed, 9), [(0, 0, 9)], times=BURSTS, size=size)
    assert bool(len(aliases.blind_speeds(fit, 0, LIMITS))) == blind


def test_echoes_that_may_draw_one_from_its_sidelobes_share_a_range():
    fit = fit_of((0, 3, 9), [(0, 3 - LOBE, 9), (0, 3 + LOBE, 9), (0, 3, 20)], times=BURSTS)
    assert [each.tolist() for each in aliases.split_echoes(fit)] == [[0, 1]]
    even = fit_of((0, 3, 9), [(0, 3, 9), (0, 3.2, 9)], times=np.arange(8) / 8 - 7 / 16)
    assert aliases.split_echoes(even) == []


def test_noise_may_move_an_echo_a_little_past_the_widest_angle():
    fit, limits = fit_of((0.95, 0, 9), [(0.95, 0, 9)], across=(-0.25, 0.25)), replace(LIMITS, widest=(0.0, 1.0))
    limits = replace(limits, measured=True)
    others = aliases.ambiguities(fit, 0, lobes_of(fit, limits), limits, 6, np.full(4, 1e-4))[ANGLE]
    assert others == approx([-1.05], abs=0.01)


def test_an_alias_that_is_as_good_within_the_noise_loses_to_a_slower_one():
    fit = fit_of((0, LOBE, 9), [(0, LOBE, 9)], times=BURSTS, size=10)
    noisy = fit.over(fit.covariance)
    noisy.cube = replace(fit.cube, least_noise=0.04 * fit.test_statistic()[0])  # its aliases explain 6 % less
    assert aliases.best_aliases(fit, lobes_of(fit), LIMITS, 12) is None
    assert aliases.best_aliases(noisy, lobes_of(fit), LIMITS, 12).speeds == approx([0], abs=0.02)


def test_no_echo_is_strong_enough_to_rank_aliases_within_a_hundredth():
    fit = fit_of((0, 1, 9), [(0, 1, 9)], times=np.r_[-0.5, -0.49, 0.49, 0.5], size=100)
    others = aliases.ambiguities(fit, 0, lobes_of(fit), LIMITS, 6, np.full(4, 0.01))[SPEED]
    assert approx(2.01, abs=0.02) in others.tolist()
