"""What kills, rivals and full disks leave behind."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

import gridmarket as gm
from gridmarket.formats import scratch
from gridmarket.formats.atomic import atomic_file, atomic_folder, make_ready, require_ending
from gridmarket.formats.template import write_template

WRITING = """
import sys
from pathlib import Path
from gridmarket.formats.scratch import DRAFT, scratch_in
with scratch_in(Path.cwd()) as folder:
    (folder / DRAFT / "half").write_text("half")
    print(flush=True)
    sys.stdin.read()
"""


def texts(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


def write(path, text="whole"):
    with atomic_file(path) as draft:
        draft.write_text(text)


def as_if_killed(folder, copy):
    """A copy holds what the disk holds now, and none of the locks."""
    return shutil.copytree(folder, copy)


def test_a_draft_stays_while_its_run_lives_and_goes_after_a_kill(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    root = {"PYTHONPATH": os.path.dirname(gm.__path__[0])}
    command = [sys.executable, "-c", WRITING]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | root, **pipes) as run:
        run.stdout.readline()
        (half,) = tmp_path.rglob("half")
        write(tmp_path / "one")
        assert half.exists()
        run.kill()
        run.wait()
    write(tmp_path / "two")
    assert texts(tmp_path) == {"one": "whole", "two": "whole"}


def test_a_run_keeps_its_own_drafts(tmp_path):
    with atomic_file(tmp_path / "one") as draft:
        draft.write_text("first")
        write(tmp_path / "two")
    assert texts(tmp_path) == {"one": "first", "two": "whole"}


@pytest.mark.parametrize("owner", [b"linux elsewhere", b"", None])
def test_a_draft_whose_run_cannot_be_asked_goes_after_a_week(tmp_path, monkeypatch, owner):
    folder, mine = tmp_path / ".gridmarket-0123456789ab", tmp_path / ".gridmarket-notes"
    for made in (folder, mine):
        made.mkdir()
    (folder / "page.html").write_text("half")
    if owner is not None:
        (folder / "owner").write_bytes(owner)
    now = time.time()
    for days, stays in ((6, True), (8, False)):
        monkeypatch.setattr(time, "time", lambda days=days: now + days * 86_400)
        scratch.clear_leftovers(tmp_path)
        assert (folder.exists(), mine.exists()) == (stays, True)


def test_a_kill_at_any_step_of_an_exchange_leaves_the_old_or_the_new(tmp_path, monkeypatch):
    old = {"summary.json": "old", "a": "old", "b": "old", "theirs": "kept"}
    new = {"summary.json": "new", "b": "new", "c": "new"}
    target, rename, copies = tmp_path / "out", os.rename, []
    for name, text in old.items():
        write(target / name, text)

    def watched(source, destination):
        rename(source, destination)
        copies.append(as_if_killed(target, tmp_path / str(len(copies))))

    with monkeypatch.context() as patch:
        patch.setattr(os, "rename", watched)
        with atomic_folder(target, replace=["summary.json", "a", "b"]) as draft:
            for name, text in new.items():
                (draft / name).write_text(text)
    for copy in copies:
        make_ready(copy)
    found = [texts(copy) for copy in copies]
    assert found == [old] * (len(found) - 4) + [new | {"theirs": "kept"}] * 4 and old in found


@pytest.mark.parametrize("links", [True, False])
def test_of_two_runs_that_write_one_new_file_the_later_is_refused(tmp_path, monkeypatch, links):
    def refuse(*_):
        raise PermissionError

    if not links:
        monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(gm.InputError, match="already exists"), atomic_file(tmp_path / "f") as draft:
        draft.write_text("later")
        write(tmp_path / "f")
    assert texts(tmp_path) == {"f": "whole"}


def test_a_name_that_the_disk_refuses_is_found_before_the_work(tmp_path):
    with pytest.raises(gm.InputError, match="cannot be written"):
        make_ready(tmp_path / "new" / ("x" * 300))
    assert texts(tmp_path) == {}


@pytest.mark.parametrize("text", [b"", b"st\n send", b"st\nen"])
def test_a_file_without_its_ending_is_cut(tmp_path, text):
    (tmp_path / "f").write_bytes(text)
    with pytest.raises(OSError, match="only a part"):
        require_ending(tmp_path / "f", b"\nend")


@contextmanager
def room_for(size):
    resource = pytest.importorskip("resource")
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


WRITERS = {
    "problem.lp": lambda path: gm.clear("three_bus", write_problem=path),
    "problem.mps": lambda path: gm.clear("three_bus", write_problem=path),
    "page.html": lambda path: gm.write_report(gm.clear("three_bus"), path),
    "charts": lambda path: gm.save_figures(gm.clear("three_bus"), path, format="svg", names="map"),
    "case": lambda path: gm.save("three_bus", path),
    "case.xlsx": lambda path: gm.save("three_bus", path),
    "template": write_template,
    "template.xlsx": write_template,
}


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_output_that_does_not_fit_is_refused_and_leaves_nothing(tmp_path, monkeypatch, name):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # it would be cut too
    WRITERS[name](tmp_path / name)
    largest = max(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file())
    for size in (largest // 4, largest - 20):
        with pytest.raises(gm.InputError, match="cannot be written"), room_for(size):
            WRITERS[name](tmp_path / "full" / name)
        assert os.listdir(tmp_path) == [name]
