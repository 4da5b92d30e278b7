"""PyPSA's files are read for what they hold, whichever version or person wrote them."""

import numpy as np
import pandas as pd
import pytest

import gridmarket as gm

pypsa = pytest.importorskip("pypsa")
xarray = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")

GENERATORS = "name,bus,p_nom,marginal_cost\nbase,a,100,10\npeak,a,100,80\n"
DEMAND = ",town\n0,20\n1,60\n2,180\n"
COST = 180 * 10 + 80 * 80


@pytest.fixture
def folder(tmp_path):
    """Writes a network of one bus and three snapshots. A keyword replaces or adds a file."""

    def write(**changes):
        files = {
            "buses": "name\na\n",
            "generators": GENERATORS,
            "loads": "name,bus\ntown,a\n",
            "loads__p_set": DEMAND,
        }
        (path := tmp_path / "n").mkdir()
        for name, text in (files | changes).items():
            (path / f"{name.replace('__', '-')}.csv").write_text(text, encoding="utf-8")
        return path

    return write


def with_column(name, *cells):
    lines = GENERATORS.splitlines()
    return "".join(f"{line},{cell}\n" for line, cell in zip(lines, (name, *cells), strict=True))


def snapshots(*labels):
    return ",snapshot\n" + "".join(f"{row},{label}\n" for row, label in enumerate(labels))


def version(number):
    return f"name,pypsa_version\nn,{number}\n"


@pytest.mark.parametrize(
    ("labels", "periods"),
    [
        ((0, 1, 2), (0, 1, 2)),
        ((2030, 2031, 45000), (2030, 2031, 45000)),
        ((5, 5, 6), (1, 2, 3)),
        ((0.25, 0.5, 0.75), (1, 2, 3)),
        (("night", "day", "night"), (1, 2, 3)),
        (("2030-10-27 01:00", "2030-10-27 02:00", "2030-10-27 02:00"), (1, 2, 3)),
        ([f"2030-01-01 0{h}:00" for h in "012"], pd.date_range("2030", periods=3, freq="h")),
    ],
)
def test_every_snapshot_is_a_period(folder, labels, periods):
    case = gm.load(folder(snapshots=snapshots(*labels)))
    assert case.periods == tuple(periods)
    assert gm.clear(case).summary["cost"] == pytest.approx(COST)


def test_uneven_timestamps_are_named(folder):
    times = snapshots(*(f"2030-01-01 0{hour}:00" for hour in (0, 1, 4)))
    assert len(gm.load(folder(snapshots=times)).warnings) == 1


def test_a_folder_from_a_spreadsheet(folder):
    generators = "\ufeffName;Bus;P_nom;marginal_cost;active\n007;a;100;10,5;\nNA;a;100;80;TRUE\n"
    case = gm.load(folder(generators=generators + "off;a;100;1;FALSE\n;;;;\n"))
    assert set(case.orders["participant"]) == {"007", "NA"}
    assert gm.clear(case).summary["cost"] == pytest.approx(COST + 180 * 0.5)
    assert not case.warnings


def test_a_series_may_be_wider_than_a_table(folder):
    names = [f"l{i}" for i in range(1200)]
    loads = "name,bus\n" + "".join(f"{name},a\n" for name in names)
    path = folder(loads=loads, loads__p_set=f",{','.join(names)}\n0{',0.05' * 1200}\n")
    assert gm.clear(path).summary["cost"] == pytest.approx(600)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"generators__p_max_pu": ",Base\n0,1\n1,1\n2,0\n"}, "Base, but .* Did you mean 'base'"),
        ({"links__p_max_pu": ",base\n0,1\n1,1\n2,0\n"}, "no such Link"),
        ({"generators__p_nom": ",base\n0,1\n1,1\n2,0\n"}, "base has a series of p_nom"),
        ({"generators__p_maxpu": ",base\n0,1\n1,1\n2,0\n"}, "Did you mean 'p_max_pu'"),
        ({"generators__inflow__pw": "name,peak\n", "network": version("9.0")}, "peak has a piece"),
        ({"generators__marginal_cost__pw": "name,peak,peak\nattribute,p_pu,cost\n"}, "piecewise"),
        ({"generators": with_column("maintainable", "True", "False")}, "base sets maintainable"),
        ({"generators": with_column("p_max_p", 0.5, "")}, "base sets p_max_p,.*'p_max_pu'"),
        ({"generators": with_column("p_min_pu", "low", "")}, r"generators.csv, row 2: p_min_pu"),
        ({"generators": with_column("wear", "", 3), "network": version("9.0")}, "peak sets wear"),
        ({"generators": GENERATORS + "base,a,5,5\n"}, "Generator base is listed twice"),
        ({"generators": GENERATORS + "far,z,5,5\n"}, "far has bus 'z'"),
        ({"snapshots": snapshots(1, 2)}, "3 rows for 2 snapshots"),
        ({"snapshots": snapshots(0, 1, 2), "loads__p_set": ",town\n2,1\n1,2\n0,3\n"}, "order"),
        ({"snapshots": "snapshot,weighting\n0,2\n1,2\n2,2\n"}, "Did you mean 'weightings'"),
        ({"snapshots": "period,timestep\n2030,0\n"}, "investment periods"),
        ({"loads__p_set": ",town\n0,20\n1,\n2,180\n"}, "town lacks p_set"),
        ({"generators__p_max_pu": "base,peak\n1,1\n1,1\n0,1\n"}, "needs a column of snapshots"),
        ({"storage_unit": "name,bus\ns,a\n"}, "Did you mean 'storage_units'"),
        ({"heat_pumps": "name,bus\nh,a\n"}, "heat_pumps.csv holds components of an unknown kind"),
        ({"contracts": "name,mw\nc,5\n", "network": version("9.0")}, "contracts.csv cannot be"),
    ],
)
def test_a_folder_is_refused_by_name(folder, files, words):
    with pytest.raises(gm.InputError, match=words):
        gm.load(folder(**files))


