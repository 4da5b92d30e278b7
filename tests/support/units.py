"""Participants in the oracle. A committable unit is the list of every on/off pattern open to it."""

from collections import defaultdict
from itertools import pairwise, product
from math import inf, isnan

import pandas as pd

from tests.support.physics import rows
from tests.support.program import scaled


def slope_of(order):
    if not isnan(order.price_end):
        return (order.price_end - order.price) / order.quantity_mw if order.quantity_mw else 0.0
    return 0.0 if isnan(order.price_slope) else order.price_slope


def _was_on(unit):
    return unit.initial_mw > 0 if isnan(unit.initial_status_h) else unit.initial_status_h > 0


def switching_cost(case, unit, pattern):
    """Start-up, shut-down and no-load costs, or None if the pattern breaks a rule of time."""
    own = sorted(row[1:] for row in rows(case, "startups") if row.participant == unit.participant)
    state, cost = _was_on(unit), sum(pattern) * unit.no_load_cost_per_h * case.period_hours
    held_h = inf if isnan(unit.initial_status_h) else abs(unit.initial_status_h)
    for on in pattern:
        if on != state:
            if held_h < (unit.min_up_h if state else unit.min_down_h) - 1e-9:
                return None
            start = own[0][1] if own else unit.startup_cost
            for offline_h, price in own:
                start = price if held_h >= offline_h - 1e-9 else start
            cost += start if on else unit.shutdown_cost
            state, held_h = on, 0.0
        held_h += case.period_hours
    return None if unit.must_run and not all(pattern) else cost


def all_patterns(case):
    return {
        unit.participant: [
            pattern
            for pattern in product((False, True), repeat=len(case.periods))
            if switching_cost(case, unit, pattern) is not None
        ]
        for unit in rows(case, "units")
        if unit.committable
    }


def add_participants(market, patterns, hull):
    case, program = market.case, market.program
    patterns = all_patterns(case) if patterns is None else patterns
    by_name, unit_of = defaultdict(list), {unit.participant: unit for unit in rows(case, "units")}
    for order in rows(case, "orders"):
        by_name[order.participant].append(order)
    for name, orders in by_name.items():
        unit, weights = unit_of.get(name), []
        choices = patterns.get(name, [(True,) * len(case.periods)])
        for pattern in choices:
            if name in patterns:
                cost = switching_cost(case, unit, pattern)
            else:
                cost = unit.no_load_cost_per_h * case.period_hours * len(pattern) if unit else 0.0
            weight = program.variable(0, 1, cost, integer=len(choices) > 1 and not hull)
            weights.append((weight, 1))
            _add_schedule(market, orders, unit, pattern, weight)
        program.row(weights, 1, 1)


def _add_schedule(market, orders, unit, pattern, weight):
    """Every bound is multiplied by `weight`, so that a pattern not chosen trades nothing."""
    case, program, hours = market.case, market.program, market.hours
    name = orders[0].participant

    def at_most(terms, mw):
        if mw < inf:
            program.row([*terms, (weight, -mw)], high=0)

    output, top = [], []
    for period, on in zip(case.periods, pattern, strict=True):
        steps = [o for o in orders if on and (pd.isna(o.period) or o.period == period)]
        total, held = [], []
        for order in steps:
            sign = 1 if order.side == "sell" else -1
            mw = program.variable(
                cost=sign * order.price * hours, slope=sign * slope_of(order) * hours
            )
            at_most([(mw, 1)], order.quantity_mw)
            at_most([(mw, -1)], -order.min_mw)
            market.injection[period, order.bus].append((mw, sign))
            total.append((mw, 1))
        factor = 1.0
        for row in rows(case, "availability"):
            if row.participant == name and (pd.isna(row.period) or row.period == period):
                factor = row.factor
        if on and unit and unit.reserve_mw and len(rows(case, "reserves")):
            held = [(program.variable(0, inf, unit.reserve_price * hours), 1)]
            at_most(held, unit.reserve_mw)
            market.reserve[period, orders[0].bus] += held
        if held or factor < 1:
            at_most(total + held, factor * sum(order.quantity_mw for order in steps))
        if on and unit and unit.min_mw:
            at_most(scaled(total, -1), -unit.min_mw)
        market.output[period, name] += total
        output.append(total)
        top.append(total + held)
    if unit:
        _add_ramps(at_most, unit, hours, pattern, output, top, weight)


def _add_ramps(at_most, unit, hours, pattern, output, top, weight):
    rise, fall = unit.ramp_up_mw_per_h * hours, unit.ramp_down_mw_per_h * hours
    start = rise if isnan(unit.startup_limit_mw) else unit.startup_limit_mw
    stop = fall if isnan(unit.shutdown_limit_mw) else unit.shutdown_limit_mw
    states = list(zip(pattern, output, top, strict=True))
    was_on = _was_on(unit) or not unit.committable
    if not isnan(unit.initial_mw):
        states.insert(0, (was_on, *[[(weight, unit.initial_mw)]] * 2))
    elif not was_on:
        states.insert(0, (False, [], []))
    for (before, old, old_top), (now, new, new_top) in pairwise(states):
        if before and now:
            at_most(new_top + scaled(old, -1), rise)
            at_most(old + scaled(new, -1), fall)
        elif now:
            at_most(new_top, start)
        elif before:
            at_most(old_top, stop)


def add_storage(market):
    program, hours = market.program, market.hours
    for store in rows(market.case, "storage"):
        level = program.variable(store.initial_mwh, store.initial_mwh)
        intake = store.power_mw if isnan(store.charge_mw) else store.charge_mw
        for period in market.case.periods:
            charge = program.variable(0, intake)
            discharge = program.variable(0, store.power_mw, store.discharge_price * hours)
            before, level = level, program.variable(0, store.energy_mwh)
            gained = [
                (charge, hours * store.charge_efficiency),
                (discharge, -hours / store.discharge_efficiency),
            ]
            program.row([(before, 1), *gained, (level, -1)], 0, 0)
            market.injection[period, store.bus] += [(discharge, 1), (charge, -1)]
            if store.exclusive:
                charging = program.variable(0, 1, integer=True)
                program.row([(charge, 1), (charging, -intake)], high=0)
                program.row([(discharge, 1), (charging, store.power_mw)], high=store.power_mw)
        if not isnan(store.final_mwh):
            program.row([(level, 1)], store.final_mwh, store.final_mwh)
