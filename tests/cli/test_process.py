"""What only a real process shows: imports, signals, pipes and terminals."""

import os
import random
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

import gridmarket as gm

GRIDMARKET = [sys.executable, "-m", "gridmarket"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")

EAGER = """
import sys
from gridmarket.cli import main, progress
progress.QUIET_S = progress.LINE_EVERY_S = 0
{}
sys.exit(main(sys.argv[1:]))
"""
STUCK = """
import gridmarket, signal, time
def clear(case, progress):
    {}
    progress("Stuck", 0.25)
    time.sleep(60)
gridmarket.clear = clear
"""


@contextmanager
def started(*args, setup="", stderr=subprocess.PIPE):
    command = [sys.executable, "-c", EAGER.format(setup), *map(str, args)]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
        env=os.environ | {"TERM": "xterm"},
        # A test run in the background would hand on an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def interrupt_at(process, words):
    assert any(words in line for line in process.stderr), f"it ended before {words!r}"
    process.send_signal(signal.SIGINT)


def test_help_imports_nothing_heavy():
    code = """
import sys
from gridmarket.cli import main
from gridmarket.cli.app import app
for args in (["--help"], ["--version"], [], *([name, "--help"] for name in app.commands)):
    assert main(args) == 0
heavy = "numpy pandas scipy cvxpy highspy clarabel pandapower pyarrow rich plotly matplotlib"
sys.exit(" ".join(set(heavy.split()) & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@posix
def test_ctrl_c_in_a_search_keeps_the_best_schedule(tmp_path):
    # All-or-nothing units of odd sizes: proving the best subset would take days.
    draw, names = random.Random(0), [f"G{k}" for k in range(50)]
    sizes = [draw.uniform(500, 1000) for _ in names]
    case = gm.Case(
        orders={"participant": [*names, "peaker"], "bus": "a", "side": "sell"}
        | {"quantity_mw": [*sizes, 1e5], "price": [10] * len(names) + [1e4]},
        units={"participant": names, "committable": True, "min_mw": sizes, "min_up_h": 2},
        loads={"bus": "a", "period": [1, 2, 3], "demand_mw": [15e3, 18e3, 16e3]},
    )
    gm.save(case, tmp_path / "hard")
    flags = ("--mip-gap", 0, "--time-limit", 100, "--out", tmp_path / "out")
    with started("clear", tmp_path / "hard", *flags) as process:
        interrupt_at(process, "Searching")
        out, err = process.communicate(timeout=60)
    assert process.returncode == 0, err
    assert "not proved optimal" in out and "best schedule found" in err
    assert "time limit" not in err
    summary = gm.open_result(tmp_path / "out").summary
    assert summary["status"] == "feasible" and summary["mip_gap"] > 0


@posix
def test_ctrl_c_elsewhere_exits_130():
    with started("clear", "three_bus", setup=STUCK.format("pass")) as process:
        interrupt_at(process, "Stuck (25%)")
        out, err = process.communicate(timeout=30)
    assert (process.returncode, out) == (130, "")
    assert err.endswith("Interrupted.\n") and "Traceback" not in err


@posix
def test_a_second_ctrl_c_ends_work_that_does_not_listen():
    deaf = STUCK.format("signal.signal(signal.SIGINT, lambda *_: None)")
    with started("clear", "three_bus", "--json", setup=deaf) as process:
        interrupt_at(process, "Stuck")
        interrupt_at(process, "Ctrl-C again")
        out, _ = process.communicate(timeout=30)
    assert process.returncode == 130 and '"interrupted"' in out


DRAFTING = """
import gridmarket, signal, time
from gridmarket.formats.atomic import atomic_folder
progress._UNWIND_S = {}
def clear(case, progress, stream, overwrite):
    with atomic_folder(stream):
        {}
        progress("Stuck", 0.25)
        time.sleep(60)
gridmarket.clear = clear
"""


@posix
@pytest.mark.parametrize("listens", [True, False])
def test_sigterm_exits_143_and_removes_the_draft_if_the_work_listens(tmp_path, listens):
    deaf = "signal.signal(signal.SIGTERM, lambda *_: None)"
    setup = DRAFTING.format(60, "pass") if listens else DRAFTING.format(0, deaf)
    with started("clear", "three_bus", "--json", "--stream", tmp_path, setup=setup) as process:
        assert any("Stuck" in line for line in process.stderr)
        process.terminate()
        out, _ = process.communicate(timeout=30)
    assert process.returncode == 143 and '"interrupted"' in out
    assert len(list(tmp_path.iterdir())) == (0 if listens else 1)


@posix
def test_a_terminal_gets_a_bar_and_its_cursor_back():
    ours, theirs = os.openpty()
    seen = b""
    with started("clear", "three_bus", setup=STUCK.format("pass"), stderr=theirs) as process:
        os.close(theirs)
        while b"Stuck" not in seen:
            seen += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        with suppress(OSError):
            while more := os.read(ours, 4096):
                seen += more
    os.close(ours)
    hide, show = b"\x1b[?25l", b"\x1b[?25h"
    assert seen.rindex(hide) < seen.rindex(show) < seen.index(b"Interrupted.")
    assert b"(25%)" not in seen


@pytest.mark.parametrize("args", [["cases"], ["--help"]])
def test_a_closed_pipe_ends_quietly(args):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*GRIDMARKET, *args], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_an_error_is_safe_on_an_ascii_terminal(tmp_path):
    done = subprocess.run(
        [*GRIDMARKET, "clear", "Łódź\x1b[2J"],
        capture_output=True,
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert done.returncode == 2
    assert b"Error: " in done.stderr and b"\x1b" not in done.stderr
