"""The bundled year, against its script and against an LP stated straight from its files."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import gridmarket as gm
from gridmarket.formats.bundled import bundled_cases
from tests.support.checks import assert_proved
from tools import make_ieee57_year

FOLDER = bundled_cases()["ieee57_year"]


@pytest.fixture(scope="module")
def files():
    return {file.stem: pd.read_csv(file) for file in FOLDER.glob("*.csv")}


def cost_of_hour(files, hour):
    def series(name):
        return files[name].set_index("period").loc[hour]

    outages, lines, orders = files["outages"], files["branches"], files["orders"]
    now = outages[(outages["start"] <= hour[:10]) & (hour[:10] <= outages["end"])]
    left = now.set_index("name")["share"]
    share = lines["branch"].astype(str).map(left).fillna(1)
    lines = lines.assign(limit_mw=lines["limit_mw"] * share)[share > 0]
    ends = np.eye(57)[lines["from_bus"] - 1] - np.eye(57)[lines["to_bus"] - 1]
    flows = ends * (100 / (lines["x_pu"] * lines["tap"])).to_numpy()[:, None]
    buses = files["buses"].merge(files["loads"], how="left")
    demand = buses["demand_mw"].fillna(0) * buses["zone"].map(series("load_profile"))

    fuels = files["fuels"].set_index("fuel")["price"].to_dict() | series("fuels-price").to_dict()
    fuel_price = orders.merge(files["units"], how="left")["fuel"].map(fuels)
    price = orders["price"] + (orders["heat_rate"] * fuel_price).fillna(0)
    sellers = orders["participant"]
    size = orders.groupby("participant")["quantity_mw"].transform("sum")
    size *= sellers.map(left).fillna(1) * sellers.map(series("availability")).fillna(1)
    same_seller = sellers.to_numpy()[:, None] == sellers.to_numpy()
    idle = np.zeros((len(lines), len(orders)))
    return linprog(
        np.r_[price, np.zeros(57)],
        np.block([[idle, flows], [idle, -flows], [same_seller, np.zeros((len(orders), 57))]]),
        np.r_[lines["limit_mw"], lines["limit_mw"], size],
        np.c_[np.eye(57)[orders["bus"] - 1].T, -ends.T @ flows],
        demand,
        [(0, mw) for mw in orders["quantity_mw"]] + [(None, None)] * 57,
    ).fun


@pytest.mark.parametrize("day", ["2030-02-12", "2030-03-14", "2030-04-28", "2030-07-24"])
def test_a_day_costs_what_a_plain_lp_finds(files, day):
    result = gm.clear(gm.load("ieee57_year", start=day, end=day))
    expected = sum(cost_of_hour(files, f"{day} {hour:02}:00") for hour in range(24))
    assert result.summary["cost"] == pytest.approx(expected, rel=1e-8)


def test_the_year_is_congested_and_curtails_wind():
    summary = gm.clear("ieee57_year").summary
    assert (summary["periods"], summary["warnings"]) == (8760, [])
    assert_proved(summary)
    assert summary["efficiency_loss"] > 0.01 * summary["cost"]
    assert summary["curtailment_mwh"] > 50_000


def test_the_script_writes_the_bundled_tables(files, tmp_path):
    make_ieee57_year.write(tmp_path)
    assert {file.stem for file in tmp_path.iterdir()} == files.keys()
    for name, table in files.items():
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / f"{name}.csv"), table)
