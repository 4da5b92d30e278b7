import errno
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridmarket as gm
from gridmarket.formats import limits
from gridmarket.formats.atomic import atomic_file, atomic_folder
from gridmarket.formats.results.output import (
    read_tables,
    results_folder,
    write_summary,
    write_tables,
)
from tests.formats.sample import ODD_NAMES, assert_same_case, full_case

either_form = pytest.mark.parametrize("name", ["out", "out.xlsx"])
PRICES = pd.DataFrame({"period": [1, 2], "bus": ["01", "NA"], "price": [-1 / 3, np.nan]})


def write(path, tables=None, **options):
    tables = {"prices": PRICES} if tables is None else tables
    write_tables(path, tables, {"cost": np.float64(5), "gap": np.nan}, **{"kind": "k"} | options)


def content(folder):
    return {f.relative_to(folder): f.is_file() and f.read_bytes() for f in folder.rglob("*")}


def test_files_as_other_programs_see_them(tmp_path):
    write(tmp_path)
    text = (tmp_path / "prices.csv").read_text()
    assert text == "period,bus,price\n1,01,-0.3333333333333333\n2,NA,\n"
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary.items() >= {"format_version": 1, "kind": "k", "cost": 5, "gap": None}.items()


@either_form
def test_tables_come_back_with_their_types(tmp_path, name):
    hours = pd.date_range("2025-10-26 01:00", periods=4, freq="h", tz="Europe/Rome")
    tables = {
        "prices": PRICES,
        "names": pd.DataFrame({"=name": ODD_NAMES, "limit_mw": np.inf, "binding": True}),
        "ptdf": pd.DataFrame({"01": [0.5], "1": [1e-300]}, index=pd.Index(["1-2"], name="branch")),
        "empty": PRICES[:0],
        "offsets": pd.DataFrame({"period": [pd.Timestamp(h.isoformat()) for h in hours]}),
        "local": pd.DataFrame({"period": hours.tz_localize(None), "note": ["a", None, "b", "c"]}),
    }
    write(tmp_path / name, tables, case=full_case())
    summary, saved = read_tables(tmp_path / name)
    assert summary == {"format_version": 1, "kind": "k", "cost": 5, "gap": None}
    assert list(saved) == list(tables)
    for key, frame in tables.items():
        pd.testing.assert_frame_equal(
            saved[key], frame, check_exact=True, check_dtype=key != "empty"
        )
    assert_same_case(saved.case, full_case())
    with pytest.raises(gm.InputError, match="holds results, not a case"):
        gm.load(tmp_path / name)


@pytest.mark.parametrize("name", ["results", "results.xlsx"])
def test_format_1_stays_readable(name):
    summary, saved = read_tables(Path(__file__).parents[1] / "format_1" / name, kind="clear")
    assert (summary["cost"], saved.case) == (5, None)
    pd.testing.assert_frame_equal(saved["prices"], PRICES, check_exact=True)


def test_parquet_tables_are_read_on_first_use(tmp_path):
    for overwrite in (False, True):
        with results_folder(tmp_path, kind="k", overwrite=overwrite) as folder:
            PRICES.to_parquet(folder / "prices.parquet")
            (folder / "flows.parquet").write_text("cut short")
            write_summary(folder, {}, kind="k")
    saved = read_tables(tmp_path)[1]
    pd.testing.assert_frame_equal(saved["prices"], PRICES)
    with pytest.raises(gm.InputError, match="flows was changed or damaged"):
        saved["flows"]


@either_form
def test_only_our_own_results_of_that_kind_are_overwritten(tmp_path, name):
    write(tmp_path / name, case=full_case())
    before = content(tmp_path)
    with pytest.raises(gm.InputError, match="pass --overwrite"):
        write(tmp_path / name)
    with pytest.raises(gm.InputError, match="of kind 'k'"):
        write(tmp_path / name, kind="other", overwrite=True)
    with pytest.raises(gm.InputError, match="input"):
        write(tmp_path / name, case=read_tables(tmp_path / name)[1].case, overwrite=True)
    assert content(tmp_path) == before
    write(tmp_path / name, {"flows": PRICES}, overwrite=True)
    assert list(read_tables(tmp_path / name)[1]) == ["flows"]


