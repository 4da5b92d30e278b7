"""No study's answer depends on who clears its variants, or on whether it was stopped."""

import json

import pandas as pd
import pytest

import gridmarket as gm
from gridmarket.horizon import pools
from gridmarket.horizon.task_clearer import TaskClearer
from tests.support.cases import commitment_case


def wider(case):
    return [
        {"name": row.branch, "branches": {"branch": [row.branch], "limit_mw": row.limit_mw + 25}}
        for row in case.branches.itertuples()
    ]


def plain():
    return commitment_case(3, periods=3).with_limit("a-b", 1), {
        "without": "commitment",
        "limit_penalty": 300,
    }


def rolled():
    return commitment_case(3, periods=3), {"window": 2, "mip_gap": 0.3}


STUDIES = {
    "impact": lambda case: {"projects": wider(case)},
    "upgrades": lambda case: {"added_mw": 15},
    "sweep": lambda case: {"vary": "demand", "values": [0.9, 50]},
    "scenarios": lambda case: {"count": 2},
    "compare": lambda case: {"networks": "nodal"},
}


def assert_same(one, other):
    for name in one.tables:
        pd.testing.assert_frame_equal(one.tables[name], other.tables[name], check_exact=True)
    said = ({**run.summary, "resumed": 0} for run in (one, other))
    assert len({json.dumps(summary, default=str) for summary in said}) == 1


@pytest.fixture
def windows(monkeypatch):
    """Those that are cleared. Workers get their job packed as ever, and do it last first."""
    seen, clear = [], TaskClearer.clear

    def noting(self, window, *more, **keywords):
        outcome = clear(self, window, *more, **keywords)
        seen.append(window)
        return outcome

    def pool(job, backlog, *_):
        backlog.waiting.reverse()
        return pools.here(job.unpacked(), backlog)

    monkeypatch.setattr(TaskClearer, "clear", noting)
    monkeypatch.setattr(pools, "on_processes", pool)
    return seen


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("market", [plain, pytest.param(rolled, marks=pytest.mark.slow)])
def test_a_study_on_workers_stops_and_resumes_to_the_same_answer(study, market, windows, tmp_path):
    case, options = market()
    run, options = getattr(gm, study), options | STUDIES[study](case)
    alone, count = run(case, **options, workers=1), len(windows)

    def stop(*_):
        if len(windows) > count + (study != "compare"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(case, **options, workers=2, checkpoint=tmp_path, progress=stop)
    assert_same(run(case, **options, workers=2, checkpoint=tmp_path), alone)
    windows.clear()
    assert_same(run(case, **options, workers=1, checkpoint=tmp_path), alone)
    assert not windows


def test_a_checkpoint_does_not_take_one_project_for_another_of_its_name(tmp_path):
    def ranked(mw, **keywords):
        limits = {"a": mw, "b": 1}
        projects = [
            {"name": name, "branches": {"branch": ["1-3"], "limit_mw": limit_mw}}
            for name, limit_mw in limits.items()
        ]
        return gm.impact("three_bus", projects=projects, **keywords)

    first = ranked(20, checkpoint=tmp_path)
    second = ranked(40, checkpoint=tmp_path)
    assert not first.projects.equals(second.projects)
    assert_same(second, ranked(40))


def test_a_set_of_reused_periods_may_stand_beside_one_with_storage():
    """All the projects together take the store out, so only that set's periods stand alone."""
    case = commitment_case(3, periods=3, storage=True).with_limit("a-b", 1)
    projects = [wider(case)[0], {"name": "shut", "outages": {"name": case.storage["participant"]}}]
    projects = [project | {"annual_cost": 1} for project in projects]
    options = {"without": ["commitment", "ramping"], "limit_penalty": 300}
    ranked = gm.impact(case, projects=projects, budget=2, **options).summary
    before, after = (gm.clear(c, **options).summary for c in (case, case.with_changes(projects)))
    assert ranked["gain_together"] == pytest.approx(after["welfare"] - before["welfare"])
