import os
import subprocess
import sys

import pandas as pd
import pytest

import gridmarket as gm
from gridmarket.horizon import pools
from tests.support.long_runs import Tally, assert_identical, committed, stopping_at, triangle

pytestmark = pytest.mark.usefixtures("short_tasks")
HOURS = pd.date_range("2025-03-01", periods=12, freq="h")
ROLLED = {"window": 2, "lookahead": 2}
CABLE = {"link": "dc", "from_bus": "a", "to_bus": "c", "min_mw": -30, "max_mw": 30}


def burning():
    """Subsidised wind, which a two-way link would burn."""
    case = triangle(links=CABLE | {"two_way_loss_fraction": 0.05})
    return case.with_offer("wind", price=-30, quantity_mw=400)


RUNS = {
    "secure": (
        lambda: triangle(outages={"name": "ab", "start": HOURS[3], "end": HOURS[6]}),
        {"contingencies": "n-1", "limit_penalty": 30, "price_ranges": True},
    ),
    "losses": (lambda: triangle(4), {"losses": True}),
    "zonal": (triangle, {"network": "zonal"}),
    "flow-based": (triangle, {"network": "flow-based"}),
    "burning link": (burning, {}),
    "one-period commitment": (
        lambda: triangle(6, units={"participant": "gas", "committable": True, "min_mw": 50}),
        {},
    ),
    "groups": (lambda: committed(periods={"period": HOURS, "group": list("xxxxyyyyzzzz")}), {}),
    "stretches": (lambda: committed(8), ROLLED | {"stretch": 4, "plugins": [Tally()]}),
}


@pytest.mark.parametrize("name", RUNS)
def test_workers_and_checkpoints_change_nothing(name, backwards, cleared, tmp_path):
    case, options = RUNS[name][0](), RUNS[name][1]
    alone = gm.clear(case, **options)
    assert_identical(gm.clear(case, workers=2, checkpoint=tmp_path, **options), alone)
    cleared.clear()
    assert_identical(gm.clear(case, checkpoint=tmp_path, **options), alone)
    assert backwards and not cleared


def test_tasks_give_the_optimum_of_the_whole():
    case = triangle()
    assert gm.clear(case).summary["welfare"] == pytest.approx(gm.problem(case).solve())


def test_compare_shares_and_keeps_every_model(backwards, cleared, tmp_path):
    case = triangle()
    alone = gm.compare(case)
    assert_identical(gm.compare(case, workers=2, checkpoint=tmp_path), alone)
    cleared.clear()
    assert_identical(gm.compare(case, checkpoint=tmp_path), alone)
    assert len(backwards) >= 5 and not cleared
    for other in ({"movable": "sellers"}, {"networks": "nodal"}):
        with pytest.raises(gm.InputError, match="another command"):
            gm.compare(case, checkpoint=tmp_path, **other)


def test_the_first_fault_is_raised_whoever_finds_one_first(backwards):
    case = triangle()
    load = case.series["loads-demand_mw"]
    load.iloc[[5, 10]] = 9000
    with pytest.raises(gm.InfeasibleError, match="05:00") as error:
        gm.clear(case.replace(series={"loads-demand_mw": load}), workers=2)
    assert error.value.imbalances


def test_the_problem_is_written_from_a_finished_checkpoint(backwards, tmp_path):
    case, run = committed(4), ROLLED | {"checkpoint": tmp_path / "kept"}
    for name in ("first.lp", "again.lp"):
        gm.clear(case, write_problem=tmp_path / name, **run)
    assert (tmp_path / "first.lp").read_text() == (tmp_path / "again.lp").read_text()


def test_workers_tell_their_windows_before_a_stretch_is_done():
    shares, run = [], {"window": 2, "stretch": 6, "workers": 2}
    gm.clear(committed(storage=None), progress=lambda _, share: shares.append(share), **run)
    assert {round(12 * share) for share in shares} == set(range(0, 13, 2))
    assert shares == sorted(shares)


def test_a_dead_worker_is_replaced_while_streaming(tmp_path):
    parent, marker = os.getpid(), tmp_path / "died"

    class Dying(gm.Plugin):
        couples_periods = False

        def build(self, model):
            if os.getpid() != parent and model.span.start and not marker.exists():
                marker.touch()
                os._exit(1)

    one, two = (
        gm.clear(triangle(), plugins=[Dying()], workers=count, stream=tmp_path / str(count))
        for count in (1, 2)
    )
    assert marker.exists()
    assert_identical(one, two)


@pytest.mark.slow
def test_a_task_that_kills_every_worker_is_named():
    class Deadly(gm.Plugin):
        couples_periods = False

        def build(self, model):
            if model.span.start == 4:
                os._exit(1)

    with pytest.raises(gm.SolverError, match="from period 2025-03-01 04:00"):
        gm.clear(triangle(), plugins=[Deadly()], workers=2)


def test_a_cluster_agrees_and_its_work_is_kept(tmp_path, cleared):
    distributed = pytest.importorskip("distributed")
    case, run = committed(8), ROLLED | {"stretch": 4}
    alone = gm.clear(case, **run)
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        cleared.clear()
        assert_identical(gm.clear(case, scheduler=cluster, checkpoint=tmp_path, **run), alone)
    next(tmp_path.glob("periods-000007-*")).unlink()
    assert_identical(gm.clear(case, checkpoint=tmp_path, **run), alone)
    assert cleared == [range(6, 8)]


