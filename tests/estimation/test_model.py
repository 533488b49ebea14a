"""The tuned fit against its dense reference, and the bounds on its work and on its false alarms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import isacrange
from isacrange.estimation.covariance.parts import CANCELLER, diffuse
from isacrange.estimation.covariance.whitening import Covariance
from isacrange.estimation.model.atoms import Atoms
from isacrange.estimation.model.cube import Cube, Echoes, Sampling
from isacrange.estimation.model.dense import dense_fit
from isacrange.estimation.model.fit import Budget, Fit
from tests import truth

TIMED = {"spacing_hz": 312.5e3, "carrier_hz": 5e9, "symbol_duration_s": 2e-4}


def standard(values):
    return (values - values.mean()) / (np.sqrt(12) * values.std()) if len(values) > 1 else np.zeros(1)


@settings(max_examples=30)
@given(
    st.integers(0, 999), st.sampled_from([(1, 1), (1, 3), (2, 1), (2, 4)]), st.sampled_from([1, 8]), st.integers(0, 2)
)
def test_the_tuned_fit_is_the_dense_one(seed, antennas, blocks, covariance):
    """`antennas` are looks and positions. The floor is white, or has clutter, or clutter that moves."""
    rng, n = np.random.default_rng(seed), 24
    p = np.outer(rng.uniform(0.5, 2, blocks), rng.uniform(0.5, 2, n) * (rng.random(n) > 0.1))
    positions, times = (standard(np.sort(rng.random(count))) for count in (antennas[1], blocks))
    positions = np.c_[standard(rng.random(antennas[1])) * (antennas[1] > 3), positions]
    whitening = np.eye(len(positions)) + 0.3 * truth.noise(rng, (len(positions),) * 2) if seed % 2 else None
    sampling = Sampling(p, positions, times, np.ones(blocks, int), whitening=whitening)
    parameters = np.c_[
        rng.uniform(-1, 1, 3),
        rng.uniform(-1, 1, 3),
        rng.uniform(0.5, 2, 3),
        rng.uniform(0, 2, 3) + np.array([2, 5, 15]),
    ]
    index, t, u = np.meshgrid(range(len(positions)), times, -sampling.frequencies, indexing="ij")
    shapes = np.exp(2j * np.pi * np.tensordot(parameters, [*positions.T[:, index], t, u], 1))
    b = p * np.tensordot(3 + truth.noise(rng, (antennas[0], 3)), shapes, 1)
    cube = Cube(b + np.sqrt(p) * truth.noise(rng, b.shape), sampling)
    clutter = 30 * rng.uniform(0.1, 1, 2 * n) * (np.arange(2 * n) < rng.choice([n // 2, 2 * n]))
    ratios = [[], [clutter], [None, clutter] if blocks > 1 else [clutter]][covariance]
    parts = tuple(CANCELLER if cnr is None else diffuse(sampling, cnr)[0] for cnr in ratios)
    tuned = Fit(cube, Covariance(sampling, 1.0, 1.0, 0.0, parts), Echoes.at(parameters, antennas[0]), Budget(1e9))
    plain = dense_fit(cube, parameters, ratios)
    assert (tuned.cost, tuned.echoes.gains) == (approx(plain.cost, rel=1e-6), approx(plain.gains, rel=1e-6))
    assert tuned.test_statistic() == approx(plain.test_statistic, rel=1e-5)
    assert tuned.crb == approx(plain.crb, rel=1e-4, abs=1e-5 * abs(plain.crb).max())


def no_points(rng, kind, shape, level_db):
    """A dispersive antenna, a wide reflector, or hundreds of scatterers, of which some move."""
    share, count = np.arange(shape[-1]) / shape[-1], 300
    if kind == "dispersive":
        channel = np.exp(-2j * np.pi * share * (20 + rng.uniform(2, 15) * share)) * np.sin(np.pi * share)
    else:
        delays = rng.uniform(20, 24, count) if kind == "wide" else rng.uniform(0, shape[-1], count)
        cycles = rng.uniform(-0.1, 0.1, count) * (rng.random(count) < 0.5) * (kind == "swarm")
        turns = np.exp(2j * np.pi * np.outer(np.arange(shape[0]), cycles)) * truth.noise(rng, count) / np.sqrt(count)
        channel = turns @ np.exp(-2j * np.pi * np.outer(delays, share))
    return 10 ** (level_db / 20) * channel + truth.noise(rng, shape)


@settings(max_examples=16)
@given(
    st.integers(0, 999),
    st.sampled_from(["dispersive", "wide", "dense", "swarm"]),
    st.sampled_from([(1, 128), (1, 1024), (16, 128)]),
    st.sampled_from([30, 60, 90]),
)
def test_the_passes_over_the_data_are_bounded_whatever_it_holds(seed, kind, shape, level_db):
    """One echo's pass costs time in step with the cells, so a bound on the passes bounds the time likewise."""
    passes, residual = [], Atoms.residual
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Atoms, "residual", lambda *given: (passes.append(1 + len(given[1])), residual(*given))[1])
        rx = no_points(np.random.default_rng(seed), kind, shape, level_db)
        found = isacrange.estimate(np.ones(shape), rx, count=1, **TIMED)
    assert len(found) == 1 and 0 < sum(passes) < 60_000


