"""The market as one plain program in angles: a whole copy of the grid for each outage."""

from collections import defaultdict
from itertools import product
from math import inf, isnan, radians

import pandas as pd

from tests.support import physics, units
from tests.support.physics import rows
from tests.support.program import Program, scaled

STEP_MW = 1e-3


def in_period(case, table, period):
    return [row for row in rows(case, table) if pd.isna(row.period) or row.period == period]


def latest(case, table, period, key):
    """By key, the row for this period, or else the one for every period."""
    found = sorted(in_period(case, table, period), key=lambda row: not pd.isna(row.period))
    return {getattr(row, key): row for row in found}


class Market:
    """`cost` is minus welfare. `more_mw` is extra demand by (period, bus).

    `patterns` gives each committable unit its on/off choices (by default all), and `hull` lets it
    mix them. `options` are the accepted (block, period of a flexible order or None) pairs.
    """

    def __init__(
        self,
        case,
        network="nodal",
        *,
        outages=(),
        penalty=None,
        more_mw=None,
        patterns=None,
        hull=False,
        options=(),
    ):
        self.case, self.hours, self.program = case, case.period_hours, Program()
        self.network, self.outages, self.penalty = network, outages, penalty
        self.zone = {bus.bus: bus.zone for bus in rows(case, "buses")}
        self.injection = defaultdict(list)
        self.demand_mw = defaultdict(float, more_mw or {})
        self.output, self.reserve = defaultdict(list), defaultdict(list)
        self.balance, self.ratio = {}, {}
        self._affected = {out: physics.affected(case, out) for out in outages if penalty}
        units.add_participants(self, patterns, hull)
        units.add_storage(self)
        self._add_blocks(options)
        for period in case.periods:
            self._add_loads(period)
            self._add_reserves(period)
            self._add_network(period)

    def solve(self):
        return self.program.solve()

    def _add_loads(self, period):
        settings, profile = self.case.settings, latest(self.case, "load_profile", period, "zone")
        bid = settings.price_cap if settings.voll is None else settings.voll
        stated = defaultdict(float)
        for load in in_period(self.case, "loads", period):
            row = profile.get(self.zone[load.bus], profile.get(""))
            stated[load.participant, load.bus] += load.demand_mw * (row.scale if row else 1)
        for (_, bus), mw in stated.items():
            if bid is None or mw < 0:
                self.demand_mw[period, bus] += mw
            else:
                served = self.program.variable(0, mw, -bid * self.hours)
                self.injection[period, bus].append((served, -1))

    def _add_reserves(self, period):
        for zone, row in latest(self.case, "reserves", period, "zone").items():
            held = [self.reserve[period, bus] for bus in self.zone if zone in ("", self.zone[bus])]
            self.program.row([term for terms in held for term in terms], row.requirement_mw)

    def _add_blocks(self, options):
        for name, when in options:
            legs = block_legs(self.case, name, when)
            cost = sum(mw * price for _, _, mw, price in legs) * self.hours
            least = next(row.min_ratio for row in rows(self.case, "blocks") if row.block == name)
            self.ratio[name] = self.program.variable(least, 1, cost)
            for period, bus, mw, _ in legs:
                self.injection[period, bus].append((self.ratio[name], mw))

    def _add_links(self, period):
        program, hours = self.program, self.hours
        for link in latest(self.case, "links", period, "link").values():
            sent = program.variable(
                link.min_mw, link.max_mw, link.price * hours, link.price_slope * hours
            )
            program.constant += link.cost_per_h * hours
            self.injection[period, link.from_bus].append((sent, -1))
            self.injection[period, link.to_bus].append((sent, 1 - link.loss_fraction))
            self.demand_mw[period, link.to_bus] += link.loss_mw

    def _add_network(self, period):
        if self.network != "copper-plate":
            self._add_links(period)
        if self.network == "nodal":
            for out in [(), *self.outages]:
                self._add_grid(period, out)
            return
        area = self.zone if self.network == "zonal" else dict.fromkeys(self.zone)
        exports = self._add_borders() if self.network == "zonal" else {None: []}
        for name in set(area.values()):
            own = [bus for bus in area if area[bus] == name]
            terms = [term for bus in own for term in self.injection[period, bus]]
            mw = sum(self.demand_mw[period, bus] for bus in own)
            row = self.program.row(terms + scaled(exports[name], -1), mw, mw)
            self.balance |= {(period, bus): row for bus in own}

    def _add_borders(self):
        """Each branch between zones lends nine tenths of its limit to trade."""
        exports = defaultdict(list)
        for line, _, _ in physics.wires(self.case):
            sent = self.program.variable(-0.9 * line.limit_mw, 0.9 * line.limit_mw)
            exports[self.zone[line.from_bus]].append((sent, 1))
            exports[self.zone[line.to_bus]].append((sent, -1))
        return exports

    def _limit(self, terms, low, high):
        if low == -inf and high == inf:
            return
        if self.penalty:
            over = [self.program.variable(0, inf, self.penalty * self.hours) for _ in range(2)]
            terms = [*terms, (over[0], 1), (over[1], -1)]
        self.program.row(terms, low, high)

    def _add_grid(self, period, out):
        """Angles are in hundredths of a radian."""
        case, program, island = self.case, self.program, physics.island_of(self.case, out)
        angle = {bus: program.variable(*[0, 0] * (island[bus] == bus)) for bus in island}
        potential = defaultdict(program.variable)
        leaving, flow = defaultdict(list), {}
        for line, stiffness, shift in physics.wires(case, out):
            start, end = line.from_bus, line.to_bus
            flow[line.branch] = mw = program.variable()
            across = [(angle[start], 1), (angle[end], -1)]
            if stiffness is None:
                program.row(across, 0, 0)
                program.row([(mw, 1), (potential[start], -1), (potential[end], 1)], 0, 0)
            else:
                program.row([*across, (mw, -100 / stiffness)], 100 * shift, 100 * shift)
            leaving[start].append((mw, -1))
            leaving[end].append((mw, 1))
            limit = line.limit_mw
            if out and not isnan(line.emergency_limit_mw):
                limit = line.emergency_limit_mw
            untouched = out in self._affected and line.branch not in self._affected[out]
            if not untouched or limit < line.limit_mw:
                self._limit([(mw, 1)], -limit, limit)
        # Each island already balances in the base case, so a copy can spare one of its rows.
        for bus in (bus for bus in island if not out or island[bus] != bus):
            mw = self.demand_mw[period, bus]
            row = program.row(self.injection[period, bus] + leaving[bus], mw, mw)
            self.balance.setdefault((period, bus), row)
        if not out:
            self._add_base_limits(flow, angle, island)

    def _add_base_limits(self, flow, angle, island):
        case, members, anchors = self.case, defaultdict(list), {}
        for row in rows(case, "interfaces"):
            if row.branch in flow:
                members[row.interface, row.min_mw, row.max_mw].append(
                    (flow[row.branch], row.weight)
                )
        for (_, low, high), terms in members.items():
            self._limit(terms, low, high)
        gaps = [
            (line.from_bus, line.to_bus, line.min_angle_deg, line.max_angle_deg)
            for line in rows(case, "branches")
            if line.in_service and island[line.from_bus] == island[line.to_bus]
        ]
        for bus in rows(case, "buses"):
            if not isnan(bus.angle_deg):
                first = anchors.setdefault(island[bus.bus], bus)
                gaps.append((bus.bus, first.bus, *[bus.angle_deg - first.angle_deg] * 2))
        for start, end, low, high in gaps:
            if (low, high) != (-inf, inf):
                terms = [(angle[start], 1), (angle[end], -1)]
                self.program.row(terms, 100 * radians(low), 100 * radians(high))


