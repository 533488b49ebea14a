import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from isacrange.waveform.hidden_path import hidden_path
from tests.estimation import near_walls

ACROSS = (np.arange(256) - 127.5) / 256
PHASES = st.floats(0, 6.3)


def first_path(bins, wall_db, phase, droop_db=0.0):
    """Of a path at 0 and a wall behind it, from the highest point of their tapered profile."""
    channel = 1 + 10 ** (wall_db / 20) * np.exp(1j * phase - 2j * np.pi * bins * ACROSS)
    channel = channel * np.cos(np.pi * ACROSS) ** 2 * np.sinc(0.8 * ACROSS) ** (droop_db / 2.42)
    peak = np.fft.fftfreq(8192, 1 / 256)[abs(np.fft.ifft(channel, 8192)).argmax()]
    return hidden_path(channel, peak, 10**-2.5)


@given(st.floats(1.5, 3), st.floats(1, 12), PHASES)
def test_a_path_is_found_under_a_stronger_wall(bins, wall_db, phase):
    delay, gain = first_path(bins, wall_db, phase)
    assert delay == approx(0, abs=0.01) and gain == approx(1, abs=0.02)


@given(st.floats(0, 3), st.floats(-60, -3), PHASES, st.floats(0, 12))
def test_neither_a_weaker_wall_nor_filters_that_droop_give_an_earlier_path(bins, wall_db, phase, droop_db):
    assert first_path(bins, wall_db, phase, droop_db) is None


@pytest.mark.parametrize("radio", [{}, near_walls.UNCALIBRATED])
@pytest.mark.parametrize(("wall_m", "over_db"), [(9.5, 10), (13, 15), (17, 19)])
def test_a_far_range_does_not_count_from_a_near_wall(wall_m, over_db, radio):
    for error_m, deviation_m in near_walls.far_errors(wall_m, over_db, 150, 0, **radio):
        assert abs(error_m) < min(max(4 * deviation_m, 0.01), wall_m / 3)


@pytest.mark.parametrize("radio", [{}, near_walls.UNCALIBRATED])
@pytest.mark.parametrize(("wall_m", "over_db"), [(7, 5), (4.51, 12), (4.757, 12), (6.178, 12)])
def test_a_wall_within_a_bin_leaves_the_truth_inside_the_error_bar(wall_m, over_db, radio):
    for error_m, deviation_m in near_walls.far_errors(wall_m, over_db, 150, 0, **radio):
        assert abs(error_m) < max(4 * deviation_m, 0.01)
