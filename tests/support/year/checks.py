"""What a result must agree with: the plain program, its slopes, and sums of its own dispatch."""

from collections import defaultdict
from math import inf, isnan
from random import Random

from tests.support.checks import assert_accounts_add_up, assert_proved, near
from tests.support.year.data import Year, given
from tests.support.year.market import Market
from tests.support.year.units import fixed_costs

STEP = 1e-2


def value_of(result):
    return result.summary["welfare"] - result.summary.get("penalty_cost", 0.0)


def by_period(result, table, *labels):
    """A table's rows by (labels..., the period's place)."""
    place = {label: t for t, label in enumerate(result.case.periods)}
    rows = result.tables[table].itertuples() if table in result.tables else ()
    return {(*(getattr(row, name) for name in labels), place[row.period]): row for row in rows}


def decisions(result):
    """The result's binaries, and with losses its flows, as keywords of the plain program."""
    states, flows = (
        by_period(result, "commitment", "participant"),
        by_period(result, "flows", "branch"),
    )
    held = {("on", *key): row.on for key, row in states.items()}
    held |= {("forward", *key): int(row.flow_mw > 0) for key, row in flows.items() if row.flow_mw}
    for row in result.blocks.itertuples() if "blocks" in result.tables else ():
        held["block", row.block] = int(row.accepted)
    flows_mw = {key: row.flow_mw for key, row in flows.items()}
    return {"held": held, "flows_mw": flows_mw if result.summary["losses_mwh"] else None}


def value_at(result, options):
    """The plain program's value with the result's own schedule, or None if that breaks a rule."""
    market = Market(result.case, **decisions(result), **options)
    for (name, side, t), row in by_period(result, "dispatch", "participant", "side").items():
        stored = market.year.one("storage", t, name)
        if market.output.get((name, t)) and not (stored and side == "buy"):
            bounds = (row.quantity_mw + slack_mw for slack_mw in (-1e-4, 1e-4))
            market.program.row(market.output[name, t], *bounds)
    return market.value()


def assert_prices_are_slopes(result, options, seed, market=Market):
    """The value is concave in its bounds, so valid prices never promise less than a move yields.

    Every demand, requirement, inflow and budget moves at once, by random amounts and back.
    """
    year, dice, worth = Year(result.case), Random(seed), {}
    for (bus, t), row in by_period(result, "prices", "bus").items():
        worth["demand", bus, t] = -row.price * year.counted_h[t]
    for (*key, t), row in by_period(result, "reserve_prices", "product", "zone").items():
        worth["reserve", *key, t] = -row.price * year.counted_h[t]
    for (name, t), row in by_period(result, "storage", "participant").items():
        worth["inflow", name, t] = row.stored_value * year.weight[t]
    for (limit, _), row in by_period(result, "energy_limits", "limit").items():
        worth["budget", limit - 1] = row.shadow_price
    for row in by_period(result, "co2_limit").values():
        worth["co2",] = row.shadow_price
    worth = {key: price for key, price in worth.items() if not isnan(price)}
    fixed = decisions(result)
    for key, row in by_period(result, "flows", "branch").items():
        link = year.one("links", key[1], key[0])
        if link and link.two_way_loss_fraction and not row.flow_mw:  # held in an unknown direction
            fixed["held"]["idle", *key] = True
    for key, row in by_period(result, "storage", "participant").items():
        fixed["held"]["charging", *key] = int(row.charge_mw > 1e-6)
        fixed["held"]["most", *key] = inf if row.charge_mw + row.discharge_mw > 1e-6 else 0
    base = market(year, **fixed, **options).value()
    assert base == near(value_of(result), 2e-3)
    amounts = {key: STEP * dice.uniform(-1, 1) for key in worth}
    for sign in (1, -1):
        nudge = {key: sign * amount for key, amount in amounts.items()}
        moved = market(year, nudge=nudge, **fixed, **options).value()
        promised = sum(worth[key] * amount for key, amount in nudge.items())
        assert moved is None or moved - base <= promised + 2e-4, (moved - base, promised)


