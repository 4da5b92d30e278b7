"""What is kept in a file, or read a part at a time, equals what is held whole."""

import errno
import pickle
import tempfile

import numpy as np
import pandas as pd
import pytest

import gridmarket as gm
from gridmarket.accounts import by_period, kept_spans
from gridmarket.accounts.tables import InParts, Tables
from gridmarket.formats.results import csv_blocks
from gridmarket.formats.results.output import read_tables, write_tables
from gridmarket.grid import grid
from gridmarket.horizon import tasks

OPTIONS = {"contingencies": "n-1", "limit_penalty": 1}
LONG = ("prices", "flows", "dispatch", "steps", "model_prices")


@pytest.fixture(scope="module")
def case():
    hours = gm.load("ieee57_year", start="2030-10-03 10:00", end="2030-10-03 17:00")
    outage = {"name": ["3"], "start": hours.periods[2], "end": hours.periods[5]}
    return hours.replace(outages=outage)


@pytest.fixture(autouse=True)
def several_spans(monkeypatch):
    monkeypatch.setattr(tasks, "_PLAIN_CELLS", 600)


def as_if_long(monkeypatch):
    monkeypatch.setattr(kept_spans, "_MOST_CELLS", 0)
    monkeypatch.setattr(kept_spans, "_LEAST_BYTES", 1)
    monkeypatch.setattr(by_period, "_PERIODS_AT_ONCE", 3)
    monkeypatch.setattr(csv_blocks, "_BLOCK_BYTES", 3000)


def assert_same_tables(found, wanted):
    assert list(found) == list(wanted)
    for name in wanted:
        pd.testing.assert_frame_equal(
            found[name], wanted[name], check_dtype=bool(len(wanted[name])), atol=1e-6, obj=name
        )


def test_spans_come_back_from_the_file(case, monkeypatch):
    whole = gm.clear(case, **OPTIONS)
    as_if_long(monkeypatch)
    filed = gm.clear(case, **OPTIONS)
    assert len(filed.cleared_spans) > 1 and len(whole.overloads)
    assert_same_tables(pickle.loads(pickle.dumps(filed)).tables, whole.tables)
    first = filed.cleared_spans[0].values
    assert not np.shares_memory(filed.cleared_spans[1].values, first)
    assert not np.shares_memory(filed.cleared_spans[0].values, first), "it stayed in memory"


def test_with_no_room_on_disk_they_stay_in_memory(case, monkeypatch):
    def full(**_):
        raise OSError(errno.ENOSPC, "full")

    whole = gm.clear(case)
    as_if_long(monkeypatch)
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    assert_same_tables(gm.clear(case).tables, whole.tables)


@pytest.mark.parametrize("study", [gm.compare, gm.redispatch])
def test_studies_save_and_open_with_no_long_table_built(case, study, monkeypatch, tmp_path):
    wanted = dict(study(case, limit_penalty=500).tables)
    as_if_long(monkeypatch)
    with monkeypatch.context() as patch:
        build = Tables.__getitem__

        def short(tables, name):
            assert name not in LONG, f"{name} was built whole"
            return build(tables, name)

        patch.setattr(Tables, "__getitem__", short)
        study(case, limit_penalty=500).write(tmp_path)
        rows = gm.open_result(tmp_path).lookup("dispatch", period=case.periods[5])
    assert_same_tables(gm.open_result(tmp_path).tables, wanted)
    dispatch = wanted["dispatch"]
    own = dispatch[dispatch["period"] == case.periods[5]].reset_index(drop=True)
    pd.testing.assert_frame_equal(rows, own)


def test_impact_of_saved_results_in_parts(case, monkeypatch, tmp_path):
    after = case.with_load_scale(1.05)
    wanted = gm.impact(case, after, limit_penalty=500)
    as_if_long(monkeypatch)
    gm.clear(case, limit_penalty=500).write(tmp_path / "before")
    gm.clear(after, limit_penalty=500, stream=tmp_path / "after")
    found = gm.impact(tmp_path / "before", tmp_path / "after")
    pd.testing.assert_frame_equal(found.zones, wanted.zones, atol=1e-3)


def test_a_saved_table_in_another_order_is_still_searched_whole(case, monkeypatch, tmp_path):
    as_if_long(monkeypatch)
    result = gm.clear(case, limit_penalty=500)
    result.prices.sort_values("bus", inplace=True)
    result.write(tmp_path)
    assert len(gm.open_result(tmp_path).lookup("prices", period=case.periods[3])) == 57


def test_parts_of_unlike_types_reopen_as_one_table(tmp_path):
    parts = [pd.DataFrame({"note": notes}, dtype=object) for notes in ([], ["a"], ["b", None], [])]
    write_tables(tmp_path, {"notes": (part.assign(mw=1.5) for part in parts)}, {}, kind="k")
    assert list(read_tables(tmp_path)[1]["notes"]["note"]) == ["a", "b", None]


def test_a_table_too_long_for_a_workbook_is_never_built(case, tmp_path):
    part = pd.DataFrame({"mw": np.zeros(600_000)})
    result = gm.Result("k", {}, {"long": InParts(pytest.fail, lambda _: iter([part] * 3))}, case)
    with pytest.raises(gm.InputError, match="long has 1,800,000 rows"):
        result.write(tmp_path / "book.xlsx")


def test_few_states_of_the_grid_hold_factors_however_many_are_read(case, monkeypatch):
    hours = list(case.periods)
    case = case.replace(outages={"name": list("12345679"), "start": hours, "end": hours})
    wanted = gm.clear(case, **OPTIONS)
    monkeypatch.setattr(grid, "_FACTORISED_BUSES", 2 * 57)
    result = gm.clear(case, **OPTIONS)
    assert_same_tables(result.tables, wanted.tables)
    grids = [
        model.grid
        for cleared in result.cleared_spans
        for _, model in cleared.network.stretches(len(cleared.span))
    ]
    assert len(set(grids)) == 8 and sum("factors" in vars(own) for own in grids) == 2