def test_an_empty_capacity_is_named(folder):
    (told,) = gm.load(folder(generators=GENERATORS + "new,a,,5\n")).notes
    assert told.endswith("no capacity for: new.")


def test_the_users_own_additions_are_named(folder):
    case = gm.load(folder(generators=with_column("owner", "x", "y"), todo="task\nread\n"))
    named = {warning.code: warning.rpartition(": ")[2] for warning in case.warnings}
    assert named == {"unknown-field": "Generator.owner.", "unknown-table": "todo.csv."}


@pytest.mark.parametrize(("made_by", "cost"), [("1.2.0", 260 * 10), ("1.4.0", 130 * 10 + 130 * 80)])
def test_angle_limits_hold_where_pypsa_enforces_them(folder, made_by, cost):
    path = folder(
        network=version(made_by),
        buses="name\na\nb\n",
        generators=GENERATORS.replace("base,a,100", "base,b,200").replace("a,100", "a,200"),
        lines=f"name,bus0,bus1,x,s_nom,v_ang_max\nl,a,b,0.001,999,{np.degrees(0.055)}\n",
    )
    assert gm.clear(path).summary["cost"] == pytest.approx(cost)


def test_a_case_that_names_the_network_sets_its_period(folder, tmp_path):
    folder(generators=with_column("ramp_limit_up", 0.3, ""))
    (tmp_path / "c").mkdir()
    (tmp_path / "c/case.toml").write_text('network = "../n"\nperiod_hours = 0.5\n')
    each_hour = (20 + 50 + 80) * 10 + (10 + 100) * 80
    assert gm.clear(tmp_path / "c").summary["cost"] == pytest.approx(each_hour / 2)
    case = gm.load(tmp_path / "c", period_hours=3)
    assert gm.clear(case).summary["cost"] == pytest.approx(each_hour * 3)


def write_netcdf(path, made_by, **variables):
    data = {
        "buses_i": ["a"],
        "generators_i": ["base", "peak"],
        "generators_bus": ("generators_i", ["a", "a"]),
        "generators_p_nom": ("generators_i", [100.0, 100.0]),
    }
    xarray.Dataset(data | variables, attrs={"network_pypsa_version": made_by}).to_netcdf(path)
    return path


def curve(attribute):
    name = f"generators_pw_{attribute}"
    return {f"{name}_i": ["peak"], name: (("point", f"{name}_i", "axis"), np.ones((3, 1, 2)))}


@pytest.mark.parametrize(
    ("made_by", "variables", "words"),
    [
        ("1.4.0", {"generators_maintainable": ("generators_i", [False, True])}, "peak sets maint"),
        ("1.4.0", curve("marginal_cost"), "peak has a piecewise marginal_cost"),
        ("1.4.0", {"boilers_bus": ("boilers_i", ["a"])}, "boilers holds components"),
        ("1.4.0", {"scenario": ["dry", "wet"]}, "scenarios"),
        ("9.0", {"generators_wear": ("generators_i", [1.0, np.nan])}, "base sets wear.*PyPSA 9.0"),
    ],
)
def test_a_netcdf_file_is_refused_by_name(tmp_path, made_by, variables, words):
    with pytest.raises(gm.InputError, match=words):
        gm.load(write_netcdf(tmp_path / "n.nc", made_by, **variables))


def test_what_a_newer_file_leaves_idle_passes(tmp_path):
    idle = {"generators_maintenance_duration": ("generators_i", [2.0, 0.0])} | curve("capital_cost")
    case = gm.load(write_netcdf(tmp_path / "n.nc", "1.4.0", **idle))
    assert list(case.orders["quantity_mw"]) == [100, 100]
    assert not case.notes
