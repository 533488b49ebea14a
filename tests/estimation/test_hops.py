"""Hops written with plain h5py, with known echoes and an unknown gain, phase and delay on each."""

import h5py
import numpy as np
import pytest
from pytest import approx

import isacrange

LIGHT = 299_792_458.0


def store(tx, rx, carriers, spacing, path="hops.h5"):
    with h5py.File(path, "w") as file:
        file.attrs.update(format="isacrange", format_version=2, kind="recording", subcarrier_spacing_hz=spacing)
        file["tx"], file["rx"], file["frame_carrier_hz"] = tx, rx, carriers
    return path


def scrambled(rng, rx):
    count, n = len(rx), rx.shape[-1]
    turn = rng.random((count, 1, 1)) + rng.uniform(-3, 3, (count, 1, 1)) * np.arange(n) / n
    return rx * np.exp(2j * np.pi * turn) * 10 ** (rng.uniform(-3, 3, (count, 1, 1)) / 20)


def sweep(rng, echoes, span_hz, *, n=256, symbols=4, step=0.5, speed=0.0, drowned=None, ripple=0.0, sweeps=1):
    """`echoes` are ranges and levels beside a leakage at 0 m, at 45 dB on a subcarrier. The last moves at `speed`."""
    spacing = 20e6 / n
    carriers = np.tile(2.41e9 + np.arange(0, span_hz - 20e6 + 1, round(step * n) * spacing), sweeps)
    frequency = carriers[:, None] + (np.arange(n) - n // 2) * spacing
    channel = np.ones_like(frequency, complex)
    for index, (range_m, level_db) in enumerate(echoes, 1):
        place = range_m + speed * 0.02 * np.arange(len(carriers))[:, None] * (index == len(echoes))
        channel += 10 ** (level_db / 20) * np.exp(2j * np.pi * (rng.random() - 2 * place * frequency / LIGHT))
    channel *= 1 + ripple * np.cos(11 * np.arange(n) / n)
    tx = np.exp(0.5j * np.pi * rng.integers(4, size=(1, symbols, n))) * (np.arange(n) != n // 2)
    noise = rng.standard_normal((len(carriers), symbols, n, 2)) @ [1, 1j] * np.sqrt(symbols / 2) * 10 ** (-45 / 20)
    if drowned is not None:
        noise[drowned] *= 3000
    order = rng.permutation(len(carriers))
    return store(tx, (scrambled(rng, tx * channel[:, None]) + noise)[order], carriers[order], spacing)


def room(rng, span_hz):
    ranges = np.cumsum(rng.uniform(1.5, 4, rng.integers(2, 6))) * LIGHT / (2 * span_hz)
    return list(zip(ranges, rng.uniform(-25, -8, len(ranges)), strict=True))


@pytest.mark.parametrize(("span_hz", "within_m"), [(80e6, 0.15), (400e6, 0.02)])
@pytest.mark.long
def test_close_echoes_are_all_found_with_honest_error_bars(span_hz, within_m):
    rng, scores = np.random.default_rng(0), []
    for n, symbols in [(64, 1), (256, 4), (512, 2)] * 4:
        echoes = room(rng, span_hz)
        direct, *found = isacrange.estimate_file(sweep(rng, echoes, span_hz, n=n, symbols=symbols))[0].targets
        assert [direct.range_m, *(each.range_m for each in found)] == approx([0, *dict(echoes)], abs=within_m)
        scores += [(each.range_m - true) / each.range_std_m for each, true in zip(found, dict(echoes), strict=True)]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_the_joinings_errors_do_not_run_away_after_echoes_that_are_not_yet_fitted():
    rng = np.random.default_rng(60)  # a scene in which they did
    echoes = room(rng, 400e6)
    found = isacrange.estimate_file(sweep(rng, echoes, 400e6))[0].targets
    assert [each.range_m for each in found] == approx([0, *dict(echoes)], abs=0.02)


ECHOES = [(3.1, -20), (7.4, -10)]


def test_filter_keeps_the_joining_and_stays_at_format_1(sh):
    direct = sh.targets(sweep(np.random.default_rng(1), ECHOES, 80e6, sweeps=2), "--roi", "1:30")
    sh("filter hops.h5 --roi 1:30 -o out.h5")
    assert [each["range_m"] for each in direct] == approx([3.1, 7.4], abs=0.05)
    assert sh.targets("out.h5") == [approx(each, rel=1e-3) for each in direct]
    assert [sh("info --json", name).records[0]["format_version"] for name in ("hops.h5", "out.h5")] == [2, 1]
    sh("plot hops.h5 -o hops.png")
    sh.refuses("track hops.h5", saying="without --span")


@pytest.mark.parametrize("suffix", ["npz", "mat", "sigmf-meta", "csv"])
def test_hops_survive_an_export(sh, suffix):
    before = sh.ranges(sweep(np.random.default_rng(1), ECHOES, 80e6, n=64))
    sh(f"export hops.h5 -o hops.{suffix}")
    sh(f"import hops.{suffix} -o back.h5")
    assert sh.ranges("back.h5") == approx(before, abs=1e-4)


def test_what_cannot_be_joined_is_named(sh):
    rng = np.random.default_rng(2)
    sh.refuses("estimate", sweep(rng, ECHOES, 80e6, step=1), saying="do not overlap")
    sh.refuses("estimate", sweep(rng, ECHOES, 80e6, drowned=3), saying="2440.0 MHz is lost to interference")
    ran = sh("estimate --json --roi 1:30", sweep(rng, ECHOES, 80e6, step=0.25, drowned=6))
    assert "2440.0 MHz is drowned" in ran.err
    assert [each["range_m"] for each in ran.records[0]["targets"]] == approx([3.1, 7.4], abs=0.05)
    for speed in (0.05, 1.0):
        assert "scene moved" in sh.attempt("estimate", sweep(rng, ECHOES, 80e6, speed=speed)).err
    assert "own response is in every hop" in sh.attempt("estimate", sweep(rng, ECHOES, 80e6, ripple=0.02)).err


@pytest.mark.parametrize("name", ["P1-MSL_Stepped_140-P2.s2p", "P1-MSL_Thru_200-P2.s2p"])
def test_a_real_sweep_cut_into_scrambled_hops_gives_the_uncut_answer(sh, data, name):
    sh("import --band 1GHz:7GHz --parameter", "S11" if "Stepped" in name else "S21", data / name, "-o", "whole.h5")
    with h5py.File("whole.h5") as file:
        whole = file["rx"][0, 0]
    rng = np.random.default_rng(0)
    starts = rng.permutation(np.arange(0, len(whole) - 80, 40))
    rx = scrambled(rng, np.array([whole[None, start : start + 81] for start in starts]))
    joined, uncut = sh.targets(store(np.ones((1, 1, 81)), rx, 1.04e9 + 1e6 * starts, 1e6)), sh.targets("whole.h5")

    def from_strongest(targets):
        top = max(targets, key=lambda each: each["snr_db"])
        return [each["range_m"] - top["range_m"] for each in targets if each["snr_db"] > top["snr_db"] - 15]

    if "Stepped" not in name:
        assert from_strongest(joined) == approx(from_strongest(uncut), abs=1e-3)
        return
    connector, *_ = from_strongest(joined)
    assert connector == approx(0.033 - 0.1455, abs=3 * joined[0]["range_std_m"])  # as the whole 10 GHz place it
    assert from_strongest(joined) == approx(from_strongest(uncut), abs=min(each["range_std_m"] for each in uncut))
