"""What changes over time in a PyPSA network. Its own `optimize()` gives the expected values."""

import numpy as np
import pandas as pd
import pytest

import gridmarket as gm
from gridmarket.formats.pypsa.network import installed_version

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")

COUNT = 8


def random_network(seed):
    """A meshed grid that can always be balanced, at a price, with every feature at once."""
    rng = np.random.default_rng(seed)

    def timed(low, high):
        return rng.uniform(low, high, COUNT if rng.random() < 0.7 else None)

    def sometimes(**attributes):
        return {name: value for name, value in attributes.items() if rng.random() < 0.5}

    def anywhere():
        return buses[rng.integers(4)]

    def once(value):
        return np.where(np.arange(COUNT) == rng.choice([3, COUNT - 1]), value, np.nan)

    n, buses = pypsa.Network(), list("abcde")
    hours = rng.choice([0.5, 1, 2, 3], COUNT if seed % 4 else 1) * np.ones(COUNT)
    starts = pd.Timestamp("2030-01-01") + pd.to_timedelta(np.cumsum(hours) - hours, "h")
    n.set_snapshots(starts.rename("snapshot"))
    weights, storing, summing = n.snapshot_weightings, seed % 5 != 3, seed % 3 != 2
    weights["stores"] = hours
    weights["objective"] = hours * (timed(1, 9) if seed % 2 else 1)
    weights["generators"] = hours * (rng.choice([1, 4]) if storing and summing else timed(1, 9))
    total_h = weights["generators"].sum()

    n.add("Bus", buses, v_nom=380)
    for ends in ("ab", "bc", "cd", "ac"):
        size = {"s_nom": 90, "s_max_pu": timed(0.3, 1)}
        n.add("Line", ends, bus0=ends[0], bus1=ends[1], x=rng.uniform(10, 40), **size)
    n.add("Transformer", "da", bus0="d", bus1="a", x=0.02, s_nom=80, s_max_pu=timed(0.5, 1))
    if installed_version() >= (1, 3) and seed % 2:
        n.transformers[["phase_shift_min", "phase_shift_max"]] = -0.4, 0.7
    elif installed_version() >= (1, 3):
        n.transformers_t.phase_shift["da"] = timed(-0.3, 0.3) * np.ones(COUNT)
    n.add(
        "Link", "de", bus0="d", bus1="e", p_nom=50, p_max_pu=timed(0.3, 1),
        efficiency=timed(0.7, 1), marginal_cost=timed(0, 3),
    )  # fmt: skip
    n.add("Carrier", ["coal", "gas", "wind"], co2_emissions=[0.34, 0.2, 0])
    for bus in buses:
        n.add("Load", bus, bus=bus, p_set=timed(15, 90))
        n.add("Generator", f"shed {bus}", bus=bus, p_nom=500, marginal_cost=rng.uniform(300, 400))
        n.add("Generator", f"dump {bus}", bus=bus, p_nom=500, sign=-1, marginal_cost=50)
    for k, carrier in enumerate(("coal", "coal", "gas", "gas")):
        ramps = sometimes(ramp_limit_up=timed(0.1, 0.4), ramp_limit_down=timed(0.1, 0.4))
        if k == 0 and summing:
            ramps["e_sum_max"] = rng.uniform(20, 50) * total_h
        if k == 2 and summing:
            ramps["e_sum_min"] = rng.uniform(20, 60) * total_h
        if k == 3 and seed % 3:
            ramps = {
                "committable": True, "p_min_pu": timed(0.3, 0.6), "stand_by_cost": timed(0, 200),
                "start_up_cost": rng.uniform(0, 900), "shut_down_cost": rng.uniform(0, 300),
                "min_up_time": rng.integers(5), "min_down_time": rng.integers(5),
                **rng.choice([{"up_time_before": 2}, {"up_time_before": 0, "down_time_before": 1}]),
            }  # fmt: skip
        n.add(
            "Generator", f"{carrier} {k}", bus=anywhere(), carrier=carrier, p_nom=100,
            efficiency=timed(0.35, 0.55), marginal_cost=timed(10 + 12 * k, 30 + 12 * k), **ramps,
        )  # fmt: skip
    n.add("Generator", "wind", bus=anywhere(), carrier="wind", p_nom=170, p_max_pu=timed(0, 1))
    n.add("GlobalConstraint", "co2", sense="<=", constant=rng.uniform(70, 120) * total_h)
    for k in range(2 * storing):
        n.add(
            "StorageUnit", f"dam {k}", bus=anywhere(), p_nom=30, max_hours=rng.uniform(2, 5),
            p_max_pu=timed(0.6, 1), p_min_pu=timed(-1, -0.7), efficiency_store=timed(0.8, 1),
            efficiency_dispatch=timed(0.8, 1), cyclic_state_of_charge=rng.random() < 0.5,
            state_of_charge_initial=rng.uniform(0, 60), standing_loss=timed(0, 0.05),
            **sometimes(inflow=timed(0, 40), marginal_cost=timed(0, 9)),
            **sometimes(state_of_charge_set=once(9)),
        )  # fmt: skip
        low = rng.choice([{"e_min_pu": -0.3}, {"e_min_pu": timed(0, 0.2), "standing_loss": 0.04}])
        n.add(
            "Store", f"tank {k}", bus=buses[rng.integers(5)], e_nom=80, e_max_pu=timed(0.6, 1),
            **low, e_cyclic=rng.random() < 0.5, e_initial=rng.uniform(0, 40),
            **sometimes(marginal_cost=timed(0, 9), e_set=once(30)),
        )  # fmt: skip
    return n