def test_overwriting_keeps_files_that_are_not_ours(tmp_path):
    write(tmp_path, case=full_case())
    (tmp_path / "mine.csv").write_text("keep")
    with pytest.raises(gm.InputError, match=r"mine\.csv, which gridmarket did not write"):
        write(tmp_path, {"mine": PRICES}, overwrite=True)
    write(tmp_path, {"flows": PRICES}, overwrite=True)
    assert sorted(os.listdir(tmp_path)) == ["flows.csv", "mine.csv", "summary.json"]
    assert (tmp_path / "mine.csv").read_text() == "keep"


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("case", "is a case folder"),
        ("case.xlsx", "holds no results"),
        (".", "holds no results"),
        ("case/orders.csv", "is a file"),
        ("case/orders.csv/out", "cannot be written"),
    ],
)
def test_refused_targets_stay_as_they_were(tmp_path, target, message):
    gm.save("auction", tmp_path / "case")
    gm.save("auction", tmp_path / "case.xlsx")
    before = content(tmp_path)
    with pytest.raises(gm.InputError, match=message):
        write(tmp_path / target, overwrite=True)
    assert content(tmp_path) == before


def test_a_table_too_long_for_excel(tmp_path):
    with pytest.raises(gm.InputError, match="1,048,576 rows, but an Excel sheet holds 1,048,575"):
        write(tmp_path / "o.xlsx", {"t": pd.DataFrame({"a": np.zeros(limits.EXCEL_ROWS)})})
    assert content(tmp_path) == {}


@pytest.mark.parametrize("atomic", [atomic_file, atomic_folder])
@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), gm.InputError)],
)
def test_an_interrupted_write_leaves_nothing(tmp_path, atomic, fault, raised):
    with pytest.raises(raised), atomic(tmp_path / "new" / "out") as path:
        (path / "half" if path.is_dir() else path).write_text("half")
        raise fault
    assert content(tmp_path) == {}


@pytest.mark.parametrize("failing", range(4))
def test_an_interrupted_exchange_restores_the_old_results(tmp_path, monkeypatch, failing):
    write(tmp_path)
    before, calls, rename = content(tmp_path), iter(range(99)), os.rename

    def interrupted(source, destination):
        rename(source, destination)
        if next(calls) == failing:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, {"prices": PRICES[:1]}, overwrite=True)
    assert content(tmp_path) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 3}, "newer"), ({"contents": {"tables": {"../x": None}}}, "damaged")],
)
def test_a_summary_that_cannot_be_followed(tmp_path, change, message):
    (tmp_path / "summary.json").write_text(json.dumps({"format_version": 1, "kind": "k"} | change))
    with pytest.raises(gm.InputError, match=message):
        read_tables(tmp_path)


@either_form
def test_integers_and_periods_with_gaps_reopen_as_they_were_written(tmp_path, name):
    noon = pd.Timestamp("2025-04-01 12:00").to_pydatetime()
    cells = {"hour": [2**60 + 1, None], "full": [1, 2], "time": [noon, None], "mix": [3, "any"]}
    frame = pd.DataFrame(cells, dtype=object).assign(
        count=pd.array([None, 4], dtype="Int64"),
        flag=pd.array([True, None], dtype="boolean"),
        start=pd.to_datetime([None, noon]),
        offset=pd.to_datetime(["2025-04-01 12:00+02:00", None]),
    )
    write(tmp_path / name, {"blocks": frame})
    reopened = read_tables(tmp_path / name)[1]["blocks"]
    pd.testing.assert_frame_equal(reopened, frame, check_exact=True)
    assert type(reopened["hour"][0]) is int
