"""`start` and `end` read a folder's series only for the periods kept."""

import numpy as np
import pandas as pd
import pytest

import gridmarket as gm

HOURS = pd.date_range("2030-03-01", periods=96, freq="h", name="period")
SECOND_DAY = {"start": "2030-03-02", "end": "2030-03-02"}


@pytest.fixture
def folder(tmp_path):
    rising = np.arange(96.0)
    case = gm.Case(
        branches={"branch": ["tie"], "from_bus": "a", "to_bus": "b", "x_pu": 0.1},
        orders={"participant": ["dam", "gas"], "bus": ["a", "b"], "side": "sell"}
        | {"quantity_mw": 200, "price": [0, 50]},
        availability={"participant": "gas", "period": HOURS, "factor": 0.9},
        energy_limits={"participant": ["dam"], "start": HOURS[0], "end": HOURS[-1], "max_mwh": 800},
        outages={
            "name": ["tie", "gas"],
            "start": HOURS[[2, 30]],
            "end": HOURS[[3, 60]],
            "share": 0.8,
        },
        series={"loads-demand_mw": pd.DataFrame({"b": 20 + rising}, HOURS)},
    )
    gm.save(case, tmp_path / "case")
    pd.DataFrame({"a-b": 10 + rising}, HOURS).to_csv(tmp_path / "case" / "branches-limit_mw.csv")
    return tmp_path / "case"


def test_a_span_is_the_same_as_one_cut_from_the_whole(folder):
    early, late = gm.load(folder, **SECOND_DAY), gm.load(folder).with_span(**SECOND_DAY)
    assert early.periods == late.periods == tuple(HOURS[24:48])
    assert early.warnings == late.warnings
    assert early.parts.keys() == late.parts.keys()
    for name, part in late.parts.items():
        pd.testing.assert_frame_equal(early.parts[name].frame(), part.frame())
    assert early.energy_limits["max_mwh"].item() == 200


def test_numbers_outside_the_span_are_not_read(folder):
    file = folder / "loads-demand_mw.csv"
    file.write_text(file.read_text().replace(",115", ",many"))
    assert gm.load(folder, **SECOND_DAY).series["loads-demand_mw"]["b"].sum() == sum(range(44, 68))
    with pytest.raises(
        gm.InputError, match=r"demand_mw.csv, row 97, column b, period 2030-03-04 23"
    ):
        gm.load(folder, start="2030-03-04")
