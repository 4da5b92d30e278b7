import pytest
from pytest import approx

import gridmarket as gm


def test_hull_pricing_example():
    result = gm.compare_pricing("hull_pricing")
    rules = result.rules.set_index("pricing")
    assert list(result.prices["fixed"]) == approx([60, 60, 60])
    assert list(result.prices["convex_hull"]) == approx([60, 60, 65.6])
    assert list(rules.loc[["fixed", "convex-hull"], "lost_opportunity_cost"]) == approx([560, 168])
    assert result.uplift["make_whole_fixed"].sum() == approx(560)
    assert "most under fixed (560.00)" in result.summary["findings"][0]


def test_with_no_decisions_the_rules_agree():
    result = gm.compare_pricing("three_bus")
    for rule in ("fixed", "relaxed", "convex_hull"):
        assert list(result.prices[rule]) == approx([10, 20, 30])
    assert not result.rules[["make_whole", "lost_opportunity_cost"]].to_numpy().any()


def test_one_rule_cannot_be_chosen():
    with pytest.raises(gm.InputError, match="every rule"):
        gm.compare_pricing("two_units", pricing="relaxed")
