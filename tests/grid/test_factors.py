"""PTDF, LODF, islands and bridges against direct power flows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridmarket as gm
from tests.support import physics
from tests.support.cases import line, make, network_case

TRIANGLE = [line("a", "b"), line("b", "c"), line("a", "c")]


def balanced_injections_mw(case, seed):
    island = np.array(list(physics.island_of(case).values()))
    mw = np.random.default_rng(seed).uniform(-50, 50, len(island))
    return (mw - [mw[island == own].mean() for own in island])[:, None]


@pytest.mark.parametrize("seed", range(15))
def test_ptdf_gives_the_flows_of_any_transfer_whatever_the_slack(seed):
    case = network_case(seed)
    mw = balanced_injections_mw(case, seed)
    for slack in (None, "2", "equal", "load", {"1": 1, "3": 3}):
        found = gm.ptdf(case, slack=slack).to_numpy() @ mw
        assert_allclose(found, physics.power_flow(case, mw, shifts=False), atol=1e-6)


@pytest.mark.parametrize("seed", range(15))
def test_lodf_gives_the_flows_after_each_outage(seed):
    case = network_case(seed)
    mw, table = balanced_injections_mw(case, seed), gm.lodf(case)
    before, survivable = physics.power_flow(case, mw)[:, 0], physics.single_outages(case)
    for k, name in enumerate(case.branches["branch"]):
        if (name,) in survivable:
            after = physics.power_flow(case, mw, [name])[:, 0]
            assert_allclose(before + table[name] * before[k], after, atol=1e-5)
        else:
            assert table[name].isna().all()


@pytest.mark.parametrize("seed", range(15))
def test_islands_and_bridges_equal_a_plain_search(seed):
    case = network_case(seed)
    label = physics.island_of(case)
    expected = {frozenset(bus for bus in label if label[bus] == own) for own in label.values()}
    assert set(map(frozenset, gm.islands(case))) == expected
    names = [wire[0].branch for wire in physics.wires(case)]
    assert gm.bridges(case) == [name for name in names if physics.splits(case, [name])]


def test_a_triangle_by_hand():
    case = make(branches=TRIANGLE)
    assert_allclose(gm.ptdf(case, slack="c").loc[:, "a"], [1 / 3, 1 / 3, 2 / 3])
    assert_allclose(gm.ptdf(case, slack="c").loc[:, "c"], 0, atol=1e-12)
    assert_allclose(gm.ptdf(case, slack="equal").sum(axis=1), 0, atol=1e-12)
    assert list(gm.ptdf(case, branches=["a-c"]).index) == ["a-c"]
    assert_allclose(gm.lodf(case, outages=["a-c"])["a-c"], [1, 1, -1])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"slack": "z"}, "must be a bus"),
        ({"slack": {"a": -1}}, "weight"),
        ({"branches": ["a-d"]}, "no branch"),
    ],
)
def test_bad_arguments_are_refused(keywords, words):
    with pytest.raises(gm.InputError, match=words):
        gm.ptdf(make(branches=TRIANGLE), **keywords)


def test_reactances_that_cancel_round_a_loop_are_named():
    with pytest.raises(gm.InputError, match=r"cancel.*a-c"):
        gm.ptdf(make(branches=[*TRIANGLE[:2], line("a", "c", -0.2)]))
