"""The penalty rules, monitored branches and the table of overloads, against plain programs."""

import numpy as np
import pytest
from scipy.optimize import linprog

import gridmarket as gm
from tests.support import physics
from tests.support.cases import demand, line, make, sell
from tests.support.checks import near

PENALTY = 25.0


def weak_grid(seed):
    """Five buses in a ring with two chords, a link, and lines too weak for two periods' load."""
    dice, buses = np.random.default_rng(seed), list("abcde")
    ends = [*zip(buses, np.roll(buses, -1), strict=True), ("a", "c"), ("b", "d")]
    return make(
        buses=[{"bus": bus, "zone": zone} for bus, zone in zip(buses, "NNSSS", strict=True)],
        branches=[
            line(a, str(b), dice.uniform(0.05, 0.3), dice.uniform(15, 70), branch=a + b)
            for a, b in ends
        ],
        links=[{"link": "dc", "from_bus": "a", "to_bus": "d", "min_mw": -5, "max_mw": 10}],
        orders=[
            sell(f"G{bus}", mw, dice.uniform(10, 90), bus)
            for bus, mw in zip("abce", (200, 90, 40, 30), strict=True)
        ],
        loads=[
            {"bus": bus, "period": period, "demand_mw": dice.uniform(20, 90)}
            for bus in "cde"
            for period in (1, 2)
        ],
    )


class Plain:
    """One period as a dense program, with a whole power flow for every outage."""

    def __init__(self, case, period, monitored=None):
        buses, orders = list(case.buses["bus"]), case.orders
        loads = case.loads[case.loads["period"] == period]
        at = np.eye(len(buses))
        injects = np.column_stack([*(at[buses.index(bus)] for bus in orders["bus"]), at[3] - at[0]])
        load_mw = at[:, [buses.index(bus) for bus in loads["bus"]]] @ loads["demand_mw"].to_numpy()
        self.price, self.balance = [*orders["price"], 0], (injects.sum(axis=0), load_mw.sum())
        self.bounds = [*((0, mw) for mw in orders["quantity_mw"]), (-5, 10)]
        self.rows = {}
        for out in [(), *physics.single_outages(case)]:
            factors = physics.power_flow(case, at - at.mean(axis=0), out)
            moved = physics.affected(case, out) if out else set(case.branches["branch"])
            for row, branch in zip(factors, case.branches.itertuples(), strict=True):
                if branch.branch in moved - set(out) and branch.branch in (monitored or moved):
                    sides = [
                        (s * row @ injects, branch.limit_mw + s * row @ load_mw) for s in (1, -1)
                    ]
                    self.rows[branch.branch, "".join(out)] = sides

    def least(self, price, penalty, keys, *, worst=False):
        slacks = list(dict.fromkeys(key[0] if worst else key for key in keys))
        own = np.eye(len(slacks))
        rows = [
            (np.append(row, -own[slacks.index(key[0] if worst else key)]), bound)
            for key in keys
            for row, bound in self.rows[key]
        ]
        return linprog(
            [*price, *[penalty] * len(slacks)],
            *map(np.array, zip(*rows, strict=True)),
            [np.append(self.balance[0], 0 * own[0])],
            [self.balance[1]],
            [*self.bounds, *[(0, None)] * len(slacks)],
        ).fun


def least_cost(case, rule, monitored=None):
    programs = (Plain(case, period, monitored) for period in (1, 2))
    return sum(p.least(p.price, PENALTY, p.rows, worst=rule == "worst") for p in programs)


