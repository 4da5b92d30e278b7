import os
import signal
import socket
import threading

import pytest

import gridmarket as gm
from gridmarket.horizon import pools

RUN = {"count": 60, "seed": 3, "outage_rate": 0.03}


@pytest.fixture(scope="module")
def alone():
    return gm.scenarios("ieee57_congested", workers=1, **RUN)


def dying(marker):
    """A plug-in that changes nothing, and kills the first worker to build it."""
    parent = os.getpid()

    class Dying(gm.Plugin):
        def build(self, model):
            if os.getpid() != parent and not marker.exists():
                marker.touch()
                os._exit(1)

    return Dying()


def test_processes_agree_to_the_last_digit(alone, assert_same):
    shares = []
    shared = gm.scenarios(
        "ieee57_congested", workers=2, progress=lambda _, share: shares.append(share), **RUN
    )
    assert 0 < alone.summary["infeasible"] < 60
    assert_same(shared, alone)
    assert shares == sorted(shares) and (shares[0], shares[-1]) == (0, 1)


@pytest.mark.slow
def test_a_dead_local_worker_is_replaced(corridor, tmp_path, assert_same):
    run = {"count": 8, "plugins": [dying(tmp_path / "died")]}
    assert_same(gm.scenarios(corridor, workers=2, **run), gm.scenarios(corridor, workers=1, **run))
    assert (tmp_path / "died").exists()


def local_cluster(distributed, workers=2, **more):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **more,
    )


def test_a_cluster_agrees_though_a_worker_is_killed(alone, assert_same):
    distributed = pytest.importorskip("distributed")
    with (
        local_cluster(distributed) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        killed = []

        def kill(_, share):
            if share > 0.1 and not killed:
                # The one that holds the case, which must then be sent again.
                holders = [at for key, at in client.who_has().items() if key.startswith("bytes")]
                os.kill(
                    client.run(os.getpid)[holders[0][0]], getattr(signal, "SIGKILL", signal.SIGTERM)
                )
                killed.append(share)

        address = cluster.scheduler_address
        assert_same(
            gm.scenarios("ieee57_congested", scheduler=address, progress=kill, **RUN), alone
        )
        assert killed[0] < 1
        few = gm.scenarios("ieee57_congested", scheduler=client, **RUN | {"count": 4})
        assert few.scenarios.equals(alone.scenarios[:4])
        assert client.status == "running"


def test_a_cluster_with_no_workers_says_what_it_waits_for(corridor):
    distributed = pytest.importorskip("distributed")
    with local_cluster(distributed, 0, processes=False, protocol="tcp://") as cluster:

        def start_one(text, _):
            if "Waiting for a Dask worker" in text:
                cluster.scale(1)

        rescue = threading.Timer(30, cluster.scale, [1])
        rescue.start()
        with pytest.warns(gm.GridmarketWarning) as raised:
            result = gm.scenarios(corridor, count=2, scheduler=cluster, progress=start_one)
        assert rescue.is_alive(), "the progress line said nothing"
        rescue.cancel()
        (said,) = (w.message for w in raised if getattr(w.message, "code", "") == "cluster-empty")
        assert f"dask worker {cluster.scheduler_address}" in str(said)
    assert result.summary["cleared"] == 2


def test_a_silent_scheduler_is_named(corridor, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(gm.InputError, match="No Dask scheduler answers at"):
            gm.scenarios(corridor, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


def deadly():
    """A plug-in that kills any worker on which the gas plant is out."""
    parent = os.getpid()

    class Deadly(gm.Plugin):
        def build(self, model):
            if "gas" not in set(model.case.orders["participant"]):
                assert os.getpid() != parent
                os._exit(1)

    return Deadly()


DEADLY = {"scenario": ["calm", "no gas", "no wind"], "outage": [None, "gas", "wind"]}


def assert_named(result):
    assert list(result.scenarios["status"]) == ["optimal", "failed", "optimal"]
    (warning,) = (text for text in result.warnings if text.code == "scenarios-failed")
    assert "no gas" in warning and "kills the worker" in warning


def test_a_scenario_that_always_kills_its_worker_is_named(corridor):
    assert_named(gm.scenarios(corridor, table=DEADLY, plugins=[deadly()], workers=2))


@pytest.mark.slow
def test_it_is_kept_out_of_this_process_when_it_alone_is_left(corridor, tmp_path):
    run = {"table": DEADLY, "plugins": [deadly()], "workers": 2, "checkpoint": tmp_path}
    gm.scenarios(corridor, **run)
    assert_named(gm.scenarios(corridor, **run))


@pytest.mark.slow
def test_workers_that_keep_dying_end_the_run(corridor):
    table = {"scenario": list("abcdef"), "outage": "gas"}
    with pytest.raises(gm.SolverError, match="in scenario a, b, c, d,"):
        gm.scenarios(corridor, table=table, plugins=[deadly()], workers=2)


@pytest.mark.slow
def test_it_is_named_on_a_cluster_too(corridor):
    distributed = pytest.importorskip("distributed")
    with local_cluster(distributed) as cluster:
        assert_named(gm.scenarios(corridor, table=DEADLY, plugins=[deadly()], scheduler=cluster))
