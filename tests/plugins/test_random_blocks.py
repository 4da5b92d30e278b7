"""Each exact block rule against every choice of blocks."""

import pytest

from tests.support.block_choices import best_welfare
from tests.support.cases import block_case
from tests.support.checks import assert_accounts_add_up, cleared_as, near


def assert_rules_equal_brute_force(case):
    expected = best_welfare(case)
    for rule, welfare in expected.items():
        if result := cleared_as(welfare, case, block_rule=rule, mip_gap=0):
            summary = result.summary
            assert (summary["status"], summary["mip_gap"]) == ("optimal", near(0, 1e-6))
            assert summary.get("welfare_given_away", 0) == near(expected["welfare"] - welfare, 2e-3)
            if result.prices["price"].notna().all():
                assert_accounts_add_up(result)


@pytest.mark.parametrize("seed", range(8))
def test_rules_on_one_bus(seed):
    assert_rules_equal_brute_force(block_case(seed))


@pytest.mark.parametrize("seed", range(5))
def test_rules_on_a_congested_grid(seed):
    assert_rules_equal_brute_force(block_case(seed, wired=True))


@pytest.mark.parametrize("seed", [0, 2, 136])
def test_rules_with_sloped_curves(seed):
    assert_rules_equal_brute_force(block_case(seed, slopes=True, count=4))
