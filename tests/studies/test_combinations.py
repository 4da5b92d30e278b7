"""Random combinations of features, windows and studies, each checked against clearing again.

Only public names are used, and cases are edited here with pandas, not by the studies' own means.
"""

from contextlib import suppress
from itertools import count

import numpy as np
import pandas as pd
import pytest

import gridmarket as gm
from tests.support.cases import Dice, block, buy, demand, line, make, sell
from tests.support.checks import assert_proved

PERIODS = 3
OF_NODAL = ("contingencies", "losses", "penalty_rule")


def draw_case(dice):
    """A triangle and a fourth bus. Dear supply and a cheap sink at each keep most feasible."""
    names = ("orders", "units", "loads", "links", "blocks", "storage", "reserves", "interfaces")
    parts = {name: [] for name in names}
    hours, slopes = dice.choice([1, 1, 0.5]), dice.chance(0.2)
    ramps, commitment, reserves = (dice.chance(0.35) for _ in range(3))
    for bus in "abcd":
        parts["orders"].append(sell(f"peak {bus}", 300, dice.number(80, 140), bus))
        parts["orders"].append(buy(f"sink {bus}", 150, dice.number(1, 9), bus))
        parts["loads"] += demand(*(dice.number(10, 70) for _ in range(PERIODS)), bus=bus)
    parts["orders"].append(buy("mill", dice.number(10, 40), dice.number(40, 90), "c"))
    for name, bus in (("G1", "a"), ("G2", dice.choice("abd"))):
        for price in (dice.number(10, 30), dice.number(30, 60)):
            end = price + 10 if slopes else None
            parts["orders"].append(sell(name, dice.number(40, 90), price, bus, price_end=end))
        unit = {"participant": name}
        if ramps:
            unit |= {f"ramp_{way}_mw_per_h": dice.number(30, 60) / hours for way in ("up", "down")}
        if commitment:
            unit |= {"committable": True, "min_mw": 20, "startup_cost": dice.number(0, 500)}
            unit |= {"min_up_h": dice.choice([0, 2]) * hours, "no_load_cost_per_h": 90}
        if reserves:
            unit |= {"reserve_mw": 40, "reserve_price": dice.choice([0, 0, 2])}
        parts["units"].append(unit)
    if reserves:
        parts["units"].append({"participant": "peak a", "reserve_mw": 50})
        parts["reserves"].append({"requirement_mw": dice.number(30, 80)})
    if dice.chance(0.4):
        store = {"participant": "store", "bus": dice.choice("bc"), "power_mw": dice.number(10, 30)}
        store |= {"energy_mwh": 40, "charge_efficiency": 0.9, "discharge_price": 1}
        parts["storage"].append(store | {"initial_mwh": 10, "exclusive": dice.chance(0.3)})
    for name in ("K1", "K2") if dice.chance(0.3) else ():
        side, more = dice.choice(["buy", "sell"]), {"min_ratio": dice.choice([1, 0.3])}
        for when in dice.choice([["any"], [1, 2], [None]]):
            size = dice.number(20, 90), dice.number(30, 90)
            parts["blocks"].append(block(name, side, *size, when, "c", **more))
    for name, ends in (("ad", "ad"), ("db", "db")) if dice.chance(0.6) else ():
        link = {"link": name, "from_bus": ends[0], "to_bus": ends[1], "max_mw": dice.number(10, 30)}
        kinds = [{"min_mw": -15}, {}, {"min_mw": 5}, {"price": 3}, {"loss_fraction": 0.05}]
        parts["links"].append(link | {"min_mw": 0} | dice.choice(kinds))
    branches = []
    for ends in ["ab", "bc", "ac"] + ["cd"] * (not parts["links"] or dice.chance(0.5)):
        mw = dice.number(20, 60)
        more = {"r_pu": 0.01, "emergency_limit_mw": dice.choice([None, mw + 8])}
        branches.append(line(*ends, dice.choice([0.1, 0.2]), mw, **more))
    if dice.chance(0.2):
        cut = {"interface": "cut", "min_mw": -50, "max_mw": dice.number(30, 70)}
        parts["interfaces"] += [cut | {"branch": name} for name in ("a-b", "a-c")]
    buses = {"bus": list("abcd"), "zone": list(dice.choice(["NSSS", "NESS", "NNSE"]))}
    voll = 500 if dice.chance(0.2) else None
    return make(**parts, buses=buses, branches=branches, period_hours=hours, voll=voll)