def optimum(n):
    assert n.optimize(log_to_console=False, mip_rel_gap=0)[1] == "optimal"
    return pytest.approx(n.objective, rel=1e-7)


@pytest.mark.parametrize(
    "seed", [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 60))]
)
def test_random_networks_cost_what_pypsa_finds(seed):
    n = random_network(seed)
    result = gm.clear(n, mip_gap=0)
    assert -result.summary["welfare"] == optimum(n)
    # Optima of one cost may differ in CO2, so PyPSA's sum is taken over our dispatch.
    output_mw = result.dispatch.pivot_table("quantity_mw", "period", "participant")
    burnt = output_mw / n.get_switchable_as_dense("Generator", "efficiency")
    co2_t = (
        n.snapshot_weightings["generators"]
        @ burnt
        * n.generators["carrier"].map(n.carriers["co2_emissions"])
    )
    assert result.summary["co2_t"] == pytest.approx(co2_t.sum(), rel=1e-6)


@pytest.mark.parametrize(("name", "export"), [("n.nc", "netcdf"), ("n", "csv_folder")])
def test_files_and_a_saved_case_give_the_same_cost(tmp_path, name, export):
    n = random_network(9)
    getattr(n, f"export_to_{export}")(tmp_path / name)
    gm.save(gm.load(tmp_path / name), tmp_path / "saved")
    expected = gm.clear(n).summary["welfare"]
    assert gm.clear(tmp_path / "saved").summary["welfare"] == pytest.approx(expected, rel=1e-9)


@pytest.fixture
def one_bus():
    n = pypsa.Network()
    n.set_snapshots([1, 2, 3])
    n.add("Bus", "a")
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Generator", "g", bus="a", p_nom=99, marginal_cost=[10, 30, 20], carrier="gas")
    n.add("Load", "l", bus="a", p_set=40)
    return n


def test_prices_stay_per_mwh_and_carriers_are_technologies(one_bus):
    n = one_bus
    n.snapshot_weightings["objective"] = [5, 2, 9]
    n.add(
        "StorageUnit", "dam", bus="a", carrier="hydro", p_nom=9, p_min_pu=0, efficiency_store=0,
        inflow=2, max_hours=9, cyclic_state_of_charge=True,
    )  # fmt: skip
    n.add("Store", "held", bus="a", e_nom=9, p_set=[-3, 1, np.nan])
    n.add("Generator", "sink", bus="a", p_nom=9, p_min_pu=-1, p_max_pu=0, marginal_cost=25)
    n.generators.loc["sink", "e_sum_min"] = -11
    result = gm.clear(n)
    assert -result.summary["welfare"] == optimum(n)
    prices = result.prices.query("bus == 'a'")["price"]
    np.testing.assert_allclose(prices, n.buses_t.marginal_price["a"])
    assert set(result.generation["technology"]) == {"gas", "hydro", "storage"}


def test_what_a_limit_cannot_count_is_refused(one_bus):
    n = one_bus
    n.add("Store", "tank", bus="a", e_nom=9, carrier="gas")
    assert "co2-left-out" in [note.code for note in gm.load(n).notes]
    n.add("GlobalConstraint", "co2", sense="<=", constant=50)
    with pytest.raises(gm.InputError, match="Store tank holds a carrier that has co2_emissions"):
        gm.load(n)
    n.remove("GlobalConstraint", "co2")
    n.generators["e_sum_max"] = 500.0
    n.snapshot_weightings["generators"] = [1, 2, 1]
    with pytest.raises(gm.InputError, match="Generator g has an energy sum"):
        gm.load(n)


def test_a_free_phase_shift_relieves_a_line():
    n = pypsa.Network()
    n.add("Bus", ["a", "b"])
    n.add("Transformer", ["fixed", "free"], bus0="a", bus1="b", x=[0.01, 0.1], s_nom=[10, 100])
    n.transformers["phase_shift_min"], n.transformers["phase_shift_max"] = [0, -1], [0, 0.5]
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=99, marginal_cost=[10, 50])
    n.add("Load", "l", bus="b", p_set=60)
    # Each carries 1,000 MW a radian, so a shift of −1° adds 17.45 MW to the free one's 10.
    cheap_mw = 20 + 1000 * np.radians(1)
    assert gm.clear(n).summary["cost"] == pytest.approx(10 * cheap_mw + 50 * (60 - cheap_mw))