def assert_sums_follow_the_dispatch(result):
    year, summary = Year(result.case), result.summary
    sold = {
        k: r
        for k, r in by_period(result, "dispatch", "side", "participant").items()
        if k[0] == "sell"
    }
    prices, states = (
        by_period(result, "prices", "bus"),
        by_period(result, "commitment", "participant"),
    )
    orders, sums = year.rows("orders"), defaultdict(float)

    def add(name, t, **figures):
        for column, amount in figures.items():
            sums[column, name, t] += amount

    for (_, name, t), row in sold.items():
        mwh, unit = row.quantity_mw * year.counted_h[t], year.one("units", t, name)
        add(name, t, energy_mwh=mwh, revenue=mwh and mwh * prices[row.bus, t].price)
        profiled = year.one("availability", t, name) or name in year.series.get(
            "orders-quantity_mw", ()
        )
        burns = any(order.heat_rate for order in year.steps(name, t))
        if profiled and not burns and not (unit and unit.committable):
            add(name, t, curtailed_mwh=year.available_mw(name, t) * year.counted_h[t] - mwh)
        if store := year.one("storage", t, name):
            add(name, t, cost=mwh * store.discharge_price)
    for (k, side, t), row in by_period(result, "steps", "order", "side").items():
        if side == "sell":
            name, mwh = row.participant, row.accepted_mw * year.counted_h[t]
            burnt = year.varied("orders-heat_rate", t, [name], orders[k]["heat_rate"]) * mwh
            add(name, t, co2_t=burnt * year.fuel(name, t)[1])
            add(name, t, cost=mwh * (row.price + row.marginal_price) / 2)
    for unit in year.rows("units"):
        name = unit["participant"]
        for group in year.groups:
            on = [
                states[name, t].on if unit["committable"] else year.share(name, t) > 0
                for t in group
            ]
            for t, (money, co2_t) in zip(group, fixed_costs(year, name, group, on), strict=True):
                add(name, t, cost=money, co2_t=co2_t)
    for (name, product, t), row in by_period(result, "reserves", "participant", "product").items():
        own = [
            o for o in year.at("reserve_offers", t) if (o.participant, o.product) == (name, product)
        ]
        price = own[0].price if own else year.one("units", t, name).reserve_price
        add(name, t, cost=row.reserve_mw * price * year.counted_h[t])

    def total(column, names, periods=year.periods):
        return near(sum(sums[column, name, t] for name in names for t in periods), 1e-3)

    units = result.units[result.units["participant"].isin([key[1] for key in sums])]
    blocks = {row["participant"] for row in year.rows("blocks")}
    columns = ["energy_mwh", "curtailed_mwh", "revenue", *["co2_t"] * ("co2_t" in summary)]
    for row in units.itertuples():
        for column in [*columns, *["cost"] * (row.participant not in blocks)]:
            assert getattr(row, column) == total(column, [row.participant]), (
                row.participant,
                column,
            )
    for row in result.generation.itertuples():
        own = units.query("technology == @row.technology and zone == @row.zone")["participant"]
        for column in columns:
            assert getattr(row, column) == total(column, own), (row.technology, column)
    of_kind = units.groupby("technology")["participant"].agg(list)
    for (kind, t), row in by_period(result, "generation_by_period", "technology").items():
        assert row.output_mw * year.counted_h[t] == total("energy_mwh", of_kind.get(kind, []), [t])
        assert "co2_t" not in summary or row.co2_t == total("co2_t", of_kind.get(kind, []), [t])
    assert summary["curtailment_mwh"] == total("curtailed_mwh", units["participant"])
    if "co2_t" in summary:
        assert summary["co2_t"] == total("co2_t", units["participant"])
        assert summary["co2_t"] <= (year.settings.co2_limit_t or summary["co2_t"]) + 1e-3
    for row in result.generation_by_month.itertuples() if "monthly" in result.tables else ():
        month = [t for t in year.periods if f"{year.labels[t]:%Y-%m}" == row.month]
        assert row.energy_mwh == total("energy_mwh", of_kind.get(row.technology, []), month)
        hours = result.monthly.set_index("month")["hours"][row.month]
        assert hours == near(sum(year.counted_h[t] for t in month))
        assert result.monthly["welfare"].sum() == near(summary["welfare"], 1e-3)


