import os

import pytest

import gridmarket as gm
from gridmarket.formats import limits


@pytest.mark.parametrize(
    ("line", "study", "most", "said"),
    [
        # A day of 57 buses and 80 branches.
        ("clear ieee57_day", "clear", 1000, "prices has 1,368 rows"),
        ("clear ieee57_day", "clear", 1919, "flows has 1,920 rows"),
        ("clear ieee57_day --network copper-plate", "clear", 1919, "flows has 1,920 rows"),
        ("compare ieee57_day", "compare", 1919, "flows has 1,920 rows"),
        ("pricing ieee57_day", "compare_pricing", 1000, "prices has 1,368 rows"),
        ("redispatch ieee57_day", "redispatch", 500, "dispatch has"),
        ("forecast ieee57_day --scenarios 2", "forecast", 2000, "held_out has 2,736 rows"),
        ("sweep three_bus --vary demand --values 1:40:1", "sweep", 100, "prices has 120 rows"),
        ("scenarios three_bus --count 40", "scenarios", 100, "prices has 120 rows"),
        ("headroom ieee57_congested", "headroom", 70, "case.branches has 80 rows"),
    ],
)
def test_too_many_rows_are_refused_before_the_work(run, monkeypatch, line, study, most, said):
    monkeypatch.setattr(limits, "EXCEL_ROWS", most + 1)
    monkeypatch.setattr(gm, study, lambda *_, **__: pytest.fail("the work began"))
    assert said in " ".join(run(f"{line} --out book.xlsx", 2).err.split())
    assert not os.listdir()


def test_too_many_columns_of_shift_factors(run, monkeypatch):
    monkeypatch.setattr(limits, "EXCEL_COLUMNS", 57)
    assert "ptdf has 58 columns" in run("ptdf ieee57 --out book.xlsx", 2).err
    assert not os.listdir()


def test_a_table_that_just_fits_is_written(run, monkeypatch):
    monkeypatch.setattr(limits, "EXCEL_ROWS", 161)
    run("clear ieee57_day --end 2 --out book.xlsx")
    assert len(gm.open_result("book.xlsx").flows) == 160


def test_what_only_the_work_shows_to_be_too_long_is_kept(run, monkeypatch):
    """The summary's sheet is the longest here."""
    monkeypatch.setattr(limits, "EXCEL_ROWS", 20)
    os.mkdir("book")
    assert "in the folder book-2" in " ".join(run("clear three_bus --out book.xlsx", 2).err.split())
    assert sorted(os.listdir()) == ["book", "book-2"]
    assert len(gm.open_result("book-2").prices) == 3
