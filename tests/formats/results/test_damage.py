import json
import shutil

import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest

import gridmarket as gm


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Four hours of 3 buses and 3 branches, saved in each form."""
    folder = tmp_path_factory.mktemp("saved")
    case = gm.Case(
        branches={
            "branch": ["ab", "bc", "ac"],
            "from_bus": ["a", "b", "a"],
            "to_bus": ["b", "c", "c"],
            "x_pu": 0.1,
        },
        orders={"participant": ["g"], "bus": "a", "side": "sell", "quantity_mw": 90, "price": 17},
        loads={"bus": "c", "period": [1, 2, 3, 4], "demand_mw": [10, 20, 30, 40]},
    )
    gm.clear(case, stream=folder / "parquet")
    for name in ("csv", "book.xlsx"):
        gm.clear(case).write(folder / name)
    return folder


@pytest.fixture
def here(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "here")


def as_released(folder):
    """Earlier releases recorded the types alone."""
    summary = json.loads((folder / "summary.json").read_text())
    summary["contents"] = {key: summary["contents"][key] for key in ("tables", "case")}
    (folder / "summary.json").write_text(json.dumps(summary))


def drop_last_row(file):
    if file.suffix == ".csv":
        file.write_text("".join(file.read_text().splitlines(True)[:-1]))
    else:
        pq.write_table(pq.read_table(file)[:-1], file)


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize(
    ("name", "rows"), [("prices", 12), ("flows", 12), ("dispatch", 8), ("steps", 4), ("periods", 4)]
)
def test_a_lost_row(here, form, released, name, rows):
    if released:
        as_released(here / form)
    assert len(gm.open_result(here / form).tables[name]) == rows
    drop_last_row(here / form / f"{name}.{form}")
    said = rf"{name}\.{form}: the table {name} was changed .* has {rows - 1} rows, .* {rows}\."
    for read in (lambda r: r.tables[name], lambda r: r.lookup(name, period=1)):
        with pytest.raises(gm.InputError, match=said):
            read(gm.open_result(here / form))


def test_a_last_row_cut_short_in_released_results(here):
    as_released(here / "csv")
    (file := here / "csv/steps.csv").write_bytes(file.read_bytes()[:-2])
    with pytest.raises(gm.InputError, match="it has 3 rows"):
        gm.open_result(here / "csv").tables["steps"]


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_flipped_bit_or_a_missing_file_is_named(here, form):
    files = [file for file in (here / form).rglob("*.*") if file.name != "summary.json"]
    assert len(files) > 15
    for file in files:
        sound = file.read_bytes()
        file.write_bytes(sound[:-2] + bytes([sound[-2] ^ 1]) + sound[-1:])
        for _ in ("flipped", "missing"):
            with pytest.raises(gm.InputError, match=rf"{file.name}: .* changed or damaged"):
                gm.open_result(here / form).tables[file.stem]
            file.unlink(missing_ok=True)
        file.write_bytes(sound)


def test_sound_tables_open_beside_a_damaged_one_and_all_may_be_replaced(here):
    (here / "csv/steps.csv").unlink()
    assert list(gm.open_result(here / "csv").prices["price"].unique()) == [17]
    gm.clear("three_bus").write(here / "csv", overwrite=True)
    assert len(gm.open_result(here / "csv").steps)


def test_a_changed_figure_in_the_summary(here):
    file = here / "csv/summary.json"
    file.write_text(file.read_text().replace('"cost": 1700.0', '"cost": 1600.0'))
    with pytest.raises(gm.InputError, match=r"summary\.json: .* its entry 'cost'"):
        gm.open_result(here / "csv")


def test_a_table_added_to_the_saved_case(here):
    (here / "csv/case/outages.csv").write_text("name,start,end\ng,1,2\n")
    with pytest.raises(gm.InputError, match=r"outages\.csv: the case was changed"):
        gm.open_result(here / "csv")


def test_windows_line_ends_are_no_damage(here, saved):
    for file in (here / "csv").rglob("*.*"):
        file.write_bytes(file.read_bytes().replace(b"\r", b"").replace(b"\n", b"\r\n"))
    for name, table in gm.open_result(saved / "csv").tables.items():
        pd.testing.assert_frame_equal(gm.open_result(here / "csv").tables[name], table)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda book: book["prices"].delete_rows(5), "prices .* has 11 rows, and had 12"),
        (lambda book: book.remove(book["prices"]), "prices .* its sheet is missing"),
        (lambda book: book["case.branches"].delete_rows(4), "branches has 2 rows, and had 3"),
    ],
)
def test_a_workbook_that_lost_rows(here, change, said):
    book = openpyxl.load_workbook(here / "book.xlsx")
    change(book)
    book.save(here / "book.xlsx")
    with pytest.raises(gm.InputError, match=rf"book\.xlsx: .*{said}"):
        gm.open_result(here / "book.xlsx").tables["prices"]
