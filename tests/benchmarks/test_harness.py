import json

import pytest

pytest.importorskip("psutil")
pytest.importorskip("resource")

from benchmarks.harness.race import Contestant, Race, Run, require_agreement
from benchmarks.harness.report import Report

MOCKS = """
import os, time

def answer(value):
    print("a solver's chatter")
    return lambda: value

def crash():
    return lambda: os._exit(7)

def fail():
    return lambda: 1 / 0

def hang():
    return lambda: time.sleep(600)
"""


@pytest.mark.parametrize("reuse", [False, True])
def test_failures_show_as_failures(tmp_path, monkeypatch, reuse):
    (tmp_path / "mocks.py").write_text(MOCKS)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    field = [
        Contestant("right", "mocks:answer", {"value": 100.0}),
        Contestant("near", "mocks:answer", {"value": 100.00001}),
        Contestant("off", "mocks:answer", {"value": 100.01}),
        Contestant("nan", "mocks:answer", {"value": float("nan")}),
        *(Contestant(name, f"mocks:{name}") for name in ("crash", "fail", "hang")),
    ]
    with Race(3, growing=True, reuse=reuse) as race:
        runs = [race.run("small", contestant, 0.5) for contestant in field]
        later = [race.run("large", contestant, 0.5).status for contestant in field[-3:]]
    require_agreement(runs)
    statuses = ["ok", "ok", "wrong", "wrong", "failed", "failed", "timed out"]
    assert [run.status for run in runs] == statuses
    assert later == ["failed", "failed", "skipped"]
    assert len(runs[0].times_s) == 3 and (reuse or runs[0].peak_mb > 1)
    Report("mock", "").write(tmp_path, race.runs)
    text = (tmp_path / "mock.md").read_text()
    for words in ("exit code 7", "ZeroDivisionError", "over 0.5", "100.01 disagrees"):
        assert words in text
    saved = json.loads((tmp_path / "mock.json").read_text())["runs"]
    assert [run["seconds"] is not None for run in saved[:7]] == [s == "ok" for s in statuses]


def test_only_right_answers_decide_a_target(tmp_path):
    def run(status, seconds=1.0):
        return Run("case", status, 30.0, status, [seconds], [1.0])

    report, ours = Report("mock", ""), run("ok")
    report.faster("a wrong peer sets no pace", ours, [run("wrong", 2.0), run("ok", 20.0)], 15)
    report.faster("too slow", ours, [run("ok", 10.0), run("timed out")], 15)
    report.faster("a time-out is a bound", ours, [run("timed out")], 15)
    report.faster("which may be too weak", ours, [run("timed out")], 50)
    report.faster("a crash is no time", ours, [run("failed")], 15)
    report.faster("we are wrong", run("wrong"), [run("ok", 100.0)], 15)
    report.within("twice as long", run("ok", 2.0), [run("ok")], 3)
    assert [(target["measured"], target["verdict"]) for target in report.targets] == [
        ("20 ×", "met"),
        ("10 ×", "missed"),
        ("at least 30 ×", "met"),
        ("at least 30 ×", "not decided"),
        ("", "not decided"),
        ("", "missed"),
        ("2 ×", "met"),
    ]
    assert report.write(tmp_path) == 1