def wide(names, value):
    return {"period": range(1, PERIODS + 1)} | {n: [value() for _ in range(PERIODS)] for n in names}


def with_format_2(case, dice):
    """Each feature of format 2 by chance."""
    number, chance, parts, series = dice.number, dice.chance, {}, {}
    orders, units, branches, links = case.orders, case.units, case.branches, case.links
    if chance(0.6):
        parts["periods"] = wide(["hours", "weight"], lambda: dice.choice([1, 2, 3]))
        parts["periods"]["group"] = ["x", "x", "xy"[chance(0.4) and not len(case.blocks)]]
    if chance(0.5):
        orders.loc[orders["participant"] == "G1", "heat_rate"] = [1.5, 2]
        units.loc[units["participant"] == "G1", "fuel"] = "gas"
        parts |= {"fuels": {"fuel": "gas", "price": 3, "co2_t": 0.2}, "carbon_price": 10}
        series["fuels-price"] = wide(["gas"], lambda: number(1, 8))
        parts["co2_limit_t"] = number(30, 150) if chance(0.25) else None
    if chance(0.5):
        parts["loads"] = None
        series["loads-demand_mw"] = wide("abcd", lambda: number(10, 70))
        series["orders-price"] = wide(["peak c", "mill"], lambda: number(50, 120))
        series["orders-quantity_mw"] = wide(["mill"], lambda: number(10, 40))
        series["availability-factor"] = wide(["peak b"], lambda: number(0.3, 1))
    if chance(0.3):
        series["branches-limit_mw"] = wide(["a-c"], lambda: number(20, 60))
        branches.loc[branches["branch"] == "a-c", "emergency_limit_mw"] = np.nan
    if chance(0.6):
        names = dice.sample([*branches["branch"], *links["link"], "G1", "G2", "peak d"], 3)
        when = [dice.randint(1, PERIODS) for _ in names]
        shares = [dice.choice([0, 0, 0.6]) for _ in names]
        parts["outages"] = {"name": names, "start": when, "end": when, "share": shares}
    if chance(0.3):
        branches.loc[dice.randrange(3), "circuits"] = 2
    if chance(0.25):
        branches.loc[0, ["shift_min_deg", "shift_max_deg"]] = dice.choice([-1.5, 0.3]), 1
    if chance(0.4):
        links.loc[links["min_mw"] < 0, "two_way_loss_fraction"] = 0.04
    if chance(0.25):
        parts["energy_limits"] = {
            "participant": "G2",
            "start": 1,
            "end": 2,
            "max_mwh": number(50, 150),
        }
    if len(case.storage) and chance(0.6):
        parts["storage"] = case.storage.assign(
            inflow_mw=4, standing_loss_per_h=0.02, cyclic=chance(0.5)
        )
        series["storage-discharge_price"] = wide(["store"], lambda: number(1, 5))
    if not len(case.reserves) and chance(0.35):
        need = {"requirement_mw": number(40, 90), "shortage_price": number(5, 40)}
        parts["reserves"] = need | {"product": "fast", "direction": dice.choice(["up", "down"])}
        offers = {"participant": ["G1", "G2"], "quantity_mw": 40, "price": [1, 2.5]}
        parts["reserve_offers"] = offers | {"product": "fast"}
    tables = {"orders": orders, "units": units, "branches": branches, "links": links}
    return case.replace(**tables, **parts, series=series)


class Nomogram(gm.Plugin):
    couples_periods = False

    def build(self, model):
        flow_mw = model.flow_mw(["a-b", "a-c"])
        model.limit("nomogram", flow_mw[:, 0] + 0.5 * flow_mw[:, 1] <= 35)


