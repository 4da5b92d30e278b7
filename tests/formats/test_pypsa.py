"""PyPSA's own `optimize()` gives the expected costs and prices."""

import numpy as np
import pandas as pd
import pytest

import gridmarket as gm
from gridmarket.formats.pypsa.fields import FIELDS, IDLE_KINDS, REFUSED_KINDS, treatment
from gridmarket.formats.pypsa.reader import read_pypsa

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")

DEMAND_MW = [83.0, 131.0, 217.0, 263.0, 149.0, 97.0]


def network(hours=1.0):
    """A congested triangle with a transformer in it, and a fourth bus behind a lossy link."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=6, freq=pd.Timedelta(hours=hours)))
    n.snapshot_weightings.loc[:, :] = hours
    n.add("Bus", ["a", "b", "c", "d"], v_nom=[380, 380, 220, 220])
    n.add(
        "Line", "ab", bus0="a", bus1="b", type="Al/St 240/40 4-bundle 380.0", length=90, s_nom=400
    )
    n.add("Transformer", "bc", bus0="b", bus1="c", x=0.1, s_nom=300, tap_ratio=1.05)
    n.add("Transformer", "ac", bus0="a", bus1="c", x=0.08, s_nom=150, s_max_pu=0.5)
    n.add("Link", "cd", bus0="c", bus1="d", p_nom=40, efficiency=0.95, marginal_cost=1.5)
    n.add("Generator", "coal", bus="a", p_nom=300, marginal_cost=21)
    n.add("Generator", "gas", bus="c", p_nom=250, marginal_cost=[60, 61, 63, 67, 62, 59])
    n.add("Generator", "wind", bus="b", p_nom=50, p_max_pu=[0.9, 0.1, 0.3, 0, 0.5, 0.7])
    n.add("Load", "city", bus="c", p_set=DEMAND_MW)
    n.add("Load", "island", bus="d", p_set=19)
    return n


def assert_optimum(n, prices=True):
    result = gm.clear(read_pypsa(n))
    assert n.optimize(log_to_console=False, mip_rel_gap=0)[1] == "optimal"
    assert -result.summary["welfare"] == pytest.approx(n.objective, rel=1e-7)
    if prices:
        found = result.prices.pivot(index="period", columns="bus", values="price")
        np.testing.assert_allclose(found, n.buses_t.marginal_price[found.columns], atol=1e-3)
    return result


@pytest.mark.parametrize("form", ["memory", "solved.nc", "folder"])
def test_a_solved_network_clears_at_its_optimal_sizes(form, tmp_path):
    n = network()
    n.add("Generator", "new", bus="c", p_nom_extendable=True, capital_cost=90, marginal_cost=30)
    n.add("Generator", "unbuilt", bus="c", p_nom=70, p_nom_extendable=True, capital_cost=1e5)
    n.add("Store", "tank", bus="c", e_nom_extendable=True, capital_cost=4, e_cyclic=True)
    n.transformers.loc["ac", ["s_nom_extendable", "capital_cost"]] = True, 20
    n.links.loc["cd", ["p_nom_extendable", "capital_cost"]] = True, 1
    n.optimize(log_to_console=False, include_objective_constant=False)
    assert n.transformers.at["ac", "s_nom_opt"] != 150 and n.stores.at["tank", "e_nom_opt"] > 0
    if form != "memory":
        (n.export_to_csv_folder if form == "folder" else n.export_to_netcdf)(tmp_path / form)
    result = gm.clear(n if form == "memory" else tmp_path / form)
    assert result.summary["cost"] == pytest.approx(n.statistics.opex().sum(), rel=1e-6)
    assert any(text.code == "optimised-sizes" and "unbuilt 0" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("version", "unit", "cost"),
    [
        ("1.4.0", {"committable": True, "down_time_before": 3, "start_up_cost": 700}, 2700),
        ("1.2.0", {"committable": True, "down_time_before": 3, "start_up_cost": 700}, 2000),
        ("1.4.0", {"committable": True, "down_time_before": 1, "min_down_time": 2}, 9000),
        ("1.4.0", {"up_time_before": 0, "ramp_limit_up": 0.5}, 2000),
        ("1.2.0", {"up_time_before": 0, "ramp_limit_up": 0.5}, 5500),
    ],
)
def test_the_initial_state_is_that_of_the_files_version(version, unit, cost, tmp_path):
    """100 MW for two hours, from the unit at 10 or else at 80."""
    sellers = [{"name": "unit", "marginal_cost": 10, **unit}, {"name": "dear", "marginal_cost": 80}]
    pd.DataFrame(sellers).assign(bus="a", p_nom=100).to_csv(
        tmp_path / "generators.csv", index=False
    )
    (tmp_path / "network.csv").write_text(f"name,pypsa_version\nn,{version}")
    (tmp_path / "snapshots.csv").write_text("snapshot\n0\n1")
    (tmp_path / "buses.csv").write_text("name\na")
    (tmp_path / "loads.csv").write_text("name,bus,p_set\ntown,a,100")
    result = gm.clear(tmp_path)
    assert result.summary["cost"] == pytest.approx(cost)
    assert bool(result.warnings[:1] and "up_time_before" in result.warnings[0]) == (version < "1.4")


def test_what_an_interior_point_run_did_not_build():
    n = network()
    plain = gm.clear(n).summary
    n.add("Bus", "h2")
    n.add("Link", "electrolyser", bus0="c", bus1="h2", p_nom=3e-10, efficiency=0.6)
    n.add("Store", ["tank", "cavern"], bus="h2", e_nom=[4.5e-7, -9e-11], e_cyclic=True)
    n.add("StorageUnit", "dam", bus="c", p_nom=-8e-7, max_hours=168)
    found = gm.clear(n).summary
    for name in ("cost", "load_weighted_price"):
        assert found[name] == pytest.approx(plain[name])


def test_time_series_links_and_transformers():
    n = network()
    n.add("Generator", "off", bus="c", p_nom=99, active=False)
    n.add("Generator", "smelter", bus="a", sign=-1, p_nom=12, marginal_cost=-35)
    n.add("Generator", "in kW", bus="c", sign=1e-3, p_nom=7000, marginal_cost=0.04)
    n.add("Generator", "set", bus="d", p_nom=9, marginal_cost=70, p_set=[1, 2, 3, 4, 5, np.nan])
    result = assert_optimum(n)
    flows = result.flows.pivot(index="period", columns="branch", values="flow_mw")
    np.testing.assert_allclose(flows[["bc", "ac"]], n.transformers_t.p0[["bc", "ac"]], atol=1e-5)
    assert flows["ac"].max() == pytest.approx(75)


def test_a_first_ramp_that_pypsa_reads_otherwise_is_named():
    n = network()
    n.add("Generator", "slow", bus="c", p_nom=100, ramp_limit_up=0.3, up_time_before=0)
    result = gm.clear(n)
    n.optimize(log_to_console=False)
    assert n.generators_t.p["slow"].iloc[0] == pytest.approx(0)
    slow_mw = result.dispatch.query("participant == 'slow'")["quantity_mw"]
    assert slow_mw.iloc[0] == pytest.approx(30)
    (warning,) = (w for w in result.warnings if w.code == "ramp-at-start-differs")
    assert "slow" in warning


def test_an_inactive_line_changes_nothing():
    # PyPSA 1.2 keeps an inactive line in its loops, so the reference is the network without it.
    n = network()
    n.add("Line", "open", bus0="a", bus1="b", x=1, s_nom=500, active=False)
    expected = assert_optimum(network()).summary["cost"]
    assert gm.clear(read_pypsa(n)).summary["cost"] == pytest.approx(expected)


def test_quadratic_costs():
    n = network(hours=3)
    n.generators.loc[["coal", "gas"], "marginal_cost_quadratic"] = 0.03, 0.1
    assert_optimum(n)


def test_a_dc_grid_shares_flow_by_resistance():
    n = pypsa.Network()
    n.add("Bus", ["a", "b"], carrier="DC")
    n.add("Line", ["1", "2"], bus0="a", bus1="b", r=[1, 3], x=1, s_nom=30)
    n.add("Generator", ["a", "b"], bus=["a", "b"], p_nom=100, marginal_cost=[10, 50])
    n.add("Load", "b", bus="b", p_set=70)
    dispatch = assert_optimum(n).dispatch.set_index("participant")["quantity_mw"]
    assert dispatch[["a", "Generator:b"]].tolist() == pytest.approx([40, 30])


@pytest.mark.parametrize("hours", [1, 0.25])
def test_ramping_and_storage(hours):
    n = network(hours)
    n.generators.loc["coal", ["ramp_limit_up", "ramp_limit_down", "p_init"]] = 0.11, 0.07, 20
    n.add(
        "StorageUnit", "battery", bus="c", p_nom=23, max_hours=1.7 * hours, p_min_pu=-0.8,
        efficiency_store=0.99, efficiency_dispatch=0.97, state_of_charge_initial=3, marginal_cost=1,
    )  # fmt: skip
    assert_optimum(n)
    assert n.generators_t.p["coal"].diff().max() == pytest.approx(33)
    assert n.storage_units_t.p["battery"].max() > 10


@pytest.mark.parametrize("hours", [1, 0.25])
def test_commitment(hours):
    n = network(hours)
    n.add(
        "Generator", "peaker", bus="c", p_nom=100, p_min_pu=0.4, marginal_cost=35, committable=True,
        start_up_cost=170, shut_down_cost=30, stand_by_cost=90, min_up_time=4, min_down_time=2,
        up_time_before=0, down_time_before=1, ramp_limit_up=0.3, ramp_limit_down=0.3,
        ramp_limit_start_up=0.5, ramp_limit_shut_down=0.6,
    )  # fmt: skip
    assert_optimum(n, prices=False)
    assert set(n.generators_t.status["peaker"].round()) == {0, 1}


def test_a_steady_network_keeps_its_horizon():
    n = pypsa.Network()
    n.set_snapshots(["winter", "summer", "autumn"])
    n.add("Bus", "a")
    n.add("Generator", "g", bus="a", p_nom=9, marginal_cost=10)
    n.add("Load", "l", bus="a", p_set=4)
    assert gm.clear(read_pypsa(n)).summary["cost"] == pytest.approx(3 * 4 * 10)


@pytest.mark.parametrize(("name", "export"), [("n.nc", "netcdf"), ("n", "csv_folder")])
def test_a_file_gives_the_case_of_its_network(tmp_path, name, export):
    n = network(0.25)
    n.add("LineType", "own", x_per_length=0.3)
    n.add("Line", "own", bus0="a", bus1="b", type="own", length=40, s_nom=90)
    live = read_pypsa(n)
    assert n.lines.at["ab", "x"] == 0, "the standard type was applied to the caller's network"
    getattr(n, f"export_to_{export}")(tmp_path / name)
    saved = read_pypsa(tmp_path / name)
    assert saved.period_hours == 0.25
    for table in ("buses", "branches", "links", "orders", "loads"):
        pd.testing.assert_frame_equal(getattr(saved, table), getattr(live, table))


@pytest.mark.parametrize(
    ("kind", "attributes", "words"),
    [
        ("Generator", {"bus": "a", "p_nom_extendable": True}, "is extendable"),
        ("Link", {"bus0": "a", "bus1": "b", "bus2": "c"}, "has more than two ports"),
        ("Link", {"bus0": "a", "bus1": "b", "ramp_limit_up": 0.1}, "sets ramp_limit_up"),
        ("Store", {"bus": "a", "e_nom": np.inf}, "needs a finite e_nom"),
        ("Store", {"bus": "a", "e_nom": 1, "e_set": 2}, "sets its level outside"),
        ("Store", {"bus": "a", "e_initial": -1, "standing_loss": 0.1}, "has a standing_loss"),
        ("GlobalConstraint", {"constant": 5, "sense": "=="}, "cannot be represented"),
        ("GlobalConstraint", {"type": "operational_limit", "sense": "<="}, "cannot be represented"),
        ("StorageUnit", {"bus": "a", "inflow": -1}, "has a negative inflow"),
        ("StorageUnit", {"bus": "a", "inflow": 1, "spill_cost": 1}, "sets spill_cost"),
    ],
)
def test_what_cannot_be_represented_is_refused(kind, attributes, words):
    n = network()
    n.add(kind, "odd", **attributes)
    with pytest.raises(gm.InputError, match=f"{kind} odd {words}"):
        read_pypsa(n)


def test_a_weighting_of_zero_and_other_files_are_refused(tmp_path):
    n = network()
    n.snapshot_weightings.iloc[2] = 0
    with pytest.raises(gm.InputError, match="snapshot 2030-01-01 02:00"):
        read_pypsa(n)
    for name, words in (("n.h5", "pickles"), ("n.nc", "cannot be read")):
        (tmp_path / name).write_text("not a network")
        with pytest.raises(gm.InputError, match=words):
            read_pypsa(tmp_path / name)


def test_every_attribute_of_pypsa_is_used_idle_or_refused():
    n = pypsa.Network()
    assert n.all_components == {*FIELDS, *IDLE_KINDS, *REFUSED_KINDS}
    for kind in FIELDS:
        declared = n.components[kind].defaults
        inputs = declared[declared["status"] != "Output"].drop("name")
        found = {attribute: treatment(kind, attribute) for attribute in inputs.index}
        assert [a for a, what in found.items() if what == "unknown"] == [], kind
        assert [a for a in inputs.index[inputs["varying"]] if found[a] == "static"] == [], kind


def with_storage():
    n = network()
    n.add("StorageUnit", "battery", bus="c", p_nom=23, efficiency_store=0.9)
    n.add("Store", "tank", bus="d", e_nom=11)
    return n


def test_every_refused_attribute_is_named():
    n = with_storage()
    for kind, fields in FIELDS.items():
        component = n.components[kind]
        for attribute, default in fields.refused.items():
            plain = component.static
            component.static = plain.assign(**{attribute: True if default is False else 0.5})
            with pytest.raises(gm.InputError, match=f"{kind} .*{attribute}"):
                read_pypsa(n)
            component.static = plain


def test_no_idle_number_moves_pypsas_own_optimum():
    n = with_storage()
    for kind in ("Bus", "Line", "Transformer", "Link", "Generator", "Load", "StorageUnit", "Store"):
        static = n.components[kind].static
        for column in static.columns.intersection(FIELDS[kind].idle.split()):
            # PyPSA fails on a set capacity that is not extendable.
            if static[column].dtype.kind in "fib" and not column.endswith("_nom_set"):
                static[column] = static[column].dtype.type(1 if "rate" in column else 3)
    assert_optimum(n)


def test_demand_as_a_negative_generator():
    n = network()
    n.add(
        "Generator", "smelter", bus="c", p_nom=40, p_min_pu=-1, p_max_pu=-0.1, marginal_cost=55,
        marginal_cost_quadratic=0.2, ramp_limit_up=0.5, ramp_limit_down=0.2, p_init=-10,
    )  # fmt: skip
    n.add("Generator", "twice", bus="a", sign=-1, p_nom=9, p_min_pu=-1, p_max_pu=0)
    dispatch = assert_optimum(n).dispatch
    for name, side in (("smelter", "buy"), ("twice", "sell")):
        rows = dispatch[dispatch["participant"] == name]
        assert set(rows["side"]) == {side}
        np.testing.assert_allclose(rows["quantity_mw"], -n.generators_t.p[name], atol=1e-3)


def test_a_stated_period_length_acts_as_the_weighting():
    hourly, quarterly = network(1), network(0.25)
    for n in (hourly, quarterly):
        n.add(
            "Generator", "peaker", bus="c", p_nom=100, committable=True, min_up_time=4,
            min_down_time=2, up_time_before=3, ramp_limit_up=0.3, ramp_limit_down=0.2,
        )  # fmt: skip
    pd.testing.assert_frame_equal(
        gm.load(hourly, period_hours=0.25).units, gm.load(quarterly).units
    )


def test_snapshots_that_pypsa_took_for_nanoseconds_stay_apart():
    n = pypsa.Network()
    n.set_snapshots(pd.to_datetime([0, 1, 2]))
    n.add("Bus", "a")
    n.add("Generator", "g", bus="a", p_nom=9, marginal_cost=10)
    n.add("Load", "l", bus="a", p_set=[1, 2, 8])
    assert gm.clear(n).summary["cost"] == pytest.approx(110)


def test_whole_parallel_circuits_of_a_type_are_counted():
    n = network()
    typed = {"type": n.lines.at["ab", "type"], "length": 90}
    n.add("Line", ["two", "part"], bus0="a", bus1="b", num_parallel=[2, 1.5], s_nom=9, **typed)
    n.add("Line", "plain", bus0="a", bus1="b", num_parallel=2, x=9, s_nom=9)
    circuits = read_pypsa(n).branches.set_index("branch")["circuits"]
    assert circuits[["two", "part", "plain"]].tolist() == [2, 1, 1]


def test_what_pypsa_logs_is_told_once(caplog):
    n = network()
    n.lines["x"] = 5.0
    caplog.clear()
    (told,) = read_pypsa(n).notes
    assert (told.code, "ab" in told, caplog.records) == ("library-warning", True, [])
