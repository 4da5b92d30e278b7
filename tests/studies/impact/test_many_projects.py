from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gridmarket as gm
from gridmarket.studies.impact import ranking
from tests.support.cases import Dice, commitment_case, demand, line, make, network_case, sell


def rating(branch, limit_mw, cost=0.0, name=None):
    stated = {"branches": {"branch": [branch], "limit_mw": limit_mw}, "annual_cost": cost}
    return {"name": name or f"{branch} at {limit_mw}", **stated}


def chain(*load_mw):
    """Cheap supply at a reaches the load at c over two lines of 50 MW in a row."""
    return make(
        branches=[line("a", "b", limit_mw=50), line("b", "c", limit_mw=50)],
        orders=[sell("cheap", 500, 10, "a"), sell("dear", 500, 30, "c")],
        loads=demand(*load_mw, bus="c"),
    )


def welfare(case, projects, **options):
    try:
        return gm.clear(case.with_changes(list(projects)), **options).summary["welfare"]
    except gm.InfeasibleError:
        return np.nan


def test_lines_in_a_row_are_complements():
    result = gm.impact(chain(80), projects=[rating("a-b", 90), rating("b-c", 90)])
    assert result.summary["welfare_gain"] == result.summary["gain_together"] == 600
    wanted = {"welfare_gain": 0, "welfare_gain_last_in": 600, "interaction": "complement"}
    assert result.projects[list(wanted)].to_dict("records") == [wanted] * 2


def test_a_line_and_a_plant_are_substitutes():
    plant = {"name": "plant", "orders": pd.DataFrame([sell("new", 20, 10, "c")])}
    case = chain(80).with_limit("a-b", None)
    table = gm.impact(case, projects=[plant, rating("b-c", 90)]).projects
    assert list(table["welfare_gain"]) == [600, 400]
    assert list(table["welfare_gain_last_in"]) == [200, 0]
    assert set(table["interaction"]) == {"substitute"}
    assert table["estimate"][0] == 40 * 20


def test_only_the_periods_that_a_rating_can_change_are_cleared():
    case = chain(10, 20, 80, 30, 40).with_limit("a-b", 500)
    projects = [rating("b-c", 60), rating("a-b", 600), rating("b-c", 70)]
    result = gm.impact(case, projects=projects)
    assert list(result.projects["welfare_gain"]) == [400, 200, 0]
    assert result.summary["periods_cleared"] == 5 + 5 + 1


def check_against_brute_force(case, projects, dice, **options):
    every = range(len(projects))
    sets = [own for size in range(len(every) + 1) for own in combinations(every, size)]
    found = {own: welfare(case, (projects[k] for k in own), **options) for own in sets}
    assume(not np.isnan(found[()]))
    scale = 8760 / (len(case.periods) * case.period_hours)
    most = np.nanmax(np.abs(np.array(list(found.values())) - found[()])) * scale
    for project in projects:
        project["annual_cost"] = most * dice.uniform(0.01, 0.4) + 1
    costs = {own: sum(projects[k]["annual_cost"] for k in own) for own in sets}
    budget = costs[sets[-1]] * dice.uniform(0.3, 1.1)
    result = gm.impact(case, projects=projects, budget=budget, **options)
    nets = [(found[own] - found[()]) * scale - costs[own] for own in sets if costs[own] <= budget]
    assert result.summary["search"] == "exact"
    assert result.summary["annual_net_benefit"] == pytest.approx(np.nanmax(nets), abs=1e-3 * scale)
    table = result.projects.set_index("project").loc[[project["name"] for project in projects]]
    alone = [found[k,] - found[()] for k in every]
    last = [found[sets[-1]] - found[tuple(j for j in every if j != k)] for k in every]
    assert list(table["welfare_gain"]) == pytest.approx(alone, abs=1e-3, nan_ok=True)
    assert list(table["welfare_gain_last_in"]) == pytest.approx(last, abs=1e-3, nan_ok=True)


@settings(max_examples=6)
@given(st.integers(0, 10_000))
def test_the_best_set_is_that_of_brute_force(seed):
    dice, case = Dice(seed), network_case(seed, periods=4, angles=False, islands=False)
    rated = case.branches[np.isfinite(case.branches["limit_mw"])]
    assume(len(rated))
    rows = [rated.iloc[dice.randrange(len(rated))] for _ in range(3)]
    projects = [
        rating(row["branch"], row["limit_mw"] * dice.choice([0.8, 1.2, 1.5, 3]), name=f"p{k}")
        for k, row in enumerate(rows)
    ]
    new = pd.DataFrame([line(*dice.sample(list(case.buses["bus"]), 2), 0.2, 40, branch="new")])
    projects.append({"name": "line", "branches": new})
    secure = {"contingencies": "n-1", "voll": 500}
    check_against_brute_force(case, projects, dice, **dice.choice([{}, secure]))


@pytest.mark.parametrize("options", [{}, {"contingencies": "n-1", "limit_penalty": 300}])
def test_reused_periods_give_what_whole_runs_give(options):
    case = gm.load("ieee57_year", start="2030-03-29", end="2030-03-29")
    limit_mw = case.branches.set_index("branch")["limit_mw"]
    names = gm.clear(case, **options).lines["branch"][:3]
    assert len(names) > 1
    projects = [rating(name, 1.3 * limit_mw[name], name=name) for name in names]
    result = gm.impact(case, projects=projects, **options)
    table, none, every = result.projects, *(welfare(case, p, **options) for p in ([], projects))
    for row in table.itertuples():
        own, rest = ([p for p in projects if (p["name"] == row.project) == k] for k in (1, 0))
        assert row.welfare_gain == pytest.approx(welfare(case, own, **options) - none, abs=0.01)
        last = every - welfare(case, rest, **options)
        assert row.welfare_gain_last_in == pytest.approx(last, abs=0.01)
    assert result.summary["periods_cleared"] < 24 * (2 + 2 * len(names))


