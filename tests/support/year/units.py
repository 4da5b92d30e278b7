"""Participants with orders. A committable unit picks one of the on/off patterns open to it."""

from itertools import product
from math import inf, isnan

from tests.support.program import scaled
from tests.support.units import slope_of
from tests.support.year.data import given

BIG_MW = 1000.0


def was_on(unit):
    stated = unit.initial_mw > 0 if isnan(unit.initial_status_h) else unit.initial_status_h > 0
    return stated or not unit.committable


def is_out(year, name, t):
    share, least_mw = year.share(name, t), year.one("units", t, name).min_mw
    return share == 0 or (share < 1 and year.available_mw(name, t) < least_mw - 1e-9)


def forced_state(year, name, t):
    """0 or 1 where an outage or a fixed state decides, else None."""
    unit = year.one("units", t, name)
    if not unit.committable:
        return int(year.share(name, t) > 0)
    if is_out(year, name, t):
        return 0
    fixed = year.varied("units-on", t, [name], float("nan"))
    return given(fixed, 1 if unit.must_run else None)


def fixed_costs(year, name, group, pattern):
    """The money and the tonnes that a pattern costs in each period, or None if it breaks a rule."""
    unit = year.one("units", group[0], name)
    state, held_h = was_on(unit), abs(given(unit.initial_status_h, inf))
    needed_h, found = unit.min_up_h if state else unit.min_down_h, []
    chosen = False  # whether it has switched, and been free ever since
    for t, on in zip(group, pattern, strict=True):
        unit, forced = year.one("units", t, name), forced_state(year, name, t)
        if forced not in (None, on):
            return None
        money, burnt = (
            on * year.hours[t] * x for x in (unit.no_load_cost_per_h, unit.no_load_fuel_per_h)
        )
        if on != state and unit.committable:
            if held_h < needed_h - 1e-9 and (
                forced is None or (chosen and not is_out(year, name, t))
            ):
                return None
            own = [row for row in year.at("startups", t) if row.participant == name]
            own = sorted((row.offline_h, row.cost) for row in own)
            start = own[0][1] if own else unit.startup_cost
            for offline_h, cost in own:
                start = cost if held_h >= offline_h - 1e-9 else start
            money += start if on else unit.shutdown_cost
            burnt += on * unit.startup_fuel
            state, held_h, needed_h = on, 0.0, unit.min_up_h if on else unit.min_down_h
            chosen = True
        chosen = chosen and forced is None and year.available_mw(name, t) >= unit.min_mw - 1e-9
        held_h += year.hours[t]
        price, co2_t = year.fuel(name, t)
        found.append(((money + burnt * price) * year.weight[t], burnt * co2_t * year.weight[t]))
    return found


def _add_states(market, name, group):
    """For each period, a variable that is 1 while the participant is on."""
    year, program = market.year, market.program
    if not year.one("units", group[0], name):
        return [program.variable(1, 1) for _ in group]
    on = [program.variable(0, 1) for _ in group]
    choices = [market.held.get(("on", name, t), forced_state(year, name, t)) for t in group]
    patterns = list(product(*((0, 1) if state is None else (int(state),) for state in choices)))
    picks = []
    for pattern in patterns:
        if costs := fixed_costs(year, name, group, pattern):
            money, co2_t = map(sum, zip(*costs, strict=True))
            picks.append((program.variable(0, 1, money, integer=len(patterns) > 1), pattern))
            market.co2.append((picks[-1][0], co2_t))
    program.row([(pick, 1) for pick, _ in picks], 1, 1)
    for k, state in enumerate(on):
        program.row([(state, -1), *((pick, pattern[k]) for pick, pattern in picks)], 0, 0)
    return on


def add_participant(market, name, group):
    year, program = market.year, market.program
    on, output, top, least = _add_states(market, name, group), [], [], []
    for t, state in zip(group, on, strict=True):
        unit, steps, total = year.one("units", t, name), year.steps(name, t), []
        most_mw, (fuel_price, co2_t) = year.available_mw(name, t), year.fuel(name, t)
        room_mw = most_mw
        for order in steps:
            money = year.counted_h[t] * (1 if order.side == "sell" else -1)
            price = order.price + order.heat_rate * fuel_price
            mw = program.variable(0, order.quantity_mw, money * price, money * slope_of(order))
            must_mw = min(order.min_mw, room_mw)
            room_mw -= must_mw
            program.row([(mw, 1), (state, -must_mw)], low=0)
            market.injection[order.bus, t].append((mw, 1 if order.side == "sell" else -1))
            market.co2.append((mw, order.heat_rate * co2_t * year.counted_h[t]))
            total.append((mw, 1))
        held = market.offer_reserve(name, steps[0].bus, t) if steps else {"up": [], "down": []}
        least_mw = unit.min_mw if unit else 0.0
        least_mw = min(least_mw, most_mw) if year.share(name, t) < 1 else least_mw
        least_mw = max(least_mw, min(sum(order.min_mw for order in steps), most_mw))
        if most_mw < inf:
            program.row([*total, *held["up"], (state, -most_mw)], high=0)
        program.row([*total, *scaled(held["down"], -1), (state, -least_mw)], low=0)
        market.output[name, t] = total
        output.append(total)
        top.append(total + held["up"])
        least.append(least_mw)
    if year.one("units", group[0], name):
        _add_ramps(market, name, group, on, output, top, least)


def _add_ramps(market, name, group, on, output, top, least):
    """Each rule holds for one pair of states, and is BIG_MW looser for the others."""
    year, program = market.year, market.program
    unit = year.one("units", group[0], name)
    before = program.variable(was_on(unit), was_on(unit))
    old_mw = given(unit.initial_mw, None if was_on(unit) else 0.0)
    old = old_top = None if old_mw is None else [(program.variable(old_mw, old_mw), 1)]
    lowest_mw, highest_mw = (0.0, inf) if old_mw is None else (old_mw, old_mw)

    def at_most(terms, mw, *states):
        if mw < inf:
            slack = [(state, BIG_MW if wanted else -BIG_MW) for state, wanted in states]
            program.row(terms + slack, high=mw + BIG_MW * sum(wanted for _, wanted in states))

    for t, now, new, new_top, least_mw in zip(group, on, output, top, least, strict=True):
        unit, most_mw = year.one("units", t, name), year.available_mw(name, t)
        rise, fall = (year.hours[t] * x for x in (unit.ramp_up_mw_per_h, unit.ramp_down_mw_per_h))
        start, stop = given(unit.startup_limit_mw, rise), given(unit.shutdown_limit_mw, fall)
        if year.share(name, t) < 1:
            fall = max(fall, lowest_mw - most_mw)
            stop = max(stop, lowest_mw) if most_mw < max(unit.min_mw, 1e-9) else stop
        if t > group[0] and year.share(name, t - 1) < 1:
            rise = max(rise, least_mw - highest_mw)
        if old is not None and not unit.committable:
            at_most(new_top + scaled(old, -1), rise)
            at_most(old + scaled(new, -1), fall)
        elif old is not None:
            at_most(new_top + scaled(old, -1), rise, (before, 1), (now, 1))
            at_most(old + scaled(new, -1), fall, (before, 1), (now, 1))
            at_most(new_top, start, (before, 0), (now, 1))
            at_most(old_top, stop, (before, 1), (now, 0))
        lowest_mw, highest_mw = max(least_mw, lowest_mw - fall), min(most_mw, highest_mw + rise)
        before, old, old_top = now, new, new_top
