"""Whether an earlier frame's zero of range may be kept."""

import numpy as np
import pytest

from isacrange.estimation.readout.same_zero import StillChannel, is_same


def leakage(tones, delay_bins):
    gains = np.exp(-2j * np.pi * delay_bins * np.array(tones) / 512)
    return StillChannel(gains[None], np.ones(len(tones)), tones)


@pytest.mark.parametrize("tones", [range(512), range(1, 512), range(511)])
@pytest.mark.parametrize(("shift_bins", "is_kept"), [(0.0, True), (0.05, False)])
def test_a_lost_tone_at_the_edge_keeps_the_zero_and_a_shift_does_not(tones, shift_bins, is_kept):
    whole, other = leakage(range(512), 0.3), leakage(tones, 0.3 + shift_bins)
    assert is_same(other, whole, (0.3, 0.01), 1e-6) == is_kept
    assert is_same(whole, other, (0.3, 0.01), 1e-6) == is_kept
