"""What a reference frame leaves to the next ones must not hide a change. The truth is each frame's own full fit."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from pytest import approx

import isacrange
from isacrange.channel import distortion, isi_ici
from isacrange.channel.estimator import ChannelEstimator, Probe
from isacrange.channel.timing import Timing
from tests import base_station as station
from tests import outdoors, truth
from tests.outdoors import Outdoors


def counted(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(1) or real(*a, **k))
    return calls


def frames_of(scene, count=1):
    """One seed gives every scene the same payload."""
    with h5py.File(outdoors.record("a.h5", scene, count, 0)) as file:
        return file["tx"][0], file["rx"][()]


def after(tx, first, **options):
    estimator, timing = ChannelEstimator(), Timing.of(None, tx.shape[-2])
    options = {"timing": timing, "repeats": True, "shorten": True} | options
    estimator.sums(tx, first, 8, reference=True, **options)
    return lambda rx, sent=tx: estimator.sums(sent, rx, 8, **options)


def afresh(tx, rx):
    return ChannelEstimator().sums(tx, rx, 8, repeats=True, shorten=True)


class TestPlainFrames:
    @pytest.mark.parametrize("fresh", [False, True])
    def test_one_pass_gives_the_sums_of_the_definition(self, monkeypatch, fresh):
        tx, (first, second) = frames_of(Outdoors(outdoors.MOVERS[2:], walls=((100, 10),), fresh=fresh), 2)
        summed, probes = after(tx, first), counted(monkeypatch, Probe, "__init__")
        tx, second = truth.stored("a.h5", "tx")[1] if fresh else tx, second * np.complex64(np.exp(0.1j))
        sums, x = summed(second, tx), tx.astype(complex).reshape(64, 8, -1)
        assert not probes and sums.block == 8
        assert sums.b == approx((x.conj() * second.reshape(x.shape)).sum(1), abs=1e-3)
        assert sums.rss_variance == approx(afresh(tx, second).rss_variance, rel=1e-3)

    @pytest.mark.parametrize(
        ("scene", "gain"),
        [
            (Outdoors(carriers=((330.4, 12),)), 1),
            (Outdoors(carriers=((330.0, 4),)), 1),
            (Outdoors(hops=1), 1),
            (Outdoors(back_off_db=12), 1),
            (Outdoors(jitter_rad=0.005), 1),
            (Outdoors(((150, -30, 250),)), 1),
            (Outdoors(walls=((100, 25),)), 1),
            (Outdoors(), 1.1),
            (Outdoors(), 0.5),
        ],
        ids=["tone", "faint tone", "burst", "distortion", "jitter", "fast mover", "wall", "more gain", "less gain"],
    )
    def test_a_change_is_seen(self, scene, gain):
        (tx, (first,)), changed = frames_of(Outdoors()), gain * frames_of(scene, 2)[1][1]
        ours, theirs = after(tx, first)(changed), afresh(tx, changed)
        assert (ours.block, ours.freedom) == (theirs.block, theirs.freedom)
        assert ours.rss == approx(theirs.rss, rel=1e-3) and np.allclose(ours.b, theirs.b, rtol=0, atol=0.01)


class TestAmplifier:
    def test_its_curve_is_fitted_once(self, monkeypatch):
        tx, (first, second) = frames_of(Outdoors(back_off_db=6), 2)
        summed, fits = after(tx, first), counted(monkeypatch, distortion, "correct")
        assert summed(second).rss_variance == approx(1, abs=0.1) and not fits

    @pytest.mark.parametrize("back_off_db", [None, 5, 8])
    def test_another_curve_is_fitted_afresh(self, back_off_db):
        (tx, (first,)), (changed,) = frames_of(Outdoors(back_off_db=6)), frames_of(Outdoors(back_off_db=back_off_db))[1]
        assert np.array_equal(after(tx, first)(changed).b, afresh(tx, changed).b)


class TestIsi:
    BUILDING = station.SCENES["a far building"]
    TIMING = Timing(np.arange(112) * station.SYMBOL_S * station.SPACING, np.full(112, station.PREFIX / station.SIZE))

    def summed(self, scene, gain=1):
        rng = np.random.default_rng(0)
        summed = after(*station.frame(self.BUILDING, rng), timing=self.TIMING, repeats=False)
        tx, rx = station.frame(scene, rng)
        return lambda: summed(gain * rx, tx), lambda: ChannelEstimator().sums(tx, gain * rx, 8, self.TIMING)

    @pytest.mark.parametrize("gain", [1, 1j])
    def test_its_window_is_fitted_once(self, monkeypatch, gain):
        ours, theirs = self.summed(self.BUILDING, gain)
        best, fits = theirs().rss_variance, counted(monkeypatch, isi_ici.IsiIci, "fit")
        assert ours().rss_variance == approx(best, rel=0.05) and not fits

    @pytest.mark.parametrize(
        "others",
        [(), ((45, 35, 0, 10, 0),), ((433, 35, 0, 10, 0),), ((430, 35, 0, 10, 0), (600, 22, 0, 10, 0))],
        ids=["it goes", "a near wall takes its place", "it is another", "a second one shows"],
    )
    def test_a_far_building_that_changes_leaves_no_floor(self, others):
        ours, theirs = self.summed(replace(self.BUILDING, others=others))
        assert ours().rss_variance < 1.05 * theirs().rss_variance


def test_threads_change_nothing_past_a_second_reference():
    rng = np.random.default_rng(0)
    tx = truth.qam(rng, (1, 32, 64), 4)
    wave = np.fft.ifft(tx, 256)
    rx = 100 * np.fft.fft(wave * (1 - 0.05 * abs(wave / wave.std()) ** 2))[..., :64] + truth.noise(rng, (20, 32, 64))
    path = truth.write("a.h5", tx, rx, roi_m=(10, 100))
    one, two = (isacrange.filter_file(path, f"{threads}.h5", threads=threads) for threads in (1, 2))
    assert np.array_equal(truth.stored(one, "b"), truth.stored(two, "b"))
    assert truth.stored(one, "scatter") / truth.stored(one, "scatter_freedom") == approx(np.ones(20), abs=0.15)
