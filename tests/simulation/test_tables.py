"""Tables as people write them."""

from pathlib import Path

import pytest
from pytest import approx

import isacrange
from isacrange import IsacError, Target
from isacrange.settings.points import read_points

GOOD = "time_s,range_m\n0,60\n1,70\n2,80\n3,90\n"


def scored(results, truth):
    Path("r.csv").write_text(results)
    Path("t.csv").write_text(truth)
    found = isacrange.score("r.csv", "t.csv")
    return found.results, found.targets, found.detected


@pytest.mark.parametrize(
    ("results", "truth", "counts"),
    [
        ("time_s,range_m\n0,60\n1,\n2,\n3\n", GOOD, (4, 4, 1)),
        ("time_s,range_m,error\n0,60,\n1,75,5\n2,200,120\n3,90,\n", GOOD, (4, 4, 3)),
        ("range_m\n60\n90\n", "id,range_m\n#1,60\n,90\n", (1, 2, 2)),
        (GOOD, "Truth of range_m by time_s\n# " + GOOD.replace(",", " "), (4, 4, 4)),
        (GOOD.replace("range_m", "est_range_m"), GOOD.replace("time_s,range_m", "Time (s),True range [m]"), (4, 4, 4)),
        (GOOD.replace("time_s", "frame"), GOOD.replace("time_s", "frame"), (4, 4, 4)),
        ("range_m\n1200\n", 'range_m,name\n60.5,a\n"1,200",b\n', (1, 2, 1)),
        ("time_s,range_m\n1,60\n1,90\n", "t,range\n" + "".join(f"{t},60\n{t}.3,90\n" for t in range(4)), (1, 2, 2)),
    ],
)
def test_no_row_is_dropped_and_no_column_misread(results, truth, counts):
    assert scored(results, truth) == counts


@pytest.mark.parametrize(
    ("truth", "saying"),
    [
        (GOOD.replace("time_s", "time_ms"), "time_ms"),
        (GOOD.replace("70", "1,070"), "line 3"),
        (GOOD.replace("70", "far"), "line 3"),
        (GOOD.replace("time_s", "frame"), "counts in frames"),
    ],
)
def test_what_cannot_be_placed_is_named(truth, saying):
    with pytest.raises(IsacError, match=saying):
        scored(GOOD, truth)


def test_angles_wrap_and_plain_targets_are_one_result():
    found = isacrange.score([Target(60, 1, 0, angle_deg=-9)], {"range_m": 60, "angle_deg": 350}, gate=(3, 1, 5))
    assert (found.detected, found.angle_rmse_deg) == (1, approx(1))


@pytest.mark.parametrize(
    ("text", "points", "chances"),
    [
        ("real,imag,probability\n1,0,40%\n0,3,3/5\n", [1, 3j], [0.4, 0.6]),
        ("p;real\n0,4;1\n0,6;-3\n", [1, -3], [0.4, 0.6]),
        ("Magnitude,Phase (deg)\n1,90\n2,180\n", [1j, -2], None),
    ],
)
def test_a_constellations_columns_go_by_their_names(text, points, chances):
    Path("a.csv").write_text(text)
    found, weights = read_points(Path("a.csv"))
    assert found == approx(points) and (weights is None if chances is None else weights == approx(chances))


def test_a_setting_that_would_not_count_is_refused():
    with pytest.raises(IsacError, match="known_symbols"):
        isacrange.simulate(known_symbols=[1] * 256)
