"""Drives, open files and quoting, as Windows has them."""

import os
import stat
import string
import sys
from pathlib import Path

import pytest

from gridmarket.cli.streams import command_line
from gridmarket.horizon.operator import MarketOperator

windows = pytest.mark.skipif(os.name != "nt", reason="needs Windows")


@pytest.mark.parametrize(
    ("system", "word", "typed"),
    [
        ("linux", "my case", "'my case'"),
        ("win32", r"C:\Zürich\case_1.xlsx", r"C:\Zürich\case_1.xlsx"),
        ("win32", r"C:\my case", r'"C:\my case"'),
        ("win32", "C:\\my case\\", r'"C:\my case\\"'),
        ("win32", "R&D", '"R&D"'),
        ("win32", "a,b", '"a,b"'),
        ("win32", 'the "big" one', '"the ""big"" one"'),
        ("win32", "", '""'),
    ],
)
def test_a_command_is_quoted_for_its_system(monkeypatch, system, word, typed):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", system)
        line = command_line(["clear", word])
    assert line == f"gridmarket clear {typed}"


@windows
@pytest.mark.parametrize("flag", ["--out", "--stream", "--figures", "--checkpoint", "--report"])
def test_a_missing_drive_is_named(run, flag):
    drive = next(f"{c}:\\" for c in string.ascii_uppercase[3:] if not os.path.exists(f"{c}:\\"))
    target = drive + ("page.html" if flag == "--report" else "out")
    assert f"there is no drive {drive}" in run(["clear", "three_bus", flag, target], 2).err


@windows
@pytest.mark.parametrize(
    ("flags", "held"),
    [
        ("--out book.xlsx", "book.xlsx"),
        ("--out out", "out/prices.csv"),
        ("--out out", "out/case/orders.csv"),
        ("--write-problem problem.lp", "problem.lp"),
    ],
)
def test_a_file_that_cannot_be_replaced_is_refused_before_the_work(run, monkeypatch, flags, held):
    line, path = f"clear three_bus --overwrite {flags}", Path(held)
    run(line)
    monkeypatch.delattr(MarketOperator, "clear_prepared")
    with path.open("rb"):
        assert f"{path} is open in another program, such as Excel" in run(line, 2).err
    path.chmod(stat.S_IREAD)
    assert "read-only" in run(line, 2).err
