"""Exchange orders and block rules, by hand."""

import pytest

import gridmarket as gm
from tests.support.cases import block, buy, make, sell
from tests.support.checks import column, near


def ratios(result):
    return column(result.blocks, "block", "ratio")


def book(*blocks, demand_mw=(100,), **settings):
    """Hourly supply is 50 MW at 10 and then 90, and demand bids 100."""
    bids = [buy("D", mw, 100, period=k + 1) for k, mw in enumerate(demand_mw)]
    return make(
        orders=[sell("A", 50, 10), sell("B", 200, 90), *bids], blocks=list(blocks), **settings
    )


@pytest.mark.parametrize(
    ("rule", "welfare", "price", "make_whole"),
    [
        ("welfare", 7800, 10, 1200),
        ("no-reject", 7800, 10, 1200),
        ("sequential", 7800, 10, 1200),
        ("no-loss", 5000, 90, 0),
    ],
)
def test_a_paradoxical_block(rule, welfare, price, make_whole):
    """Rejected, it is in the money at 90. Accepted, it pulls the price to 10 and loses."""
    result = gm.clear(book(block("K", "sell", 60, 30, 1)), block_rule=rule)
    summary, (row,) = result.summary, result.blocks.itertuples()
    assert (summary["welfare"], summary["max_price"], summary["make_whole"]) == near(
        (welfare, price, make_whole)
    )
    assert (row.paradoxically_rejected, row.paradoxically_accepted) == (price == 90, price == 10)


def test_a_minimum_ratio_lets_a_block_set_the_price():
    result = gm.clear(book(block("K", "sell", 60, 30, 1, min_ratio=0.5)))
    assert (ratios(result)["K"], result.summary["max_price"]) == near((5 / 6, 30))


def test_a_child_may_carry_its_parents_loss_but_not_the_reverse():
    parent, child = block("P", "sell", 10, 95, 1), block("C", "sell", 20, 20, 1, parent="P")
    result = gm.clear(book(parent, child))
    assert column(result.blocks, "block", "family_surplus") == near({"P": 1350, "C": 1400})
    assert ratios(gm.clear(book(parent | {"price": 20}, child | {"price": 95}))) == {"P": 1, "C": 0}


def test_one_block_of_a_group_and_one_hour_of_a_flexible_order():
    rivals = [
        block(name, "sell", 10, price, 2, exclusive_group="g")
        for name, price in (("X", 30), ("Y", 20))
    ]
    flexible = [block("F", "sell", 10, 5, "any"), block("H", "buy", 10, 95, "any")]
    result = gm.clear(book(*rivals, *flexible, demand_mw=(20, 100)))
    assert ratios(result) == {"X": 0, "Y": 1, "F": 1, "H": 1}
    assert list(result.blocks["flexible_period"]) == [None, None, 2, 1]


def test_the_sequential_rule_pass_by_pass():
    """Hourly prices are 90, 90 and 10. K and L both beat 90 and together pull hour 1 to 10.

    M does not beat its average of 50, so its child stays out. F then sells in hour 2, the dearest.
    """
    blocks = [
        block("K", "sell", 45, 30, 1),
        block("L", "sell", 45, 80, 1),
        *(block("M", "sell", 10, 55, period) for period in (2, 3)),
        block("N", "sell", 10, 0, 2, parent="M"),
        block("F", "sell", 10, 50, "any"),
    ]
    result = gm.clear(book(*blocks, demand_mw=(100, 100, 20)), block_rule="sequential")
    assert ratios(result) == {"K": 1, "L": 1, "M": 0, "N": 0, "F": 1}
    assert column(result.blocks, "block", "flexible_period")["F"] == 2
    assert list(result.prices["price"]) == near([10, 90, 10])
    assert result.summary["cost"] == near(5050 + 4600 + 200)
    # The optimum drops L (2,750), and takes M with N (900 less M's loss of 100).
    assert result.summary["welfare_given_away"] == near(2750 + 800)
    assert result.summary["status"] == "feasible"


@pytest.mark.parametrize("network", ["nodal", "zonal", "flow-based", "copper-plate"])
def test_blocks_clear_on_every_network_model(network):
    case = gm.load("flow_based").replace(
        blocks=make(blocks=[block("K", "sell", 100, 60, bus="B")]).blocks
    )
    result = gm.clear(case, network=network)
    assert ratios(result) == {"K": 0 if network == "copper-plate" else 1}


def test_blocks_refuse_a_rolling_window():
    with pytest.raises(gm.InputError, match="whole horizon"):
        gm.clear(book(block("K", "sell", 5, 5), demand_mw=(9, 9)), window=1)


@pytest.mark.parametrize(
    ("blocks", "words"),
    [
        ([block("K", "sell", 5, 5, 1, parent="Q")], "parent Q of block K does not exist"),
        ([block(a, "sell", 5, 5, 1, parent=b) for a, b in ("KL", "LK")], "cycle: K → L → K"),
        ([block("K", "sell", 5, 5, period) for period in (1, 2)], "period"),
    ],
)
def test_impossible_blocks_are_named(blocks, words):
    with pytest.raises(gm.InputError, match=words):
        gm.clear(book(*blocks))