def draw(seed, newer=False):
    """A case, options under which it clears, that result, and dice to go on with."""
    for attempt in count():
        dice = Dice(2 * (seed + 100_000 * attempt))
        case = with_format_2(draw_case(dice), dice) if newer else draw_case(dice)
        options = {"network": dice.choice(["nodal", "nodal", "zonal", "flow-based"]), "mip_gap": 0}
        if options["network"] == "nodal":
            options |= {"contingencies": "n-1"} if dice.chance(0.35) else {}
            options |= {"losses": True} if dice.chance(0.2) else {}
            options |= {"limit_penalty": 40} if dice.chance(0.15) else {}
            if newer and "contingencies" in options and dice.chance(0.6):
                options["contingencies"] = ["a-b", "b-c", "G1", *case.links["link"]]
            if newer and "limit_penalty" in options:
                options["penalty_rule"] = dice.choice(["each", "worst"])
            if newer and dice.chance(0.15):
                options["plugins"] = [Nomogram()]
        if len(case.blocks):
            options["block_rule"] = dice.choice(["no-loss", "welfare"])
        elif dice.chance(0.4):
            options |= {"window": dice.choice([1, 2]), "lookahead": dice.choice([0, 1])}
        with suppress(gm.InfeasibleError):
            return case, options, gm.clear(case, **options), dice


def near(value):
    return pytest.approx(value, rel=1e-5, abs=0.02, nan_ok=True)


def figure(case, options, name="welfare"):
    try:
        return gm.clear(case, **options).summary[name]
    except gm.InfeasibleError:
        return np.nan


def objective(summary):
    return summary["welfare"] - summary.get("penalty_cost", 0)


def hours_of(case, table):
    stated = case.table("periods").frame().set_index("period")
    if not len(stated):
        return np.full(len(table), case.period_hours)
    return (stated["hours"] * stated["weight"])[table["period"]].to_numpy()


def on(network, options):
    dropped = () if network == "nodal" else (*OF_NODAL, "limit_penalty")
    dropped = OF_NODAL if network == "flow-based" else dropped
    return {k: v for k, v in options.items() if k not in dropped} | {"network": network}


def widened(case, name, mw):
    branches, links, cuts = case.branches, case.links, case.interfaces
    branches.loc[branches["branch"] == name, ["limit_mw", "emergency_limit_mw"]] += mw
    for table, own, two_way in (
        (links, links["link"] == name, links["min_mw"] < 0),
        (cuts, cuts["interface"] == name, True),
    ):
        table.loc[own, "max_mw"] += mw
        table.loc[own & two_way, "min_mw"] -= mw
    series = {key: wide for key, wide in case.series.items() if key == "branches-limit_mw"}
    series = {key: wide + mw * (wide.columns == name) for key, wide in series.items()}
    return case.replace(branches=branches, links=links, interfaces=cuts, series=series)


def relimited(case, dice):
    """A branch or link, a new limit for it, and the case with that limit."""
    branches, links = case.branches, case.links
    name, mw = dice.choice([*branches["branch"], *links["link"]]), dice.number(10, 90)
    own = branches["branch"] == name
    branches.loc[own, "emergency_limit_mw"] += mw - branches["limit_mw"]
    branches.loc[own, "limit_mw"] = mw
    links.loc[links["link"] == name, "max_mw"] = mw
    links.loc[(links["link"] == name) & (links["min_mw"] < 0), "min_mw"] = -mw
    series = {"branches-limit_mw": None} if name == "a-c" else {}
    return name, mw, case.replace(branches=branches, links=links, series=series)


def check_compare(case, options, cleared, dice):
    movable = dice.choice(["all", "sellers"])
    network = dice.choice(["copper-plate", "zonal", "flow-based"])
    given = {k: v for k, v in options.items() if k != "network"}
    compared = gm.compare(case, networks=[network, "nodal"], movable=movable, **given)
    models = compared.models.set_index("network")
    for name, welfare in models["welfare"].items():
        assert welfare == near(figure(case, on(name, options)))
    try:
        repaired = gm.redispatch(case, network=network, movable=movable, **given).summary["welfare"]
    except gm.InfeasibleError:
        repaired = np.nan
    assert models["welfare_after_redispatch"][network] == near(repaired)


