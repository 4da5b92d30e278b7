"""RTS-GMLC's SourceData: a tiny folder in its layout, and the real one beside PLEXOS's answers."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import gridmarket as gm
from tests.formats.sample import assert_same_case

POINTS = [f"Output_pct_{i}" for i in range(3)]
STATES = ("Hot", "Warm", "Cold")
ZEROS = [
    *("MW Inj", "PMin MW", "Min Down Time Hr", "Min Up Time Hr", "VOM", "Pump Load MW"),
    *("Non Fuel Start Cost $", "Non Fuel Shutdown Cost $", "Fuel Price $/MMBTU"),
    *("Emissions CO2 Lbs/MMBTU", "HR_avg_0", "HR_incr_1", "HR_incr_2", *POINTS, "FOR"),
    *(
        f"Start {what} {s} {unit}"
        for what, unit in (("Time", "Hr"), ("Heat", "MBTU"))
        for s in STATES
    ),
    "Storage Roundtrip Efficiency",
]
WEEKS = {"start": "2020-07-05", "end": "2020-07-18"}


def unit(name, bus, kind, category, fuel, most_mw, ramp, *more):
    names = ("GEN UID", "Bus ID", "Unit Type", "Category", "Fuel", "PMax MW", "Ramp Rate MW/Min")
    row = dict(zip(names, (name, bus, kind, category, fuel, most_mw, ramp), strict=True))
    return dict.fromkeys(ZEROS, 0) | row | dict(zip(more[::2], more[1::2], strict=True))


def curve(price, co2_lb, points, rates):
    names = ("Fuel Price $/MMBTU", "Emissions CO2 Lbs/MMBTU", *POINTS, "HR_avg_0")
    pairs = zip((*names, "HR_incr_1", "HR_incr_2"), (price, co2_lb, *points, *rates), strict=True)
    return [cell for pair in pairs for cell in pair]


def starts(hours, heats):
    pairs = [(f"Start Time {s} Hr", h) for s, h in zip(STATES, hours, strict=True)]
    pairs += [(f"Start Heat {s} MBTU", h) for s, h in zip(STATES, heats, strict=True)]
    return [cell for pair in pairs for cell in pair]


GENERATORS = [
    unit(
        *("steam", 1, "STEAM", "Coal", "Coal", 100, 0.5, "PMin MW", 40, "MW Inj", 90, "VOM", 1),
        *("Min Down Time Hr", 4, "Min Up Time Hr", 8, "Non Fuel Start Cost $", 50),
        *curve(2, 200, (0.4, 0.7, 1), (12000, 8000, 9000)),
        *starts((2, 6, 12), (100, 150, 300)),
    ),
    unit(
        *("peaker", 2, "CT", "Gas CT", "NG", 50, 4, "PMin MW", 10, "Min Down Time Hr", 2),
        *curve(4, 120, (0.2, 1, "NA"), (9000, 10000, "NA")),
        *starts((0.25, 0.5, 1), (10, 20, 30)),
    ),
    unit("wind", 2, "WIND", "Wind", "Wind", 80, 80),
    unit("river", 1, "ROR", "Hydro", "Hydro", 30, 30),
    unit("tower", 2, "CSP", "CSP", "Solar", 20, 2, "PMin MW", 5, "VOM", 1.5),
    unit(
        *("cell", 1, "STORAGE", "Storage", "Storage", 10, 10),
        *("Pump Load MW", 8, "Storage Roundtrip Efficiency", 80),
    ),
    unit("spinner", 1, "SYNC_COND", "Sync_Cond", "Sync_Cond", 0, 0),
]
DAY = "Year,Month,Day,Period,"
FILES = {
    "SourceData/gen.csv": pd.DataFrame(GENERATORS).to_csv(index=False, lineterminator="\n"),
    "SourceData/bus.csv": "Bus ID,Bus Name,Bus Type,MW Load,MW Shunt G,Area,V Mag,lat,lng\n"
    "1,Ash,Ref,30,0,1,1.0,33,-113\n2,Elm,PV,10,1,1,1.0,34,-114\n3,Oak,PQ,5,0,2,1.0,35,-115",
    "SourceData/branch.csv": "UID,From Bus,To Bus,R,X,Cont Rating,LTE Rating,STE Rating,Tr Ratio\n"
    "A1,1,2,0.01,0.1,70,80,90,0\nA2,2,3,0.02,0.2,40,45,0,1.03",
    "SourceData/dc_branch.csv": "UID,From Bus,To Bus,Control Mode,MW Load\nDC1,1,3,Power,5",
    "SourceData/storage.csv": "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position\n"
    "tower,salt,0.1,0,head\ncell,top,0.04,0.02,head\ncell,bottom,0.025,0.01,tail",
    "SourceData/reserves.csv": "Reserve Product,Timeframe (sec),Requirement (MW),Eligible Regions,"
    "Eligible Device Categories,Eligible Device SubCategories,Direction\n"
    'Spin_R1,600,9,1,(Generator),"(Coal,Gas CT,CSP)",Up\n'
    'Reg_Down,300,2,"(1,2)",(Generator),"(Coal,Wind)",Down',
    "SourceData/simulation_objects.csv": "Simulation_Parameters,DAY_AHEAD\n"
    'Period_Resolution,3600\nReserve_Products,"(Spin, Reg_Down)"',
    "SourceData/timeseries_pointers.csv": "Simulation,Category,Object,Parameter,Scaling Factor,"
    "Data File\n"
    "DAY_AHEAD,Generator,wind,PMax MW,80,../series/units.csv\n"
    "DAY_AHEAD,Generator,river,PMax MW,31,../SERIES/units.csv\n"
    "DAY_AHEAD,Generator,river,PMin MW,31,../series/units.csv\n"
    "DAY_AHEAD,Generator,salt,Natural_Inflow,20,../series/units.csv\n"
    "DAY_AHEAD,Area,1,MW Load,40,../series/load.csv\n"
    "DAY_AHEAD,Area,2,MW Load,5,../series/load.csv\n"
    "DAY_AHEAD,Reserve,Reg_Down,Requirement,1,../series/daily.csv\n"
    "REAL_TIME,Area,1,MW Load,40,../series/absent.csv",
    "series/units.csv": DAY + "wind,river,tower\n2020,1,1,1,20,3,0\n2020,1,1,2,60,6,25",
    "series/load.csv": DAY + "1,2\n2020,1,1,1,100,7\n2020,1,1,2,120,8",
    "series/daily.csv": "Year,Month,Day,1,2,\n2020,1,1,3,4,",
}


@pytest.fixture
def tiny(tmp_path):
    def load(file="", old="", new=""):
        for name, text in FILES.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            if name.endswith(f"/{file}.csv"):
                assert old in text
                text = text.replace(old, new, 1)
            (tmp_path / name).write_text(text)
        return gm.load(tmp_path / "SourceData")

    return load


def cells(frame, *names):
    return frame[list(names)].round(9).replace(np.nan, None).to_numpy().tolist()


@pytest.fixture
def sparse(tmp_path):
    """As Prescient writes it: no category, VOM or CO2, one start state, and blanks for wind."""
    files = {
        "bus": "Bus ID,Bus Type,MW Load,Area\n1,Ref,0,1\n2,PQ,60,1",
        "branch": "UID,From Bus,To Bus,X,Cont Rating\nA,1,2,0.1,200",
        "gen": "GEN UID,Bus ID,Unit Type,Fuel,PMax MW,PMin MW,Ramp Rate MW/Min,Start Time Hot Hr,"
        "Start Heat Hot MBTU,Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,HR_avg_0,HR_incr_1\n"
        "boiler,1,STEAM,C,100,20,,1,50,2,0.2,1,10000,10000\nmill,2,WIND,W,15,0,,,,,,,,",
    }

    def load(**more):
        for name, text in (files | more).items():
            (tmp_path / f"{name}.csv").write_text(text)
        return gm.load(tmp_path)

    return load


def test_optional_columns_may_be_absent(sparse):
    result = gm.clear(sparse())
    assert result.summary["cost"] == pytest.approx(45 * 10 * 2 + 50 * 2)
    assert list(result.case.units["technology"]) == ["STEAM", "WIND"]
    assert any(text.code == "rts-defaults" and "CO2" in text for text in result.warnings)
    with pytest.raises(gm.InputError, match=r"row 2: g is thermal .* Fuel Price"):
        sparse(gen="GEN UID,Bus ID,Unit Type,Fuel,PMax MW\ng,1,CT,G,90")


def test_prescients_initial_status(sparse):
    case = sparse(initial_status="boiler\n24\n40\n")
    assert cells(case.units, "initial_status_h", "initial_mw")[0] == [24, 40]
    assert gm.clear(case).summary["cost"] == pytest.approx(45 * 10 * 2)
    with pytest.raises(gm.InputError, match="no generator 'boilr'"):
        sparse(initial_status="boilr\n24\n")


def test_the_network_and_demand(tiny):
    case = tiny()
    assert case.periods == (datetime(2020, 1, 1, 0), datetime(2020, 1, 1, 1))
    assert cells(case.buses, "name", "zone", "reference", "x", "y")[0] == [
        "Ash",
        "1",
        True,
        -113,
        33,
    ]
    assert cells(case.branches, "branch", "tap", "limit_mw", "emergency_limit_mw") == [
        ["A1", 1, 70, 90],
        ["A2", 1.03, 40, 45],
    ]
    assert cells(case.links, "link", "min_mw", "max_mw") == [["DC1", -5, 5]]
    assert cells(case.series["loads-demand_mw"], "1", "2", "3") == [[75, 26, 7], [90, 31, 8]]


def test_thermal_units_burn_what_their_curves_say(tiny):
    case = tiny()
    assert cells(case.orders, "participant", "quantity_mw", "heat_rate", "price")[:4] == [
        *(["steam", 70, 8, 1], ["steam", 30, 9, 1], ["peaker", 10, 9, 0], ["peaker", 40, 10, 0])
    ]
    columns = ("fuel", "min_mw", "no_load_fuel_per_h", "startup_fuel", "startup_limit_mw")
    assert cells(case.units, *columns, "ramp_up_mw_per_h", "initial_status_h")[:2] == [
        ["Coal", 40, 40 * (12 - 8), 100, 40, 30, 9],
        ["NG", 10, 0, 30, None, 240, None],
    ]
    assert cells(case.startups, "offline_h", "cost") == [[2, 50], [6, 150], [12, 450]]
    assert case.fuels["co2_t"].tolist() == pytest.approx([200 / 2204.6226, 120 / 2204.6226])
    assert case.units["technology"].tolist() == ["Coal", "Gas CT", "Wind", "Hydro"]


def test_a_fuel_with_two_prices_is_split(tiny):
    case = tiny("gen", ",NG,", ",Coal,")
    assert cells(case.fuels, "fuel", "price") == [["Coal (steam)", 2], ["Coal (peaker)", 4]]


def test_renewables_storage_and_reserves(tiny):
    case = tiny()
    assert cells(case.series["availability-factor"], "wind", "river") == [[0.25, 0.1], [0.75, 0.2]]
    assert cells(case.series["orders-min_mw"], "river") == [[3], [6]]
    columns = ("charge_mw", "charge_efficiency", "min_mwh", "energy_mwh", "initial_mwh")
    assert cells(case.storage, *columns) == [[0, 1, 0, 100, 0], [8, 0.8, 5, 30, 20]]
    assert cells(case.series["storage-inflow_mw"], "tower") == [[0], [25]]
    assert cells(case.reserves, "zone", "direction") == [["1", "up"], ["", "down"]]
    assert cells(case.series["reserves-requirement_mw"], "Reg_Down") == [[3], [4]]
    assert cells(case.reserve_offers, "participant", "product", "quantity_mw") == [
        *(["steam", "Spin_R1", 5], ["peaker", "Spin_R1", 40], ["tower", "Spin_R1", 20]),
        *(["steam", "Reg_Down", 2.5], ["wind", "Reg_Down", 80]),
    ]
    assert [note.code for note in case.notes] == ["rts-colder-starts", "rts-plain-storage"]


def test_it_is_found_in_its_parent_and_saved_whole(tiny, tmp_path):
    case = tiny()
    assert_same_case(gm.load(tmp_path), case)
    gm.save(case, tmp_path / "saved")
    assert_same_case(gm.load(tmp_path / "saved"), case)
    with pytest.raises(gm.InputError, match="holds the input"):
        gm.save(case, tmp_path / "series", overwrite=True)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("gen", "FOR", "Tax", "gen.csv, row 1: unknown column 'Tax'"),
        ("gen", ",9000,0.4", ",7000,0.4", "row 2: the HR_incr of steam fall"),
        ("gen", "0.4,0.7,1", "0.4,0.7,0.9", "must rise, and end at 1"),
        ("gen", "steam,1,", "steam,9,", "row 2: there is no bus 9"),
        ("bus", "Ref", "Isolated", "row 2: Bus Type is 'Isolated'"),
        ("dc_branch", "Power", "Current", "Control Mode is 'Current'"),
        ("storage", "cell,top,0.04,0.02,head\n", "", "cell stores energy, but"),
        ("reserves", ",9,1,", ",9,7,", "row 2: each of the Eligible Regions"),
        ("simulation_objects", "3600", "1h", "number of seconds"),
        ("timeseries_pointers", "wind,PMax MW", "wind,VOM", "row 2: VOM of a Generator cannot"),
        ("timeseries_pointers", "wind,", "winds,", "Did you mean 'wind'"),
        ("timeseries_pointers", "load.csv", "lost.csv", "row 6: there is no file"),
        ("units", "wind", "gale", "has no column wind"),
        ("units", "60", "99", "wind passes its PMax MW of 80 at 2020-01-01 01:00"),
        ("units", "60", "x", "units.csv, row 3, column wind, period 2020-01-01 01:00"),
        ("daily", ",4", ",", "daily.csv, row 2, column Reg_Down, period 2020-01-01 01:00"),
        ("load", "\n2020,1,1,2,120,8", "", "load.csv.*no row for period 2020-01-01 01:00"),
    ],
)
def test_what_cannot_be_followed_is_refused(tiny, file, old, new, message):
    with pytest.raises(gm.InputError, match=message):
        tiny(file, old, new)


@pytest.fixture(scope="module")
def published(dataset):
    folder = dataset("rts_gmlc/plexos").parent
    case = gm.load(folder / "SourceData", commitment=folder / "plexos/commitment.csv", **WEEKS)
    return case, lambda name: pd.read_csv(folder / f"plexos/{name}.csv", index_col=0)


def test_the_published_system_meets_the_dispatch_of_plexos(published):
    """Its output serves our demand, within our limits, and burns what it says that it cost."""
    case, plexos = published
    output_mw, on, series = plexos("generation"), plexos("commitment"), case.series
    assert series["loads-demand_mw"].sum(axis=1).tolist() == pytest.approx(
        output_mw.sum(axis=1).tolist(), abs=0.01
    )
    fixed = series["orders-min_mw"]
    np.testing.assert_allclose(output_mw[fixed.columns], fixed, atol=1e-3)
    price = case.fuels.set_index("fuel")["price"]
    units = case.units.query("committable").set_index("participant")
    for name, steps in case.orders.groupby("participant"):
        # The source gives the nuclear unit's last 4 MW no heat rate, where PLEXOS charges one.
        if name in units.index and steps["heat_rate"].any():
            ends_mw = np.append(0, steps["quantity_mw"].cumsum())
            burnt = np.append(0, (steps["quantity_mw"] * steps["heat_rate"]).cumsum())
            fuel = np.interp(output_mw[name], ends_mw, burnt)
            fuel += on[name] * units["no_load_fuel_per_h"][name]
            steady = (on[name].diff() == 0).to_numpy()
            cost = fuel * price[units["fuel"][name]]
            # PLEXOS has the ends of the steps rounded to 0.1 MW.
            slack = 0.01 + 0.05 * np.ptp(steps["heat_rate"]) * price[units["fuel"][name]]
            np.testing.assert_allclose(cost[steady], plexos("cost")[name][steady], atol=slack)
    assert (len(units), case.reserves["product"].nunique()) == (73, 7)


def test_prices_match_plexos_to_the_cent(published):
    case, plexos = published
    untapped = case.replace(branches=case.branches.assign(tap=1.0))
    result = gm.clear(untapped, without=["storage", "reserves", "ramping"])
    ours = result.prices.pivot(index="period", columns="bus", values="price")
    theirs = plexos("price")
    matched = np.abs(ours[theirs.columns].to_numpy() - theirs.to_numpy()) < 0.005
    assert matched.size == 24_528
    assert matched.mean() >= 0.999
