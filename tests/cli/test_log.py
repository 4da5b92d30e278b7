import io
import logging
import os
import re
import time

import pytest

import gridmarket as gm
from gridmarket.cli import main, progress
from gridmarket.cli.app import app


def test_v_shows_stages_rounds_and_times_and_leaves_stdout_alone(run):
    plain, verbose = run("clear three_bus"), run("clear three_bus -v")
    assert (verbose.out, plain.err) == (plain.out, "")
    for step in ("Reading", "State", "Round 2", "Solve", "Price", "Prove", "Writing"):
        assert re.search(rf"^\[ *[\d.]+ s\] {step}.*: [\d.]+ s$", verbose.err, re.MULTILINE), step
    assert "HiGHS" not in verbose.err


@pytest.mark.parametrize("line", ["clear {} -vv", "-vv clear {}", "-v clear {} --verbose"])
def test_vv_adds_the_solvers_log_and_spares_json(run, line):
    done = run(line.format("three_bus --json"))
    assert done.json["status"] == "optimal"
    assert "Model status" in done.err
    assert done.err.count("Reading three_bus") == 1


def test_every_command_takes_it():
    for name, command in app.commands.items():
        assert any("-v" in flag.opts for flag in command.params), name


@pytest.mark.parametrize("line", ["clear -vv nowhere", "clear -vv three_bus --network none"])
def test_the_library_is_silent_again_after_a_command_that_failed(run, line):
    run(line, code=2)
    log = logging.getLogger("gridmarket")
    assert (log.handlers, log.level, log.propagate) == ([], logging.NOTSET, True)


def test_the_library_is_silent(capfd):
    gm.clear("hull_pricing")
    assert capfd.readouterr() == ("", "")


def test_a_name_cannot_start_a_line_of_the_log(run):
    assert "\nforged" not in run(["info", "case\nforged", "-v"], code=2).err


def test_on_a_terminal_progress_comes_as_lines_among_those_of_the_log(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    def clear(case, progress):
        progress("Halfway", 0.5)
        for _ in range(600):
            if "Halfway" in screen.getvalue():
                break
            time.sleep(0.05)
        raise gm.InputError("Enough.")

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", screen := Terminal())
    monkeypatch.setattr(progress, "QUIET_S", 0)
    monkeypatch.setitem(vars(gm), "clear", clear)
    main(["clear", "three_bus", "-v"])
    assert re.search(r"^\[\d+ s\] Halfway \(50%\)$", screen.getvalue(), re.MULTILINE)
    assert "\x1b" not in screen.getvalue()


@pytest.mark.slow
def test_local_workers_pass_their_log_on(run):
    done = run("scenarios three_bus --count 2 --workers 2 -v")
    workers = re.findall(r"Worker (\d+): Prove", done.err)
    assert len(workers) >= 2 and str(os.getpid()) not in workers