def check_redispatch(case, options, cleared, dice):
    movable = dice.choice(["all", "sellers"])
    market = gm.clear(case, **on(dice.choice(["copper-plate", "zonal", "flow-based"]), options))
    nodal = on("nodal", options) | {"limit_penalty": None, "penalty_rule": None}
    try:
        repair = gm.redispatch(market, movable=movable, **nodal | {"network": None})
    except gm.InfeasibleError:
        assert movable == "sellers" or len(case.blocks) or np.isnan(figure(case, nodal))
        return
    summary, moves = repair.summary, repair.redispatch
    assert summary["redispatch_cost"] == near(moves["cost"].sum())
    if movable == "sellers":
        buyers = moves[(moves["side"] == "buy") & (moves["participant"] != "store")]
        assert buyers[["up_mwh", "down_mwh"]].to_numpy().sum() == near(0)
    free = nodal | {"block_rule": "welfare", "window": None, "lookahead": None}
    if not case.reserves["shortage_price"].any():
        assert summary["welfare"] <= figure(case, free) + 0.02
    up_mwh = repair.dispatch["quantity_mw"] - market.dispatch["quantity_mw"]
    assert summary["redispatch_up_mwh"] + summary["redispatch_down_mwh"] == near(
        up_mwh.abs() @ hours_of(case, market.dispatch)
    )
    # With every participant held at its repaired MW, the grid must be able to carry them.
    held = repair.dispatch[["period", "participant", "bus", "side", "quantity_mw"]]
    held = held.assign(min_mw=held["quantity_mw"], price=0)
    slack = [side("slack", 1e-3, 0, bus) for side in (buy, sell) for bus in "abcd"]
    grid = {name: getattr(case, name) for name in ("buses", "branches", "links", "interfaces")}
    grid["outages"] = case.outages[
        case.outages["name"].isin([*case.branches["branch"], *case.links["link"]])
    ]
    grid["series"] = {k: wide for k, wide in case.series.items() if k.startswith("branches")}
    # Held sellers have other sizes, so they would pick up a lost one's MW in other shares.
    if not options.get("losses") and "G1" not in options.get("contingencies", ()):
        orders = pd.concat([held, pd.DataFrame(slack)])
        assert_proved(gm.clear(gm.Case(orders=orders, **grid), **free).summary)


def check_explain(case, options, cleared, dice):
    row = cleared.prices.iloc[dice.randrange(len(cleared.prices))]
    explained = gm.explain(case, row["bus"], period=row["period"], **options)
    assert explained.summary["price"] == near(row["price"])
    assert explained.terms["contribution"].sum() == near(row["price"])
    if "losses" not in options:
        assert "congestion through losses" not in set(explained.terms["kind"])
    moves, others = explained.marginal, explained.other_moves
    own_h = hours_of(case, pd.DataFrame({"period": [row["period"]]}))[0]
    supplied_mw = np.where(moves["side"] == "sell", 1, -1) * moves["response_mw"]
    cost = (supplied_mw * moves["price"]) @ hours_of(case, moves) / own_h
    cost += (others["response_mw"] * others["price"]) @ hours_of(case, others) / own_h
    assert moves["cost"].sum() + others["cost"].sum() == near(cost)
    steered = "coarse-targets" in cleared.summary["warning_codes"]
    if cleared.summary["unique_prices"] and not steered and "limit_penalty" not in options:
        assert cost == near(row["price"])
        # Each order that moves is worth just the price at its own bus.
        orders = moves[~moves["held_by"].str.startswith("block")]
        prices = cleared.prices.set_index(["period", "bus"])["price"]
        for move in orders[orders["held_by"] != "storage"].itertuples():
            if "mip_gap" not in cleared.summary and "window" not in cleared.summary:
                assert move.price + move.opportunity_cost == near(prices[move.period, move.bus])
    elif cost != pytest.approx(row["price"], abs=0.1):
        assert explained.summary["explanation"][-1].startswith("These moves cost")


def check_upgrades(case, options, cleared, dice):
    mw = dice.number(1, 20)
    table = gm.upgrades(case, added_mw=mw, top=3, **options).upgrades.dropna(subset="gain")
    convex = not {"mip_gap", "window"} & cleared.summary.keys() and "losses" not in options
    for row in table.itertuples():
        if "→" not in row.branch:
            again = gm.clear(widened(case, row.branch, mw), **options)
            assert row.gain == near(objective(again.summary) - objective(cleared.summary))
        if convex and options["network"] != "flow-based":
            assert -0.02 <= row.gain <= row.estimate + 0.02