@settings(max_examples=3)
@given(st.integers(0, 10_000))
def test_the_best_set_with_commitment(seed):
    case = commitment_case(seed, periods=3)
    projects = [rating(row.branch, row.limit_mw + 25) for row in case.branches.itertuples()]
    check_against_brute_force(case, projects, Dice(seed))


def test_a_search_says_so_and_swaps_its_way_out_of_greed(monkeypatch):
    """Both greedy orders take the plant that leaves no room for the two that are better."""
    monkeypatch.setattr(ranking, "MOST_SETS", 5)
    projects = [
        {"name": name, "orders": pd.DataFrame([sell(name, mw, 10, "c")]), "annual_cost": cost}
        for name, mw, cost in (("large", 10, 60), ("small", 2, 10), ("middle", 9, 50), ("x", 1, 9))
    ]
    summary = gm.impact(chain(200), projects=projects, budget=60).summary
    assert (summary["search"], summary["chosen"]) == ("local", ["small", "middle"])
    assert "a better set may exist" in " ".join(summary["findings"])


def test_a_project_that_cannot_clear_is_left_empty():
    projects = [rating("b-c", 90), {"name": "retire", "outages": {"name": ["dear"]}}]
    result = gm.impact(chain(100).with_limit("a-b", None), projects=projects)
    assert list(result.projects["status"]) == ["cleared", "infeasible"]
    assert np.isnan(result.projects["welfare_gain"][1])
    assert result.summary["chosen"] == ["b-c at 90"]
    assert "not-cleared" in result.summary["warning_codes"]


def test_nothing_may_be_worth_building():
    summary = gm.impact(chain(80), projects=[rating("a-b", 90, 5)], budget=10).summary
    assert (summary["chosen"], summary["welfare_gain"]) == ([], 0)


def two_lines(*limits_mw, **parts):
    lines = [line("A", "B", limit_mw=mw, branch=f"L{k}") for k, mw in enumerate(limits_mw)]
    return make(branches=lines, **parts)


def gains(case, projects, **options):
    table = gm.impact(case, projects=projects, **options).projects.set_index("project")
    return [table["welfare_gain"][project["name"]] for project in projects]


def test_a_lost_seller_is_made_up_by_sizes_over_the_whole_horizon():
    """Only period 2 is congested, but the wind's 900 MW of period 1 set its share there too."""
    orders = [sell("a", 300, 10, "A"), sell("wind", 900, 0, "A")]
    case = two_lines(
        100,
        105,
        orders=[*orders, sell("b", 100, 30, "B"), sell("p", 300, 90, "B")],
        series={"orders-quantity_mw": {"period": [1, 2], "wind": [900, 10]}},
        loads=demand(20, 300, bus="B"),
    )
    projects = [rating("L0", 110), rating("L1", 120)]
    before = welfare(case, [], contingencies=["b"])
    expected = [welfare(case, [own], contingencies=["b"]) - before for own in projects]
    assert gains(case, projects, contingencies=["b"]) == pytest.approx(expected)


def test_a_contingency_may_name_a_link_of_other_periods():
    case = two_lines(
        100,
        110,
        orders=[sell("a", 500, 10, "A"), sell("b", 500, 50, "B")],
        loads=demand(50, 400, bus="B"),
        links={"link": "K", "from_bus": "A", "to_bus": "B", "min_mw": 0, "max_mw": 30, "period": 1},
    )
    projects = [rating("L0", 150), rating("L1", 150)]
    assert gains(case, projects, contingencies=["K"]) == [20 * 40, 0]


def test_a_unit_with_orders_in_other_periods_keeps_its_fixed_cost():
    case = chain(10, 80).with_limit("a-b", None)
    early = {"orders": pd.DataFrame([sell("early", 5, 1, "c", period=1)])}
    case = case.with_changes(early | {"units": {"participant": "early", "no_load_cost_per_h": 70}})
    assert gains(case, [rating("b-c", 60), rating("b-c", 70)]) == [200, 400]


def test_a_later_project_may_undo_a_rating():
    back = {"name": "back", "branches": {"branch": ["a-b", "b-c"], "limit_mw": [50, 90]}}
    assert gm.impact(chain(80), projects=[rating("a-b", 90), back]).summary["gain_together"] == 0


@pytest.mark.parametrize("most_sets", [1, 256])
def test_a_choice_counts_penalties(most_sets, monkeypatch):
    """The line is 20 MW over. Retiring the diesel saves 20,000, and puts it 50 MW further over."""
    monkeypatch.setattr(ranking, "MOST_SETS", most_sets)
    orders = [sell("grid", 500, 10, "A"), sell("diesel", 50, 410, "B")]
    case = two_lines(100, orders=orders, loads=demand(170, bus="B"))
    retire = {"name": "retire", "outages": {"name": "diesel"}, "annual_cost": 1000}
    projects = [retire, rating("L0", 120, 1000, "widen")]
    result = gm.impact(case, projects=projects, budget=1000, limit_penalty=1000)
    assert result.summary["chosen"] == ["widen"]
    table = result.projects[["project", "welfare_gain", "penalty_saving"]]
    assert table.to_numpy().tolist() == [["widen", 0, 20_000], ["retire", 20_000, -50_000]]
    assert "Alone, widen gains most" in " ".join(result.summary["findings"])
