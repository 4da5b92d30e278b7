import itertools

import numpy as np
import pytest
from pytest import approx

import gridmarket as gm


def right(quantity_mw, from_bus="1", to_bus="3", **more):
    return {"from_bus": from_bus, "to_bus": to_bus, "quantity_mw": quantity_mw, **more}


@pytest.fixture(scope="module")
def cleared():
    return gm.clear("transmission_rights")


def test_known_answers(cleared):
    fits = gm.transmission_rights("transmission_rights", right(315)).summary
    assert (fits["feasible"], fits["revenue_adequate"]) == (True, True)
    assert (fits["payout"], fits["shortfall"]) == approx((787.5, 0))
    result = gm.transmission_rights(cleared, right(400, price=1))
    assert (result.summary["feasible"], result.summary["revenue_adequate"]) == (False, False)
    assert result.summary["shortfall"] == approx(212.5)
    assert result.summary["feasible_share"] == approx(315 / 400)
    assert result.overloads[["constraint", "overload_mw"]].to_numpy().tolist() == [
        ["1-2", 34],
        ["2-3", 30],
    ]
    assert result.rights.loc[0, ["payout", "funded", "profit"]].tolist() == [1000, 787.5, 387.5]


def test_an_obligation_gives_counterflow_and_an_option_does_not(cleared):
    pair = right([400, 85], ["1", "3"], ["3", "1"], holder=["A", "B"])
    firm = gm.transmission_rights(cleared, pair)
    assert firm.summary["feasible"] and list(firm.holders["funded"]) == approx([1000, -212.5])
    free = gm.transmission_rights(cleared, pair | {"option": [False, True]})
    assert not free.summary["feasible"] and list(free.holders["payout"]) == approx([1000, 0])


def test_phase_shift_uses_up_capacity():
    case = gm.load("transmission_rights")
    case = case.replace(branches=case.branches.assign(shift_deg=[-2, 0, 0]))
    loop_mw = 100 * np.radians(2) / 0.5
    most_mw = (126 - loop_mw) / 0.4
    fits = gm.transmission_rights(case, right(most_mw)).summary
    assert fits["feasible"] and fits["payout"] == approx(fits["congestion_rent"])
    over = gm.transmission_rights(case, right(315))
    assert over.overloads["overload_mw"][0] == approx(loop_mw)
    assert over.summary["feasible_share"] == approx(most_mw / 315, abs=1e-6)


def test_outages_and_options_against_brute_force(tmp_path):
    case = gm.load("pjm_five_bus")
    secure, random = gm.clear(case, contingencies="n-1"), np.random.default_rng(1)
    secure.write(tmp_path / "out")
    lines, buses = case.branches.set_index("branch"), case.buses["bus"].to_numpy()
    after = lines["emergency_limit_mw"].fillna(lines["limit_mw"])
    grids = [(gm.ptdf(case), lines["limit_mw"])]
    grids += [(gm.ptdf(case.with_outage(name)), after) for name in lines.index]
    seen = set()
    for source in (secure, secure, secure, tmp_path / "out") * 2:
        ends = np.array([random.choice(buses, 2, replace=False) for _ in range(4)])
        mw = random.uniform(0, 300, 4)
        rights = right(mw, ends[:, 0], ends[:, 1], option=[False, False, True, True])
        loading = max(
            (abs((f[ends[:, 0]].to_numpy() - f[ends[:, 1]].to_numpy()) @ (mw * used)) / cap).max()
            for f, cap in grids
            for used in itertools.product([1], [1], [0, 1], [0, 1])
        )
        summary = gm.transmission_rights(source, rights).summary
        assert summary["feasible_share"] == approx(min(1, 1 / loading), abs=1e-6)
        assert summary["revenue_adequate"] or not summary["feasible"]
        seen.add(summary["feasible"])
    assert seen == {True, False}


def test_links_are_routed_period_by_period():
    link = {"link": "dc", "from_bus": "1", "to_bus": "3", "min_mw": 0, "max_mw": [10, 4]}
    case = gm.load("transmission_rights").replace(links=link | {"period": [1, 2]}, period_hours=0.5)
    result = gm.transmission_rights(case, right([315, 10], period=[None, 1]))
    assert result.summary["feasible"]
    assert list(result.rights["payout"]) == approx([787.5, 12.5])
    result = gm.transmission_rights(case, right(325))
    assert list(result.periods["feasible_share"]) == approx([1, 319 / 325], abs=1e-6)
    assert list(result.periods["shortfall"]) == approx([0, 6 * 2.5 * 0.5])


def test_zonal_and_flow_based(tmp_path):
    both_ways = right([40, 40], ["area1", "area2"], ["area2", "area1"], option=True)
    summary = gm.transmission_rights("two_area", both_ways, network="zonal").summary
    assert summary["feasible"] and summary["payout"] == approx(40 * 3.5)
    gm.clear("flow_based", network="flow-based").write(tmp_path / "out")
    summary = gm.transmission_rights(tmp_path / "out", right(2000, "A", "B")).summary
    assert summary["feasible_share"] == approx(0.75)
    assert summary["shortfall"] == approx(2000 * 70 - 105 * 1000)


@pytest.mark.parametrize(
    ("rights", "cause"),
    [
        (right(1, to_bus="9"), "row 1: to_bus 9 is not a bus"),
        (right(1, to_bus="1"), "starts and ends"),
        (right(-1), "at least 0"),
        (right(1, period=7), "outside the horizon"),
    ],
)
def test_bad_rights(cleared, rights, cause):
    with pytest.raises(gm.InputError, match=cause):
        gm.transmission_rights(cleared, rights)


def test_bad_results(cleared):
    with pytest.raises(gm.InputError, match="copper plate"):
        gm.transmission_rights("three_bus", right(1), network="copper-plate")
    with pytest.raises(gm.InputError, match="no branch or link joins"):
        gm.transmission_rights(gm.load("two_area").replace(links=None), right(1, "area1", "area2"))