def check_sweep(case, options, cleared, dice):
    name, mw, changed = relimited(case, dice)
    table = gm.sweep(case, vary="limit", branch=name, values=[mw, 100], **options).sweep
    assert table["welfare_true"][0] == near(figure(changed, options))
    orders, markup = case.orders, dice.number(5, 40)
    orders.loc[orders["participant"] == "G1", ["price", "price_end"]] += markup
    table = gm.sweep(case, vary="markup", participants="G1", values=[0, markup], **options).sweep
    again = gm.clear(case.replace(orders=orders), **options)
    sold_mwh = again.settlement.set_index("participant")["sold_mwh"]["G1"]
    welfare = again.summary["welfare"] + markup * sold_mwh
    assert list(table["welfare_true"]) == near([cleared.summary["welfare"], welfare])


def check_scenarios(case, options, cleared, dice):
    name, mw, changed = relimited(case, dice)
    rows = [{"scenario": "limit", "branch": name, "limit_mw": mw}, {"scenario": "base"}]
    rows.append({"scenario": "out", "outage": "G2"})
    rows.append({"scenario": "cheap", "participant": "peak c", "price_scale": 0.5})
    found = gm.scenarios(case, table=pd.DataFrame(rows), workers=1, **options).scenarios
    tables = ("orders", "units", "reserve_offers", "energy_limits")
    left = {t: getattr(case, t).query("participant != 'G2'") for t in tables}
    left["outages"] = case.outages.query("name != 'G2'")
    orders, series = case.orders, case.series
    orders.loc[orders["participant"] == "peak c", "price"] *= 0.5
    if "orders-price" in series:
        series["orders-price"]["peak c"] *= 0.5
    cases = (changed, case, case.replace(**left), case.replace(orders=orders, series=series))
    assert list(found["welfare"]) == near([figure(one, options) for one in cases])
    assert "failed" not in set(found["status"])


def check_pricing(case, options, cleared, dice):
    rules = gm.compare_pricing(case, **options).rules.set_index("pricing")
    assert list(rules["welfare"]) == near([cleared.summary["welfare"]] * 3)
    relaxed = gm.clear(case, pricing="relaxed", **options)
    for rule, result in (("fixed", cleared), ("relaxed", relaxed)):
        assert rules["load_payment"][rule] == near(result.summary["load_payment"])


def check_rights(case, options, cleared, dice):
    (source, sink), mw = dice.sample("abc", 2), dice.number(1, 60)
    right = {"from_bus": source, "to_bus": sink, "quantity_mw": mw}
    summary = gm.transmission_rights(case, right, **options).summary
    price = (cleared.prices["price"] - cleared.prices["loss"]) * hours_of(case, cleared.prices)
    price = price.groupby(cleared.prices["bus"]).sum()
    assert summary["payout"] == near((price[sink] - price[source]) * mw)
    untested = "rights-limits-untested" in summary["warning_codes"]
    if summary["feasible"] and "losses" not in options and not len(case.links) and not untested:
        assert summary["revenue_adequate"]


def check_market_power(case, options, cleared, dice):
    found = gm.market_power(case, **options)
    periods = found.periods.query("area == 'system'")
    assert found.areas["hours"][0] == near(hours_of(case, periods).sum())
    sold_mw = cleared.dispatch.query("side == 'sell'").groupby("period")["quantity_mw"].sum()
    assert list(periods["required_mw"]) == near(list(sold_mw))


CHECKS = [check for name, check in list(globals().items()) if name.startswith("check_")]
SEEDS = [pytest.param(n, marks=[pytest.mark.slow] * (n >= 12)) for n in range(450)]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_study_agrees_with_clearing_again(seed):
    CHECKS[seed % len(CHECKS)](*draw(seed))


@pytest.mark.parametrize("seed", SEEDS)
def test_and_so_it_does_with_the_features_of_format_2(seed):
    CHECKS[seed % len(CHECKS)](*draw(seed, newer=True))