def assert_money_adds_up(result, options):
    year, summary = Year(result.case), result.summary
    if not result.settlement["payment"].isna().any():
        assert_accounts_add_up(result)
    hours = dict(zip(year.labels, year.counted_h, strict=True))
    needs = by_period(result, "reserve_prices", "product", "zone")
    held, shortage_cost = by_period(result, "reserves", "participant", "product"), 0.0
    bus = {row["participant"]: row["bus"] for row in year.rows("orders") + year.rows("storage")}
    for (product, zone, t), row in needs.items():
        own = [
            r
            for (n, *k), r in held.items()
            if k == [product, t] and zone in ("", year.zone[bus[n]])
        ]
        assert row.held_mw == near(sum(r.reserve_mw for r in own))
        assert row.shortage_mw == near(max(row.requirement_mw - row.held_mw, 0))
        need = next(r for r in year.at("reserves", t) if (r.product, r.zone) == (product, zone))
        shortage_cost += (
            row.shortage_mw and row.shortage_mw * need.shortage_price * year.counted_h[t]
        )
    assert summary.get("reserve_shortage_cost", 0.0) == near(shortage_cost, 1e-3)
    limits = result.constraints.assign(hours=lambda table: table["period"].map(hours).astype(float))
    over = limits["overload_mw"] * limits["hours"]
    if options.get("penalty_rule") == "worst":
        over = over.groupby([limits["period"], limits["constraint"]]).max()
    assert summary.get("overload_mwh", 0.0) == near(over.sum(), 1e-3)
    rent = limits.groupby("constraint")["rent"].sum().to_dict()
    assert dict(zip(result.lines["branch"], result.lines["rent"], strict=True)) == near(rent, 1e-3)
    worth = (limits["shadow_price"] * limits["hours"]).sum()
    assert result.lines["value_per_mw"].sum() == near(worth, 1e-3)
    parts, prices = limits["rent"].sum(), by_period(result, "prices", "bus")
    for (name, t), row in by_period(result, "flows", "branch").items():
        link = year.one("links", t, name)
        if link and year.share(name, t) and summary["network"] != "copper-plate":
            lost = link.loss_mw and link.loss_mw * prices[link.to_bus, t].price
            parts += (link.price * abs(row.flow_mw) - lost) * year.counted_h[t]
    assert summary["congestion_rent"] == near(parts + summary["phase_shifter_rent"], 1e-3)
    lines, buses = (
        [r for t in year.periods for r in year.at(name, t)] for name in ("branches", "buses")
    )
    shifts = any(line.shift_deg or not isnan(line.shift_min_deg) for line in lines)
    if not shifts and all(isnan(bus.angle_deg) for bus in buses):
        assert summary["phase_shifter_rent"] == near(0, 1e-3 + 1e-7 * abs(summary["load_payment"]))


def assert_flows_balance(result, options):
    """Under a nodal network, what each bus trades leaves by its branches and links."""
    year, left_mw = Year(result.case), defaultdict(float)
    for (_, side, bus, t), row in by_period(
        result, "dispatch", "participant", "side", "bus"
    ).items():
        left_mw[bus, t] += row.quantity_mw * (1 if side == "sell" else -1)
    for (name, t), row in by_period(result, "flows", "branch").items():
        mw, share, lost_mw = row.flow_mw, year.share(name, t), (0, 0)
        if line := year.one("branches", t, name):
            lost_mw = [line.r_pu * mw**2 / 200 * options.get("losses", False)] * 2
            assert given(row.limit_mw, inf) == near(share and line.limit_mw * share)
        elif link := year.one("links", t, name):
            there = link.loss_fraction * mw + link.two_way_loss_fraction * max(mw, 0)
            lost_mw = link.two_way_loss_fraction * max(-mw, 0), there + link.loss_mw * (share > 0)
        else:
            continue
        assert share or not mw
        left_mw[row.from_bus, t] -= mw + lost_mw[0]
        left_mw[row.to_bus, t] += mw - lost_mw[1]
    assert left_mw == near(dict.fromkeys(left_mw, 0.0), 1e-3)


def assert_consistent(result, options):
    assert_proved(result.summary)
    assert_sums_follow_the_dispatch(result)
    assert_money_adds_up(result, options)
    if options.get("network", "nodal") == "nodal":
        assert_flows_balance(result, options)
