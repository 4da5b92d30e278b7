"""A user's plug-in that declares itself gets all that a built-in one gets."""

from itertools import product

import numpy as np
import pytest

import gridmarket as gm
from gridmarket.horizon.options import Options
from gridmarket.horizon.task_clearer import TaskClearer
from gridmarket.horizon.ties import cut_to, ties_of
from tests.support.cases import demand, line, make, sell
from tests.support.checks import near
from tests.support.pumped_hydro import PumpedHydro

DAYS = [[20, 30, 140, 150], [40, 20, 90, 160], [30, 150, 20, 145]]
PLUGINS = {"plugins": [PumpedHydro("b", 20, 40)]}
ROLLED = {"window": 1, "lookahead": 3}


def valley(limit_mw=100):
    return make(
        orders=[sell("far", 500, 10, "a"), sell("near", 500, 70, "b")],
        branches=[line("a", "b", 0.1, limit_mw)],
        loads=demand(*np.ravel(DAYS), bus="b"),
        periods=[{"period": t + 1, "group": f"day {t // 4}"} for t in range(12)],
    )


def least_cost(limit_mw=100):
    """By trying every pattern of pumping, with the water in steps of 4 MWh."""

    def of_day(day):
        for moves in product([-20, 0, 4, 8, 12, 16, 20], repeat=4):
            level_mwh = 20 - np.cumsum([mw * (0.8 if mw < 0 else 1) for mw in moves])
            if level_mwh.min() >= 0 and level_mwh.max() <= 40:
                mw = np.array(day) - moves
                yield 10 * mw.sum() + 60 * (mw - limit_mw).clip(0).sum()

    return sum(min(of_day(day)) for day in DAYS)


@pytest.mark.parametrize("how", [{}, ROLLED, ROLLED | {"workers": 2}])
def test_it_clears_whole_and_rolls_on_two_workers_to_the_same_cost(how):
    summary = gm.clear(valley(), **PLUGINS, **how).summary
    assert summary["cost"] == near(least_cost())
    assert summary["unproved"] == ["dam"] and "workers-unused" not in summary["warning_codes"]


def test_it_resumes_from_a_checkpoint(tmp_path, monkeypatch):
    honest, cleared = TaskClearer.clear, []

    def until_the_sixth(clearer, window, **how):
        cleared.append(window.kept.start)
        if len(cleared) == 6:
            raise KeyboardInterrupt
        return honest(clearer, window, **how)

    def counted(clearer, window, **how):
        coarse = len(window.kept) > 1
        return (honest if coarse else until_the_sixth)(clearer, window, **how)

    monkeypatch.setattr(TaskClearer, "clear", counted)
    with pytest.raises(KeyboardInterrupt):
        gm.clear(valley(), **PLUGINS, **ROLLED, checkpoint=tmp_path)
    result = gm.clear(valley(), **PLUGINS, **ROLLED, checkpoint=tmp_path)
    assert cleared == [*range(6), *range(5, 12)]
    assert result.summary["cost"] == near(least_cost())


@pytest.mark.parametrize("how", [{}, ROLLED])
def test_impact_ranks_projects_beside_it(how):
    ratings_mw = [108, 124]
    projects = [
        {"name": f"{mw}", "branches": {"branch": ["a-b"], "limit_mw": mw}} for mw in ratings_mw
    ]
    table = gm.impact(valley(), projects=projects, **PLUGINS, **how).projects.set_index("project")
    for mw in ratings_mw:
        assert table["welfare_gain"][f"{mw}"] == near(least_cost() - least_cost(mw))


def test_a_coarse_pass_tells_it_to_pump_for_hours_that_a_window_cannot_see():
    blind = PumpedHydro("b", 20, 40)
    blind.plans_ahead = False
    costs = [
        gm.clear(valley(), plugins=p, window=1).summary["cost"]
        for p in (PLUGINS["plugins"], [blind])
    ]
    assert least_cost() - 1e-6 <= costs[0] < costs[1] - 1000


def test_a_stretch_starts_from_its_target():
    result = gm.clear(valley(), **PLUGINS, **ROLLED, stretch=2, warm_up=0)
    assert result.summary["cost"] == pytest.approx(least_cost(), rel=0.05)


def test_explain_holds_its_decisions():
    assert gm.explain(valley(), bus="b", period=4, **PLUGINS).summary["price"] == near(70)


class Cap(gm.Plugin):
    couples_periods = False

    def build(self, model):
        model.limit("cap", model.output_mw(["far"]) <= 90)


@pytest.mark.parametrize(("declared", "count"), [(False, 12), (True, 2)])
def test_a_study_leaves_periods_out_only_if_it_says_so(declared, count):
    cap = Cap()
    cap.skips_periods = declared
    assert len(cut_to(valley(), [3, 4], Options(plugins=[cap])).periods) == count


@pytest.mark.parametrize(
    ("plugins", "parts", "lengths"),
    [
        ([Cap()], {}, [1] * 12),
        (PLUGINS["plugins"], {}, [4] * 3),
        ([gm.Plugin()], {}, [12]),
        (
            [],
            {"energy_limits": {"participant": ["far"], "start": 1, "end": 3, "max_mwh": 9}},
            [4] * 3,
        ),
        ([], {"energy_limits": {"participant": ["far"], "start": 4, "end": 5, "max_mwh": 9}}, [12]),
    ],
)
def test_what_is_tied_decides_what_is_cleared_apart(plugins, parts, lengths):
    ties = ties_of(valley().replace(**parts), Options(plugins=plugins))
    assert [len(part) for part in ties.parts] == lengths


def test_one_that_does_not_apply_is_left_out():
    class Idle(gm.Plugin):
        def applies_to(self, case):
            return False

    assert (
        gm.clear(valley(), plugins=[Idle()]).summary["cost"] == gm.clear(valley()).summary["cost"]
    )