def test_few_batches_overtake_a_slow_one():
    backlog = pools.Backlog(range(99), lambda _: None, "task", str, ordered=True)
    slow, overtaken = backlog.take(4), 0
    while backlog.ready(4):
        overtaken += len(backlog.finished(backlog.take(4), 9.0))
    assert overtaken == 4
    backlog.finished(slow, 9.0)
    assert backlog.ready(4)


@pytest.mark.parametrize("options", [ROLLED, ROLLED | {"plugins": [Tally()], "network": "zonal"}])
def test_a_rolling_run_goes_on_from_its_last_window(options, tmp_path, cleared):
    case = committed(
        energy_limits={"participant": "coal", "start": HOURS[0], "end": HOURS[-1], "max_mwh": 900}
    )
    whole = gm.clear(case, **options)
    with pytest.raises(KeyboardInterrupt):
        gm.clear(case, checkpoint=tmp_path, progress=stopping_at(0.5), **options)
    cleared.clear()
    assert_identical(gm.clear(case, checkpoint=tmp_path, **options), whole)
    assert cleared == [range(k, k + 2) for k in (6, 8, 10)]


def test_a_damaged_window_is_cleared_again(tmp_path):
    case, run = committed(6), ROLLED | {"checkpoint": tmp_path}
    whole, piece = gm.clear(case, **run), sorted(tmp_path.glob("*.npz"))[1]
    piece.write_bytes(piece.read_bytes()[:-200])
    with pytest.warns(gm.GridmarketWarning) as raised:
        assert_identical(gm.clear(case, **run), whole)
    assert "checkpoint-damaged" in [warning.message.code for warning in raised]


SCRIPT = """
import os, signal, sys
from gridmarket.cli import main, progress
signal.signal(signal.SIGINT, signal.default_int_handler)
def press(self, text, share=None):
    if (share or 0) >= 0.5:
        os.kill(os.getpid(), signal.{})
progress.Progress.__call__ = press
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("name", "code", "more"), [("SIGKILL", -9, []), ("SIGINT", 130, ["--workers", "2"])]
)
def test_the_same_command_goes_on_after_a_kill(name, code, more, tmp_path, monkeypatch, cleared):
    from gridmarket.cli import main

    monkeypatch.chdir(tmp_path)
    gm.save(committed(), "case")
    line = ["clear", "case", "--window", "2", "--stretch", "4", "--stream"]
    kept = [*line, "out", "--checkpoint", "kept"]
    ended = subprocess.run([sys.executable, "-c", SCRIPT.format(name), *kept, *more], timeout=200)
    assert ended.returncode == code and not os.path.exists("out")
    assert main(kept) == 0
    resumed = len(cleared)
    assert main([*line, "whole"]) == 0
    assert resumed < len(cleared) - resumed
    assert_identical(gm.open_result("out"), gm.open_result("whole"))


def test_another_run_is_refused(tmp_path):
    case, listed = triangle(2), tmp_path / "monitored.csv"
    listed.write_text("branch\nac\n")
    same = {"checkpoint": tmp_path / "kept", "contingencies": listed, "limit_penalty": 500}
    gm.clear(case, **same)
    wind = case.series["availability-factor"] * 0.999
    for other, changes, cause in (
        (case.replace(series={"availability-factor": wind}), {}, "another case"),
        (case.replace(branches=case.branches.assign(circuits=2)), {}, "another case"),
        (case.replace(fuels={"fuel": "lng", "price": 3}), {}, "another case"),
        (case.replace(reserves={"product": ["x", "y"], "requirement_mw": 0}), {}, "another case"),
        (case.replace(carbon_price=5), {}, "another case"),
        (case, {"monitored": listed}, "another case"),
        (case, {"penalty_rule": "worst"}, "other options"),
        (case, {"stream": tmp_path / "kept" / "out"}, "overlap"),
        (case, {"workers": 0}, "whole number"),
        (case, {"workers": 2, "scheduler": "x"}, "not both"),
    ):
        with pytest.raises(gm.InputError, match=cause):
            gm.clear(other, **same | changes)
    with pytest.raises(gm.InputError, match="another command"):
        gm.scenarios(case, **same)
    listed.write_text("branch\nab\n")
    with pytest.raises(gm.InputError, match="other options"):
        gm.clear(case, **same)


def test_the_same_run_is_recognised_after_its_plug_in_was_built(tmp_path, cleared):
    class Noting(gm.Plugin):
        def build(self, model):
            self.model = model

    run = {"plugins": [Noting()], "checkpoint": tmp_path}
    for penalty in (500, 500.0):
        gm.clear(triangle(2), limit_penalty=penalty, **run)
    assert cleared == [range(2)]


def test_a_refused_option_leaves_no_checkpoint(tmp_path):
    with pytest.raises(gm.InputError, match="must be a bus"):
        gm.clear(triangle(2), reference="z", checkpoint=tmp_path / "kept")
    assert not list(tmp_path.iterdir())
