"""Messages name a line and a period as the screens do, and say what an edit really did."""

from pathlib import Path

import pytest

import gridmarket as gm
from tests.support.checks import near

HOURS = ["2030-07-16 18:00", "2030-07-16 19:00"]


def write(folder, **files):
    Path(folder).mkdir()
    for name, text in files.items():
        Path(folder, f"{name.replace('__', '-')}.csv").write_text(text)


@pytest.fixture
def numbered(run):
    """Two circuits of 60 MW from a to b, and a spur to c, which draws 50 and then 100 MW."""
    write(
        "grid",
        branches="branch,from_bus,to_bus,x_pu,limit_mw\n1,a,b,0.1,60\n2,a,b,0.1,60\n3,b,c,0.1,\n",
        orders="participant,bus,side,quantity_mw,price\nG,a,sell,300,10\n",
        loads="bus,demand_mw\nc,100\n",
        load_profile=f"Timestamp,Scale\n{HOURS[0]},0.5\n{HOURS[1]},1\n",
    )


def test_an_edit_names_its_line_by_its_buses(run, numbered):
    told = run("info grid --outage 2 --limit b-c=200 --limit 1=none").err
    assert "sets the limit of b-c (branch 3) to 200 MW" in told
    assert "removes the limit of a-b (branch 1); takes out a-b (branch 2)." in told
    write("works", outages=f"name,start,end\nc-b,{HOURS[0]},{HOURS[0]}\n")
    assert "plans outages of b-c (branch 3)." in run("info grid --changes works").err


def test_an_infeasible_case_names_each_limit_once(run, numbered):
    told = run("clear grid --contingencies n-1 --add-load c=20", 3).err
    assert f"Short, 60 MW in the worst period: bus c by 60 MW in period {HOURS[1]}, " in told
    assert "60 MW) after the outage of a-b (branch " in told and ":00:00" not in told
    told = run("clear grid --outage 2 --add-load c=20", 3).err
    assert f"responsible: a-b (branch 1, 60 MW) in period {HOURS[0]} and 1 later." in told


def test_islanding_outages_are_named_by_their_buses(run, numbered):
    told = run("clear grid --contingencies n-1 --limit-penalty 100").err
    assert "so they are left out: b-c (branch 3)." in told


def test_headroom_gives_periods_to_the_minute(run, numbered):
    said = run("headroom grid --buses c --direction load").words
    assert "20.0 MW of new load" in said and f"in period {HOURS[1]}" in said
    assert ":00:00" not in said


def test_added_demand_says_when_the_profile_scales_it(run, numbered):
    shape = f"period,b\n{HOURS[0]},10\n{HOURS[1]},10\n"
    write("scaled", loads__demand_mw=shape)
    write("flat", loads__demand_mw=shape, loads="bus,demand_mw,flat\nb,0,true\n")
    for project, added_mwh in (("scaled", 15), ("flat", 20)):
        done = run(f"clear grid --changes {project} --json")
        assert done.json["volume_mwh"] == near(150 + added_mwh)
        assert ("times the case's load profile" in done.out) == (project == "scaled")


def test_a_project_that_adds_the_hours_is_told_briefly_and_is_no_project_to_value(run):
    write("hours", load_profile=f"period,scale\n{HOURS[0]},0.5\n{HOURS[1]},1\n")
    note = gm.load("pjm_five_bus").with_changes("hours").notes[-1]
    assert f"load_profile: 2 periods from {HOURS[0]} to {HOURS[1]}." in note
    assert "convert --changes" in run("impact pjm_five_bus --changes hours", 2).err
    assert "has one period" in run("clear pjm_five_bus --end 2030-07-16", 2).err


def test_voll_may_apply_to_demand_that_only_the_change_brings(run):
    before = run("clear three_bus --json").json["welfare"]
    after = run("clear three_bus --voll 5000 --add-load 3=2000 --json").json["welfare"]
    run("convert three_bus loaded --add-load 3=2000")
    for change in ("--add-load 3=2000", "loaded"):
        gain = run(f"impact three_bus {change} --voll 5000 --json").json["welfare_gain"]
        assert gain == near(after - before)
    assert "none before or after" in run("impact three_bus --voll 5000 --limit 1-3=250", 2).err