def paid(summary):
    return summary["cost"] + summary["penalty_cost"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("monitored", [None, ["ab", "cd", "de"]])
@pytest.mark.parametrize("rule", ["each", "worst"])
def test_the_rules_equal_a_plain_program(rule, monitored, seed):
    case = weak_grid(seed)
    options = {
        "contingencies": "n-1",
        "limit_penalty": PENALTY,
        "form": ("ptdf", "angle")[seed % 2],
    }
    result = gm.clear(case, penalty_rule=rule, monitored=monitored, **options)
    assert paid(result.summary) == near(least_cost(case, rule, monitored))
    assert result.overloads["overload_mwh"].sum() == near(result.summary["overload_mwh"])
    assert set(result.overloads["constraint"]) <= set(monitored or case.branches["branch"])


def test_a_price_under_the_worst_rule_is_a_difference_of_cost():
    case = weak_grid(0)
    result = gm.clear(case, contingencies="n-1", limit_penalty=PENALTY, penalty_rule="worst")
    more = case.loads
    more.loc[(more["bus"] == "d") & (more["period"] == 1), "demand_mw"] += 0.01
    rise = least_cost(case.replace(loads=more), "worst") - least_cost(case, "worst")
    assert result.lookup("prices", bus="d", period=1)["price"].item() == near(rise / 0.01, 1e-3)


def test_compare_and_scenarios_keep_the_rule_and_the_list(tmp_path):
    case, listed = weak_grid(1), ["ab", "cd", "de"]
    (tmp_path / "list.csv").write_text("branch\n" + "\n".join(listed))
    options = {"contingencies": "n-1", "limit_penalty": PENALTY, "penalty_rule": "worst"}
    options["monitored"] = tmp_path / "list.csv"
    expected, compared = least_cost(case, "worst", listed), gm.compare(case, **options)
    assert paid(compared.summary) == near(expected)
    assert list(compared.models["welfare_after_redispatch"]) == near(
        [-compared.summary["cost"]] * 4
    )
    assert len(compared.overloads)
    table = {"scenario": ["as it is", "high"], "load_scale": [1, 1.1]}
    rows = gm.scenarios(case, table=table, workers=1, **options).scenarios
    high = least_cost(case.with_load_scale(1.1), "worst", listed)
    assert list(rows["cost"] + PENALTY * rows["overload_mwh"]) == near([expected, high])


@pytest.mark.parametrize("seed", range(3))
def test_an_unavoidable_overload_is_the_least_that_any_dispatch_leaves(seed, tmp_path):
    case = weak_grid(seed)
    stream = tmp_path / "out" if seed else None
    result = gm.clear(case, contingencies="n-1", limit_penalty=PENALTY, stream=stream)
    table, programs = result.overloads, [Plain(case, period) for period in (1, 2)]
    for row in table.itertuples():
        least_mw = np.array([p.least([0] * 5, 1, [row[1:3]]) for p in programs])
        assert (row.unavoidable_mwh, row.unavoidable_hours) == near(
            (least_mw.sum(), (least_mw > 1e-4).sum())
        )
    assert set(table["unavoidable"]) == {True, False}
    assert "overloads" in next(text for text in result.warnings if text.code == "overload")


STORE = {"participant": "bat", "bus": "b", "power_mw": 7, "energy_mwh": 9, "discharge_price": 99}
BLOCK = {"block": "k", "bus": "b", "side": "sell", "quantity_mw": 12, "price": 99, "period": 1}


@pytest.mark.parametrize(
    ("parts", "options", "row"),
    [
        ({}, {}, ("", 40, 30)),
        ({"availability": {"participant": "dear", "factor": 0.5}}, {}, ("", 40, 35)),
        ({"storage": STORE}, {}, ("", 40, 23)),
        ({"blocks": BLOCK}, {}, ("", 40, 18)),
        ({"periods": {"period": [1], "hours": 2, "weight": 3}}, {}, ("", 240, 180)),
        ({"voll": 500}, {}, ("", 40, 0)),
        (
            {"units": {"participant": "dear", "min_mw": 4}},
            {"contingencies": ["dear"]},
            ("dear", 40, 40),
        ),
    ],
)
def test_all_that_can_move_counts(parts, options, row):
    """100 MW of load and 10 of its own supply, behind a 60 MW line."""
    orders = [sell("cheap", 200, 10, "a"), sell("dear", 10, 90, "b")]
    case = make(branches=[line("a", "b", 0.1, 60)], orders=orders, loads=demand(100, bus="b"))
    worst = gm.clear(case.replace(**parts), limit_penalty=5, **options).overloads.iloc[0]
    assert worst["outage"] == row[0]
    assert (worst["overload_mwh"], worst["unavoidable_mwh"]) == near(row[1:])


def test_a_phase_shifter_and_a_flow_based_domain_count():
    orders, loads = [sell("G", 200, 10, "a")], demand(100, bus="b")
    shifter = line("a", "b", 0.1, 500, branch="pst", shift_min_deg=-1, shift_max_deg=1)
    case = make(branches=[line("a", "b", 0.1, 30), shifter], orders=orders, loads=loads)
    row = gm.clear(case, limit_penalty=5).overloads.iloc[0]
    assert row["unavoidable_mwh"] == near(20 - 100 * np.radians(1) / 0.2)
    domain = {"branch": "cut", "zone": ["A", "B"], "ptdf": [0.5, 0], "ram_mw": 30}
    zones = {"bus": ["a", "b"], "zone": ["A", "B"]}
    orders.append(sell("dear", 10, 90, "b"))
    case = make(orders=orders, loads=loads).replace(buses=zones, domain=domain)
    row = gm.clear(case, network="flow-based", limit_penalty=5).overloads.iloc[0]
    assert (row["overload_mwh"], row["unavoidable_mwh"]) == near((20, 15))


def test_the_table_is_empty_where_nothing_is_overloaded():
    table = gm.clear("three_bus", limit_penalty=1e4).overloads
    assert not len(table) and "unavoidable" in table