def block_legs(case, name, when):
    """(period, bus, MW injected, price) of a block, or of a flexible order placed in `when`."""
    legs = []
    for row in rows(case, "blocks"):
        if row.block == name:
            mw = row.quantity_mw * (1 if row.side == "sell" else -1)
            periods = case.periods if pd.isna(row.period) else [when or row.period]
            legs += [(period, row.bus, mw, row.price) for period in periods]
    return legs


def welfare(case, network="nodal", **keywords):
    """The greatest welfare, or None if the market cannot clear.

    With linear costs a unit picks one of its listed patterns by a binary. With slopes, every
    combination is solved in turn.
    """
    listed = units.all_patterns(case)
    choices = [listed]
    sloped = any(units.slope_of(order) for order in rows(case, "orders"))
    if sloped or any(link.price_slope for link in rows(case, "links")):
        choices = [
            {name: [pattern] for name, pattern in zip(listed, combination, strict=True)}
            for combination in product(*listed.values())
        ]
    answers = [Market(case, network, patterns=own, **keywords).solve() for own in choices]
    return max((-answer.cost for answer in answers if answer), default=None)


def price_range(case, period, bus, network="nodal", **keywords):
    """Welfare lost per MWh for a little less, and a little more, demand. ±inf if impossible."""
    base, slopes = welfare(case, network, **keywords), []
    for mw in (-STEP_MW, STEP_MW):
        moved = welfare(case, network, more_mw={(period, bus): mw}, **keywords)
        slopes.append(mw * inf if moved is None else (base - moved) / mw / case.period_hours)
    return tuple(slopes)
