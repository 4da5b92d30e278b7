import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import gridmarket as gm
from gridmarket.studies.driver.worker import Worker

RUN = {"count": 30, "outage_rate": 0.1, "workers": 1}


@pytest.fixture
def cleared(monkeypatch):
    """The positions that this process clears."""
    seen, attempt = [], Worker.attempt

    def noting(self, request, sharing):
        seen.append(int(request.variant.label) - 1)
        return attempt(self, request, sharing)

    monkeypatch.setattr(Worker, "attempt", noting)
    return seen


def test_an_interrupted_run_repeats_and_loses_nothing(corridor, tmp_path, cleared, assert_same):
    def interrupt(_, share):
        if share > 0.1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gm.scenarios(corridor, checkpoint=tmp_path, progress=interrupt, **RUN)
    before = len(cleared)
    resumed = gm.scenarios(corridor, checkpoint=tmp_path, **RUN)
    assert 3 < before == resumed.summary["resumed"] < 30
    assert cleared == list(range(30))
    assert resumed.summary["infeasible"]
    assert_same(resumed, gm.scenarios(corridor, **RUN))


def test_a_killed_script_resumes_and_leaves_no_worker(corridor, tmp_path, cleared, assert_same):
    psutil = pytest.importorskip("psutil")
    gm.save(corridor, tmp_path / "case")
    # No `if __name__` guard: the workers must not run this script again.
    (tmp_path / "run.py").write_text(
        "import time\nimport gridmarket as gm\n"
        "def wait(text, share):\n"
        "    if share > 0.1:\n"
        "        print(round(share * 30), flush=True)\n"
        "        time.sleep(600)\n"
        "gm.scenarios('case', count=30, outage_rate=0.1, workers=2, checkpoint='kept', "
        "progress=wait)\n"
    )
    with subprocess.Popen([sys.executable, "run.py"], cwd=tmp_path, stdout=subprocess.PIPE) as run:
        try:
            finished = int(run.stdout.readline())
            workers = psutil.Process(run.pid).children()
        finally:
            run.kill()
    resumed = gm.scenarios(tmp_path / "case", checkpoint=tmp_path / "kept", **RUN)
    assert resumed.summary["resumed"] == finished == 30 - len(cleared)
    assert_same(resumed, gm.scenarios(corridor, **RUN))

    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 60
    while any(map(alive, workers)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert len(workers) >= 2 and not any(map(alive, workers))


def test_a_damaged_batch_is_redone_and_a_run_can_grow(corridor, tmp_path, cleared, assert_same):
    gm.scenarios(corridor, count=3, checkpoint=tmp_path)
    first = min(tmp_path.glob("*.npz"), key=lambda path: path.stat().st_size)
    first.write_bytes(first.read_bytes()[:100])
    grown = gm.scenarios(corridor, count=5, checkpoint=tmp_path)
    assert cleared == [0, 1, 2, 0, 3, 4]
    assert first.name in grown.warnings[0]
    assert not gm.scenarios(corridor, count=5, checkpoint=tmp_path).warnings
    assert_same(grown, gm.scenarios(corridor, count=5))


def test_a_batch_with_other_figures_is_redone(corridor, tmp_path, assert_same):
    whole = gm.scenarios(corridor, count=1, checkpoint=tmp_path)
    (batch,) = tmp_path.glob("*.npz")
    with np.load(batch) as archive:
        arrays = dict(archive)
    np.savez(batch, **arrays | {"a0": arrays["a0"] + 1})
    again = gm.scenarios(corridor, count=1, checkpoint=tmp_path)
    assert again.summary["warning_codes"] == ["checkpoint-damaged"]
    assert_same(again, whole)


def test_a_second_run_is_kept_out_until_the_first_has_ended(corridor, tmp_path):
    def rival(*_):
        with pytest.raises(gm.InputError, match="Another run is using"):
            gm.scenarios(corridor, count=2, checkpoint=tmp_path)

    gm.scenarios(corridor, count=1, checkpoint=tmp_path, progress=rival)
    assert gm.scenarios(corridor, count=2, checkpoint=tmp_path).summary["resumed"] == 1


class Idle(gm.Plugin):
    def __init__(self, level):
        self.level = level

    def build(self, model):
        self.model = model


def test_another_run_is_refused(corridor, tmp_path):
    outages, folder = tmp_path / "outages.csv", tmp_path / "kept"
    outages.write_text("branch\na\n")
    same = {"count": 1, "checkpoint": folder, "contingencies": outages, "plugins": [Idle(1)]}
    gm.scenarios(corridor, **same)
    assert gm.scenarios(corridor, **same, network="nodal").summary["resumed"] == 1
    for case, changes, cause in (
        (corridor.with_limit("a", 50.000001), {}, "another case"),
        (corridor, {"voll": 999}, "another case"),
        (corridor, {"limit_penalty": 999}, "other options"),
        (corridor, {"plugins": [Idle(2)]}, "other options"),
        (corridor, {"seed": 1}, "other scenarios"),
        (corridor, {"checkpoint": tmp_path}, "is no checkpoint"),
        (corridor, {"checkpoint": outages}, "is a file"),
    ):
        with pytest.raises(gm.InputError, match=cause):
            gm.scenarios(case, **same | changes)
    outages.write_text("branch\nb\n")
    with pytest.raises(gm.InputError, match="other options"):
        gm.scenarios(corridor, **same)
    (folder / "checkpoint.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(gm.InputError, match="another format"):
        gm.scenarios(corridor, **same)


def test_a_failure_is_not_kept(corridor, tmp_path, monkeypatch, assert_same):
    """A solver that is interrupted may well report a failure."""

    def failing(*_, **__):
        raise gm.SolverError("Stopped.")

    with monkeypatch.context() as patch:
        patch.setattr("gridmarket.studies.scenarios.study.vary", failing)
        assert gm.scenarios(corridor, count=2, checkpoint=tmp_path).summary["failed"] == 2
    again = gm.scenarios(corridor, count=2, checkpoint=tmp_path)
    assert again.summary["resumed"] == 0
    assert_same(again, gm.scenarios(corridor, count=2))


def test_a_second_ctrl_c_in_a_search_ends_the_run_and_keeps_nothing_of_it(tmp_path, monkeypatch):
    class Impatient(gm.Plugin):
        def build(self, model):
            pass

        def choose(self, search):
            for _ in range(int(os.environ["PRESSES"])):
                signal.raise_signal(signal.SIGINT)

    run = {"count": 1, "workers": 1, "checkpoint": tmp_path, "plugins": [Impatient()]}
    monkeypatch.setenv("PRESSES", "2")
    with pytest.raises(KeyboardInterrupt):
        gm.scenarios("hull_pricing", **run)
    monkeypatch.setenv("PRESSES", "0")
    summary = gm.scenarios("hull_pricing", **run).summary
    assert (summary["resumed"], summary["cleared"]) == (0, 1)


def test_a_checkpoint_of_the_first_release_is_still_recognised(tmp_path):
    """These digests were written by release 84bd0ec, which had fewer tables and options."""
    released = {
        "format_version": 1,
        "gridmarket": gm.__version__,
        "case": "eb40b15837c998f9ae21032e0025bcc1633d62a86e73fdefd0c949b4806654b5",
        "options": "a1f9fc16782fa83a9719c09284c6963fa7e75b5778ae7fb8a96f9544d95e9fb8",
        "scenarios": "b5046e066b6fc845cf78986a70611c00b1aa8d84520e08770756400ef03b7a2c",
    }
    gm.scenarios("three_bus", count=1, mip_gap=0.05, checkpoint=tmp_path)
    assert json.loads((tmp_path / "checkpoint.json").read_text()) == released


def test_scenarios_that_an_earlier_release_saved_are_cleared_again(tmp_path):
    gm.scenarios("three_bus", count=1, checkpoint=tmp_path)
    manifest = tmp_path / "checkpoint.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"gridmarket": "0.1.0"}))
    next(tmp_path.glob("*.npz")).rename(tmp_path / "batch-0000001-0.npz")
    again = gm.scenarios("three_bus", count=1, checkpoint=tmp_path).summary
    assert (again["resumed"], again["warning_codes"]) == (0, ["checkpoint-outdated"])
    assert not gm.scenarios("three_bus", count=1, checkpoint=tmp_path).warnings
