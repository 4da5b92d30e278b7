import json

import pytest

pytest.importorskip("psutil")
pytest.importorskip("resource")

from benchmarks import __main__ as runner
from benchmarks.harness.race import BARE_SCRIPT, OURS, Contestant, Race, Run, require_agreement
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

def absent():
    import a_tool_that_nobody_has

def version():
    import gridmarket
    return lambda: gridmarket.VERSION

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
    assert report.write(tmp_path) == 0
    assert len(json.loads((tmp_path / "mock.json").read_text())["missed"]) == 2
    report.target("a published figure", 0.6, 0.5, ours=[], at_most=True, required=True)
    assert report.write(tmp_path) == 1


@pytest.mark.parametrize(
    ("statuses", "code"),
    [
        ({OURS: "wrong"}, 1),
        ({OURS: "failed"}, 1),
        ({OURS: "timed out"}, 0),
        ({OURS: "ok", BARE_SCRIPT: "failed"}, 1),
        ({OURS: "ok", "peer": "failed"}, 0),
        ({OURS: "ok", "peer": "wrong"}, 1),
        ({OURS: "ok", "peer": "wrong", "another": "ok"}, 0),
    ],
)
def test_only_a_wrong_answer_or_a_crash_fails(tmp_path, statuses, code):
    runs = [Run("case", name, 30.0, status, [1.0], [1.0]) for name, status in statuses.items()]
    assert Report("mock", "").write(tmp_path, runs) == code


def test_each_contestant_has_its_checkout_and_only_a_peer_may_be_absent(tmp_path, monkeypatch):
    (tmp_path / "mocks.py").write_text(MOCKS)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    (tmp_path / "old/gridmarket").mkdir(parents=True)
    (tmp_path / "old/gridmarket/__init__.py").write_text("VERSION = 7")
    with Race(1) as race:
        old = race.run("case", Contestant("old", "mocks:version", checkout=tmp_path / "old"), 5)
        absent = [race.run("case", Contestant(name, "mocks:absent"), 5) for name in ("peer", OURS)]
    assert old.objectives == [7]
    assert [run.status for run in absent] == ["skipped", "failed"]


def test_the_runner_knows_every_benchmark():
    names = {file.stem for file in (runner.ROOT / "benchmarks").glob("[a-z]*.py")}
    assert names - {"datasets", "regression"} == set(runner.QUICK_OPTIONS)


@pytest.mark.slow
def test_the_runner_lists_skips_and_fails_on_a_crash(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["benchmarks", "books", "--out", str(tmp_path)])
    monkeypatch.delenv("GRIDMARKET_DATA", raising=False)
    assert runner.main() == 0
    assert "- books: day_ahead_book: needs day_ahead_book" in capsys.readouterr().out
    monkeypatch.setenv("GRIDMARKET_DATA", str(tmp_path / "nowhere"))
    assert runner.main() == 1
    assert "- books: ended with the exit code 1" in capsys.readouterr().out
