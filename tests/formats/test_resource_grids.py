"""`import --numerology`: 5G grids as their tools lay them out, with the gaps that real ones have."""

import numpy as np
import pytest
from pytest import approx
from scipy.io import savemat

from tests import nr_grids, truth
from tests.nr_grids import MOVERS

IMPORT = "import --numerology 1 --carrier 3.5GHz -o a.h5"
TONE, SYMBOL = np.arange(12 * 51)[:, None], np.arange(14 * 40)
PATTERNS = {
    "every cell": True,
    "TDD": (SYMBOL % 70 < 52) & (TONE >= 0),
    "DM-RS": np.isin(SYMBOL % 14, (2, 11)) & (TONE % 2 == 0),
    "one pilot symbol a slot": (SYMBOL % 14 == 2) & (TONE % 2 == 1),
    "a staggered comb of PRS": (SYMBOL % 14 >= 2) & (np.array([0, 2, 1, 3])[(SYMBOL % 14 - 2) % 4] == TONE % 4),
    "pilots in TDD": (SYMBOL % 70 < 52) & (SYMBOL % 14 == 2) & (TONE % 2 == 0),
    "a changing share of the band": (TONE // 204 != SYMBOL // 14 % 3) | (SYMBOL % 14 == 2),
}


@pytest.mark.parametrize("numerology", [0, 1])
def test_symbol_times_are_py3gpps(sh, numerology):
    py3gpp = pytest.importorskip("py3gpp")
    carrier = py3gpp.nrCarrierConfig(NSizeGrid=24, SubcarrierSpacing=15 * 2**numerology)
    tx, rate = truth.qam(np.random.default_rng(0), (288, 56), 2), 7_680_000 * 2**numerology
    lengths = py3gpp.nrOFDMModulate(carrier, tx, SampleRate=rate)[1]["SymbolLengths"]
    np.savez("g.npz", txGrid=tx, rxGrid=tx)
    sh(f"import g.npz --numerology {numerology} --carrier 3.5GHz -o a.h5")
    assert truth.stored("a.h5", "symbol_time_s")[0] == approx(
        np.cumsum(lengths) / rate - 1 / (15e3 * 2**numerology), abs=1e-12
    )


@pytest.mark.parametrize("numerology", range(7))
def test_one_symbol_of_every_half_millisecond_is_longer(sh, numerology):
    """py3gpp lengthens one in every slot, which is the same only up to 30 kHz."""
    np.savez("g.npz", tx=(tx := np.ones((24, 28 * 2**numerology), complex)), rx=tx)
    sh(f"import g.npz --numerology {numerology} --carrier 28GHz -o a.h5")
    times, count = truth.stored("a.h5", "symbol_time_s")[0], 7 * 2**numerology
    assert times[::count] == approx(np.arange(4) * 5e-4 + (144 / 2**numerology + 16) / 30.72e6, abs=1e-12)
    assert np.diff(times)[: count + 1] * 30.72e6 == approx(
        2192 / 2**numerology + 16 * (np.arange(1, count + 2) % count == 0)
    )


@pytest.mark.parametrize("pattern", PATTERNS)
def test_gaps_give_no_false_target(sh, pattern):
    for seed in range(3):
        tx, rx = nr_grids.grids(np.random.default_rng(seed), 51, 40, 2, PATTERNS[pattern])
        np.savez("g.npz", txGrid=tx, rxGrid=rx)
        sh(f"{IMPORT} g.npz --force --positions {nr_grids.positions(2)}")
        found = sh.targets("a.h5 --remove-static --max-speed 40")
        assert len(found) == len(MOVERS)
        for target, mover in zip(found, MOVERS, strict=True):
            for (key, spread), true in zip(
                (("range_m", "range_std_m"), ("velocity_mps", "velocity_std_mps"), ("angle_deg", "angle_std_deg")),
                mover,
                strict=False,
            ):
                assert abs(target[key] - true) < 4 * target[spread] < 15


@pytest.mark.parametrize("pattern", PATTERNS)
def test_gaps_give_no_false_still_target_either(sh, pattern):
    walls = ((90, 0, 0, 10), (200, 0, 0, 0))
    tx, rx = nr_grids.grids(np.random.default_rng(0), 51, 40, 1, PATTERNS[pattern], walls, scatterers=0)
    np.savez("g.npz", txGrid=tx, rxGrid=rx[..., 0])
    sh(f"{IMPORT} g.npz")
    assert sh.ranges("a.h5") == approx([0, 90, 200], abs=0.2)


def test_an_ambiguous_speed_is_said(sh):
    used = (SYMBOL % 28 == 2) & (TONE % 4 == 0)  # so speeds repeat every 42.8 m/s, and ranges every 1249 m
    tx, rx = nr_grids.grids(np.random.default_rng(0), 51, 40, 1, used, ((80, 30, 0, 0),))
    savemat("g.mat", {"txGrid": tx, "rxGrid": rx})
    sh(f"{IMPORT} g.mat")
    ran = sh("estimate a.h5 --remove-static --json")
    (target,) = ran.records[0]["targets"]
    assert target["ambiguous"] and abs(target["velocity_mps"] - 30) < 2 * target["velocity_std_mps"]
    assert "aliases 42.8 m/s apart" in ran.err and "aliases every 1249" in ran.err


@pytest.mark.parametrize("slots", [10, 12])
def test_each_tools_layout_gives_the_same_recording(sh, slots):
    tx, rx = nr_grids.grids(np.random.default_rng(0), 273 if slots == 12 else 24, slots, 3, scatterers=1)
    savemat("matlab.mat", {"txGrid": tx, "rxGrid": rx})
    np.savez("sionna.npz", x=tx.T[None, None, None], y=rx.T[None, None])
    np.savez("squeezed.npz", tx=tx.T, rx=rx.T)
    sh.refuses(f"{IMPORT} sionna.npz", saying="--prefix", code=2)
    for name in ("matlab.mat", "sionna.npz --prefix nr", "squeezed.npz"):
        sh(f"{IMPORT} {name} --force --positions {nr_grids.positions(3)}")
        assert np.array_equal(truth.stored("a.h5", "rx"), rx.T[None]) and np.array_equal(
            truth.stored("a.h5", "tx"), tx.T[None]
        )
    sh(f"{IMPORT} matlab.mat --force --antenna 2 --cpi 2ms")
    assert np.array_equal(truth.stored("a.h5", "rx").reshape(-1, len(tx))[: tx.shape[1]], rx[..., 2].T)
    assert np.diff(truth.stored("a.h5", "frame_time_s")) == approx([2e-3, 2e-3])


@pytest.mark.parametrize(
    ("shape", "flags", "saying"),
    [
        ((290, 28), "", "is no 5G grid"),
        ((288, 30), "", "is no 5G grid"),
        ((3312, 14), "", "is no 5G grid"),
        ((288, 28), "--spacing 15kHz", "means 30 kHz"),
        ((288, 28), "--cpi 0.2ms", "too few symbols"),
        ((288, 28), "--numerology 9", "from 0 to 6"),
        ((288, 28, 2), "--port-positions 0,4cm,8cm", "has 2 ports"),
        ((288, 28, 6), "--panel 2x2", "has 6 antennas"),
        ((288, 28, 4), "--panel 4by1", "ROWSxCOLUMNS"),
        ((288, 28), "--prefix 0.586", "give a unit"),
        ((288, 28), "--positions 0,4cm", "has 1 antenna"),
    ],
)
def test_a_grid_that_does_not_fit_is_one_line(sh, shape, flags, saying):
    np.savez("g.npz", tx=np.ones(shape, complex), rx=np.ones(shape, complex))
    sh.refuses(f"{IMPORT} g.npz {flags}", saying=saying, code=2)


def test_the_whole_payload_beats_the_pilots_by_the_root_of_their_number(sh):
    whole, pilots = sh("simulate --profile nr-100mhz --filter roi-ls --estimator ml --runs 200 --json").records[0][
        "results"
    ]
    assert (whole["cells"], pilots["cells"]) == ("all", "pilots")
    assert (whole["crb_m"], pilots["crb_m"]) == approx(
        [truth.bound_m(0, 3276, 14, 30e3), truth.bound_m(0, 1638, 1, 60e3)], rel=0.01
    )
    assert pilots["rmse_m"] / whole["rmse_m"] == approx(28**0.5, rel=0.15)
    sh("simulate --profile nr-100mhz --symbols 140 --velocities 0,20 --pilots -o s.h5")
    assert np.count_nonzero(truth.stored("s.h5", "tx")) == 10 * 1638
    assert [(each["range_m"], each["velocity_mps"]) for each in sh.targets("s.h5")] == [
        approx((60.9, 0), abs=0.2),
        approx((90.9, 20), abs=0.2),
    ]
