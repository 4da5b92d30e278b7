"""Network models side by side."""

import pytest

import gridmarket as gm
from tests.support import oracle
from tests.support.cases import commitment_case, network_case
from tests.support.checks import column, feasible, near


def test_three_bus_beside_its_copper_plate():
    result = gm.compare("three_bus")
    models = result.models.set_index("network")
    assert dict(models["welfare"]) == near({"copper-plate": 265_600, "nodal": 263_750})
    assert list(models["efficiency_loss"]) == near([0, 1850])
    assert list(models["redispatch_cost"]) == near([1850, 0])
    assert list(models["redispatch_up_mwh"]) == near([150, 0])
    assert list(result.model_prices["copper_plate"]) == near([29] * 3)
    assert list(result.model_prices["nodal"]) == near([10, 20, 30])
    gains = column(result.gains, "participant", "gain")
    assert [gains[name] for name in ("B1", "B2", "B3")] == near([19 * 300, 9 * 400, -800])
    assert sum(gains.values()) == near(-1850 - 6000)


@pytest.mark.parametrize("seed", range(5))
def test_every_model_equals_the_oracle_and_no_repair_beats_nodal(seed):
    case, _ = feasible(network_case, seed, periods=1 + seed % 2)
    result = gm.compare(case)
    models = result.models.set_index("network")
    assert list(models.index) == ["copper-plate", "zonal", "flow-based", "nodal"]
    for network in ("copper-plate", "zonal", "nodal"):
        expected = oracle.welfare(case, network)
        assert models["welfare"][network] == near(float("nan") if expected is None else expected)
    repaired = models.dropna(subset="welfare")
    assert repaired["welfare_after_redispatch"].max() == near(models["welfare"]["nodal"], 1e-3)
    assert list(repaired["welfare"] - repaired["redispatch_cost"]) == near(
        list(repaired["welfare_after_redispatch"]), 1e-3
    )


def test_a_zonal_welfare_comes_with_its_caution():
    result = gm.compare("ieee57_market", movable="sellers")
    models = result.models.set_index("network")
    assert any("may not be deliverable" in text for text in result.warnings)
    assert models["welfare"]["zonal"] > models["welfare"]["nodal"] == near(194_172.56, 0.005)
    assert models["welfare_after_redispatch"].max() == models["welfare"]["nodal"]


def test_commitment_is_compared_on_each_model():
    case = commitment_case(0, periods=3)
    models = gm.compare(case, networks=["zonal", "nodal"], mip_gap=0).models
    assert list(models["welfare"]) == near(
        [oracle.welfare(case, name) for name in models["network"]]
    )


def test_each_option_goes_to_the_models_that_it_applies_to():
    models = gm.compare("pjm_five_bus", contingencies="n-1").models
    assert list(models["cost"]) == near([14_810, 22_869.596])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"networks": ["nodel"]}, "Did you mean 'nodal'"),
        ({"margin": 0.2}, "not compared here"),
        ({"movable": "x"}, "movable"),
        ({"vol": 5}, "no option"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(gm.InputError, match=words):
        gm.compare("three_bus", **options)