@pytest.mark.parametrize("level_db", [40, 90])
def test_an_echo_that_is_no_point_is_placed_at_its_peak(level_db):
    for seed in range(4):
        rx = no_points(np.random.default_rng(seed), "dispersive", (1, 512), level_db)
        (found,) = isacrange.estimate(np.ones(512), rx, count=1, spacing_hz=truth.LIGHT / 1024)
        profile = abs(np.fft.ifft(rx[0], 512 * 16))
        assert profile[round(16 * found.range_m)] > 0.9 * profile.max()


def test_the_shared_spread_hops(sh, cases):
    (found,) = sh.targets("--count 1", cases / "14_spread_hops.h5")
    assert found["range_m"] == approx(1.235, abs=0.01)


@pytest.mark.parametrize("level_db", [20, 35])
def test_an_echo_from_beyond_the_prefix_hides_no_weak_mover_and_makes_no_false_one(sh, level_db):
    """The prefix covers 480 m. The far echo's symbols spill into their neighbours, and that is taken out."""
    levels = f"--targets 130,900 --velocities 12,0 --snr -25 --levels 0,{level_db + 25}"
    sh(f"simulate -o a.h5 --profile paper-lab --time-domain --frames 4 {levels}")
    found = [each["targets"] for each in sh("estimate a.h5 --per-frame --remove-static --json").records]
    assert all(len(each) == 1 for each in found) and len(found) == 4
    for (mover,) in filter(None, found):
        assert abs(mover["velocity_mps"] - 12) < 4 * mover["velocity_std_mps"]


@pytest.mark.long
def test_spiky_clutter_keeps_the_false_alarm_rate_of_movers_and_not_of_still_targets():
    """Its levels scatter by 10 dB. Each spike is a real still echo, so no test can rule it out."""
    rng, movers, spikes = np.random.default_rng(0), 0, 0
    for run in range(300):
        gains = truth.noise(rng, 100) * 10 ** (rng.normal(0, 10, 100) / 20)
        rx = gains @ np.exp(-2j * np.pi * np.outer(rng.uniform(0, 40, 100), np.arange(128) / 128))
        given = np.ones((32, 128)), rx + truth.noise(rng, (32, 128))
        movers += bool(isacrange.estimate(*given, pfa=0.05, remove_static=True, **TIMED))
        spikes += run < 10 and bool(isacrange.estimate(*given, pfa=0.05, **TIMED))
    assert 3 <= movers <= 27 and spikes > 5
