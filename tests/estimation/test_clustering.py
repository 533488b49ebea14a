"""Each rule that makes two echoes one body, with a case on each side of it."""

import numpy as np
import pytest

from isacrange.estimation.detection.clustering import Scale, _linked, _moving
from isacrange.estimation.model.cube import Sampling
from tests.estimation.test_aliases import fit_of

SCALE = Scale(rise=0.0, sine=0.01, mps=0.5, metres=1.0)
CAR, WALKER = 20.0, 1.4  # m/s


def joins(speed, *, metres=0.0, faster=0.0, share=0.8, aside=0.0, lead_std=0.005, part_std=0.005, moves=True):
    """Whether an echo so many metres, m/s and bins of angle from a lead at 100 m is a part of it."""
    parameters = np.array([[0, 0, speed / SCALE.mps, 100], [0, aside, (speed + faster) / SCALE.mps, 100 + metres]])
    deviation = np.array([[0, 0.01, lead_std / SCALE.mps, 0.01], [0, 0.01, part_std / SCALE.mps, 0.01]])
    sampling = Sampling.of_tones(np.ones(512))
    return _linked(sampling, parameters, deviation, np.array([1, share]), np.full(2, moves), SCALE)[0, 1]


@pytest.mark.parametrize(
    ("speed", "one", "two"),
    [
        pytest.param(CAR, {"metres": 4}, {"metres": 5.5}, id="a car's length"),
        pytest.param(WALKER, {"metres": 0.8}, {"metres": 1.5}, id="a walker's length"),
        pytest.param(CAR, {"metres": 2, "faster": 0.2}, {"metres": 2, "faster": 0.5}, id="a car is rigid"),
        pytest.param(WALKER, {"faster": 0.6}, {"faster": 0.9}, id="a walker is not"),
        pytest.param(WALKER, {"faster": 1.3, "share": 0.3}, {"faster": 1.3, "share": 0.6}, id="a limb is weak"),
        pytest.param(WALKER, {"faster": -1.2, "share": 0.3}, {"faster": -2, "share": 0.3}, id="no limb goes back"),
        pytest.param(CAR, {"faster": 2, "share": 0.3}, {"faster": 3, "share": 0.3}, id="a limb's speed"),
        pytest.param(WALKER, {"metres": 3, "share": 0.003}, {"metres": 3, "share": 0.01}, id="a paired echo is faint"),
        pytest.param(WALKER, {"metres": 3, "share": 0.003}, {"metres": 4, "share": 0.003}, id="and near"),
        pytest.param(
            CAR, {"faster": 5, "share": 0.003, "lead_std": 0.25}, {"faster": 5, "share": 0.003}, id="sidelobe"
        ),
        pytest.param(
            WALKER,
            {"faster": -1.38, "share": 0.05, "part_std": 0.05},
            {"faster": -1.38, "share": 0.3, "part_std": 0.05},
            id="a foot at rest is weaker still",
        ),
        pytest.param(CAR, {"metres": 1, "aside": 0.4}, {"metres": 1, "aside": 0.7}, id="one direction"),
        pytest.param(CAR, {"metres": 1}, {"metres": 1, "moves": False}, id="only movers are bodies"),
        pytest.param(
            0, {"metres": 0.005, "moves": False}, {"metres": 0.05, "moves": False}, id="within the error bars"
        ),
    ],
)
def test_each_rule_joins_one_pair_and_parts_the_other(speed, one, two):
    assert joins(speed, **one) and not joins(speed, **two)


@pytest.mark.parametrize(
    ("speed", "deviation", "size", "moves"),
    [(0.05, 0.001, 10, True), (0.05, 0.02, 10, False), (0.3, 0.1, 10, True), (0.3, 0.1, 0.1, False)],
    ids=["a sure speed", "an unsure one", "unsure, but it plainly changes", "too weak to show that"],
)
def test_what_counts_as_moving(speed, deviation, size, moves):
    fit = fit_of((0, speed, 9), [(0, speed, 9)], times=np.arange(8) / 8 - 7 / 16, size=size)
    assert _moving(fit, np.array([deviation]), 0.0).tolist() == [moves]


@pytest.mark.parametrize(("speeds", "one"), [((20, 21.8, 23.6), True), ((20, 21.8), False), ((20, 23, 26), False)])
def test_a_row_of_close_speeds_at_one_place_is_a_point_that_speeds_up(speeds, one):
    parameters, ones = np.array([[0, 0, each, 100] for each in speeds]), np.ones(len(speeds))
    links = _linked(Sampling.of_tones(np.ones(512)), parameters, 0 * parameters + 0.01, ones, ones > 0, SCALE)
    assert links[0, 1] == one


@pytest.mark.parametrize(("mps", "one"), [(1.0, True), (0.01, False)])
def test_what_creeps_is_no_walker_a_metre_long(mps, one):
    parameters, scale = np.array([[0, 0, 1, 10], [0, 0, 1, 23]]), Scale(0.0, 0.0, mps, 0.05)
    links = _linked(
        Sampling.of_tones(np.ones(512)), parameters, 0 * parameters + 0.01, np.ones(2), np.full(2, True), scale
    )
    assert links[0, 1] == one
