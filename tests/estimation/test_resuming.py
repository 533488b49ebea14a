"""A search for movers that starts from the frame before finds what a fresh one finds."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from pytest import approx

import isacrange
from isacrange.estimation import pipeline
from tests import outdoors
from tests.outdoors import Outdoors

CAR, BIKE, WALKER, TRUCK = (180, -10, -11), (90, -30, 6), (300, -25, 1.2), (240, 10, -13)
STREET = Outdoors((CAR, BIKE), scatterers=250)


def movers(path):
    results = isacrange.estimate_file(path, per_frame=True, remove_static=True)
    return [np.array([(each.range_m, each.velocity_mps) for each in result.targets]) for result in results]


@pytest.mark.parametrize(
    "later",
    [
        STREET,
        replace(STREET, movers=(BIKE,)),
        replace(STREET, movers=(CAR, BIKE, WALKER)),
        replace(STREET, movers=(TRUCK, BIKE)),
        replace(STREET, movers=()),
        replace(STREET, wind_mps=0.2),
    ],
    ids=["nothing changes", "a car goes", "a walker comes", "a truck comes", "all go", "a gust"],
)
def test_a_change_in_the_second_frame(monkeypatch, later):
    with h5py.File(outdoors.record("b.h5", later, 3, 0)) as file:
        changed = file["rx"][1:]
    with h5py.File(outdoors.record("a.h5", STREET, 3, 0), "r+") as file:
        file["rx"][1:] = changed
    searches, search = [], pipeline.find_movers
    monkeypatch.setattr(pipeline, "find_movers", lambda *a: searches.append(search(*a)) or searches[-1])
    ours = movers("a.h5")
    assert [each.resumed for each in searches] == [False, TRUCK not in later.movers, bool(later.movers)]
    assert (
        [len(each.fit.echoes) for each in searches[1:]] == [len(each) for each in ours[1:]] == [len(later.movers)] * 2
    )
    monkeypatch.setattr(pipeline, "OLDEST", 0)
    for found, fresh in zip(ours, movers("a.h5"), strict=True):
        assert found == approx(fresh, abs=0.1)


def test_of_a_body_only_the_strongest_echo_is_expected(monkeypatch):
    """Parts that were carried on would split a walker more often than a fresh search does."""
    expected, search = [], pipeline.find_movers
    monkeypatch.setattr(pipeline, "find_movers", lambda *a: expected.append(a[-1]) or search(*a))
    pair = (120, 0, 9, (0, 1, 0), (10, 0.7j, 0))
    movers(outdoors.record("a.h5", Outdoors((pair, BIKE)), 2, 0))
    assert (len(expected[1].before.echoes), len(expected[1].echoes)) == (3, 2)
