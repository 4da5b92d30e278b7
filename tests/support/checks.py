"""Assertions and look-ups that several suites share."""

import highspy
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridmarket as gm


def near(value, tolerance=1e-4):
    return pytest.approx(value, abs=tolerance, rel=1e-7, nan_ok=True)


def column(table, label, name, period=None):
    """One column by label, for one period."""
    own = table if period is None else table[table["period"] == period]
    return dict(zip(own[label], own[name], strict=True))


def prices(result, period=None):
    return column(result.prices, "bus", "price", period)


def output(result, participant):
    """A participant's MW in each period."""
    return list(result.dispatch.query("participant == @participant")["quantity_mw"])


def assert_proved(summary):
    """The audit has worked out a duality gap, for everyone, and it is rounding."""
    assert summary["unproved"] == []
    assert 0 <= summary["optimality_gap"] <= 1e-3 + 1e-8 * abs(summary["cost"])


def cleared_as(expected, case, **options):
    """The result, once its welfare is the expected one. None stands for infeasible."""
    if expected is None:
        with pytest.raises(gm.InfeasibleError):
            gm.clear(case, **options)
        return None
    result = gm.clear(case, **options)
    summary = result.summary
    assert summary["welfare"] - summary.get("penalty_cost", 0) == near(expected, 2e-3)
    assert summary["unproved"] or summary["optimality_gap"] == near(0, 2e-3)
    return result


def feasible(generator, seed, *, options=None, **keywords):
    """The first case that clears, from this seed on in steps of 1,000, and its result."""
    for attempt in range(seed, seed + 50_000, 1000):
        case = generator(attempt, **keywords)
        try:
            return case, gm.clear(case, **(options or {}))
        except gm.InfeasibleError:
            continue
    raise AssertionError("No case cleared.")


def optimum_of(problem):
    """By plain cvxpy."""
    if problem.is_mixed_integer():
        return problem.solve(solver="HIGHS", mip_rel_gap=0)
    return problem.solve(solver="CLARABEL")


def optimum_of_file(path):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    return highs.getObjectiveValue()


def assert_same(one, other, tables=("prices", "dispatch", "flows")):
    """The same welfare, and the same figures in these tables whatever the order of their rows."""
    assert one.summary["welfare"] == near(other.summary["welfare"])
    for name in tables:
        assert_same_rows(one.tables[name], other.tables[name])


def assert_same_rows(one, other):
    keys = [key for key in ("period", "participant", "bus", "side", "branch") if key in one]
    figure = next(key for key in ("price", "quantity_mw", "flow_mw", "surplus") if key in one)
    one, other = (table.set_index(keys)[figure].sort_index() for table in (one, other))
    assert list(one.index) == list(other.index)
    assert_allclose(one, other, atol=2e-4, rtol=1e-7, err_msg=figure)


def injections_mw(case, result, period):
    """What each bus puts into the AC grid, from the result's dispatch and link flows."""
    net = dict.fromkeys(case.buses["bus"], 0.0)
    for row in result.dispatch[result.dispatch["period"] == period].itertuples():
        net[row.bus] += row.quantity_mw * (1 if row.side == "sell" else -1)
    sent = column(result.flows, "branch", "flow_mw", period)
    for link in case.links.itertuples():
        net[link.from_bus] -= sent[link.link]
        net[link.to_bus] += sent[link.link] * (1 - link.loss_fraction) - link.loss_mw
    return np.array(list(net.values()))[:, None]


def assert_accounts_add_up(result):
    summary, accounts = result.summary, result.settlement
    kept = summary["congestion_rent"] + summary["loss_surplus"]
    surplus = summary["producer_surplus"] + summary["consumer_surplus"]
    assert summary["welfare"] == near(summary["benefit"] - summary["cost"])
    assert summary["welfare"] == near(surplus + kept, 1e-3)
    assert accounts["surplus"].sum(skipna=False) == near(surplus, 1e-3)
    assert -accounts["payment"].sum(skipna=False) == near(kept, 1e-3)
    assert result.periods["welfare"].sum() == near(summary["welfare"], 1e-3)
