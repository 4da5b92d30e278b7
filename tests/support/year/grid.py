"""The network of one period. A nodal one is a whole copy of the grid in angles for each outage."""

from collections import defaultdict
from math import inf, isnan, radians

import networkx as nx
import numpy as np

from tests.support.program import scaled
from tests.support.year.data import given


def add_network(market, t):
    year, network = market.year, market.options.get("network", "nodal")
    links = {} if network == "copper-plate" else _add_links(market, t)
    if network == "nodal":
        _Nodal(market, t, links)
        return
    program, exports = market.program, defaultdict(list)
    area = dict.fromkeys(year.zone) if network == "copper-plate" else year.zone
    if network == "zonal":
        for line in live_lines(year, t):
            mw = (1 - market.options["margin"]) * line.limit_mw * year.share(line.branch, t)
            sent = program.variable(-mw, mw)
            exports[area[line.from_bus]].append((sent, 1))
            exports[area[line.to_bus]].append((sent, -1))
    elif network == "flow-based":
        exports.update({zone: [(program.variable(), 1)] for zone in set(area.values())})
        graph = nx.Graph((area[line.from_bus], area[line.to_bus]) for line in live_lines(year, t))
        graph.add_nodes_from(exports)
        for coupled in nx.connected_components(graph):
            program.row([term for zone in coupled for term in exports[zone]], 0, 0)
        for name in {row.branch for row in year.at("domain", t)}:
            own = [row for row in year.at("domain", t) if row.branch == name]
            terms = [(exports[row.zone][0][0], row.ptdf) for row in own]
            _limit(market, t, terms, -given(own[0].ram_reverse_mw, own[0].ram_mw), own[0].ram_mw)
    for name in set(area.values()):
        own = [bus for bus in area if area[bus] == name]
        terms = [term for bus in own for term in market.injection[bus, t]]
        mw = sum(market.demand_mw[bus, t] for bus in own)
        program.row(terms + scaled(exports[name], -1), mw, mw)


def live_lines(year, t):
    return [row for row in year.at("branches", t) if row.in_service and year.share(row.branch, t)]


def _add_links(market, t):
    """By link: the terms of what it sends forward."""
    year, program, flows = market.year, market.program, {}
    for link in year.at("links", t):
        share, money = year.share(link.link, t), year.counted_h[t]
        if not share:
            continue
        low, high = share * link.min_mw, share * link.max_mw
        costs, ends = (link.price * money, link.price_slope * money), (link.from_bus, link.to_bus)
        program.constant += link.cost_per_h * money
        market.demand_mw[link.to_bus, t] += link.loss_mw
        if any(year.one("links", k, link.link).two_way_loss_fraction for k in year.periods):
            forward = market.binary("forward", link.link, t)
            room_mw = 0 if ("idle", link.link, t) in market.held else inf
            there, back = (program.variable(0, room_mw, *costs) for _ in range(2))
            program.row([(there, 1), (forward, -max(high, 0))], high=0)
            program.row([(back, 1), (forward, max(-low, 0))], high=max(-low, 0))
            program.row([(there, 1), (back, -1)], low, high)
            ways, kept = [(there, *ends), (back, *ends[::-1])], 1 - link.two_way_loss_fraction
            flows[link.link] = [(there, 1), (back, -1)]
        else:
            sent = program.variable(low, high, *costs)
            ways, kept, flows[link.link] = [(sent, *ends)], 1 - link.loss_fraction, [(sent, 1)]
        for mw, start, end in ways:
            market.injection[start, t].append((mw, -1))
            market.injection[end, t].append((mw, kept))
    return flows


def _limit(market, t, terms, low, high, over=None):
    penalty = market.options.get("limit_penalty")
    if (low, high) == (-inf, inf):
        return
    if not penalty:
        market.program.row(terms, low, high)
        return
    if over is None:
        over = market.program.variable(0, inf, penalty * market.year.counted_h[t])
    market.program.row([*terms, (over, 1)], low=low)
    market.program.row([*terms, (over, -1)], high=high)


class _Nodal:
    """Angles are in hundredths of a radian."""

    def __init__(self, market, t, links):
        self.market, self.t, self.links = market, t, links
        year, program = self.year, self.program = market.year, market.program
        self.lines = {line.branch: line for line in live_lines(year, t)}
        self.island, self.worst, self.shift = self._islands({}), {}, {}
        for name, line in self.lines.items():
            ends = (given(deg, line.shift_deg) for deg in (line.shift_min_deg, line.shift_max_deg))
            self.shift[name] = program.variable(*(100 * radians(deg) for deg in ends))
            if market.options.get("penalty_rule") == "worst":
                cost = market.options["limit_penalty"] * year.counted_h[t]
                self.worst[name] = program.variable(0, inf, cost)
        angle, self.flow, self.leaving = self._add_flows({})
        self._add_balance()
        self._add_base_limits(angle)
        wanted = market.options.get("contingencies") or []
        for names in [[name] for name in self.lines] if wanted == "n-1" else wanted:
            self._add_outage(names)

    def _islands(self, left):
        graph = nx.Graph((x.from_bus, x.to_bus) for n, x in self.lines.items() if left.get(n, 1))
        graph.add_nodes_from(self.year.zone)
        return {bus: min(own) for own in nx.connected_components(graph) for bus in own}

    def _stiffness(self, left):
        """MW per hundredth of a radian, with the share `left` of some branches' circuits."""
        return {n: left.get(n, 1) / line.x_pu / (line.tap or 1) for n, line in self.lines.items()}

    def _add_flows(self, left):
        program, flow, leaving = self.program, {}, defaultdict(list)
        angle = {bus: program.variable(*[0, 0] * (own == bus)) for bus, own in self.island.items()}
        for name, stiffness in self._stiffness(left).items():
            line = self.lines[name]
            across = [(angle[line.from_bus], 1), (angle[line.to_bus], -1), (self.shift[name], -1)]
            flow[name] = scaled(across, stiffness)
            leaving[line.from_bus] += flow[name]
            leaving[line.to_bus] += scaled(flow[name], -1)
        return angle, flow, leaving

    def _add_balance(self):
        market, t = self.market, self.t
        for name, line in self.lines.items() if market.flows_mw else ():
            mw = market.flows_mw[name, t]
            for bus in (line.from_bus, line.to_bus):
                market.injection[bus, t] += scaled(self.flow[name], -line.r_pu * mw / 100)
                market.demand_mw[bus, t] -= line.r_pu * mw**2 / 200
        for bus in self.island:
            mw = market.demand_mw[bus, t]
            self.program.row(market.injection[bus, t] + scaled(self.leaving[bus], -1), mw, mw)

    def _add_base_limits(self, angle):
        year, market, t, members = self.year, self.market, self.t, defaultdict(list)
        gaps, anchors = [], {}
        for name, line in self.lines.items():
            mw = line.limit_mw * year.share(name, t)
            _limit(market, t, self.flow[name], -mw, mw, self.worst.get(name))
            gaps.append((line.from_bus, line.to_bus, line.min_angle_deg, line.max_angle_deg))
        for row in year.at("interfaces", t):
            terms = scaled(self.flow.get(row.branch, []), row.weight)
            members[row.interface, row.min_mw, row.max_mw] += terms
        for (_, low, high), terms in members.items():
            _limit(market, t, terms, low, high)
        for bus in year.at("buses", t):
            if not isnan(bus.angle_deg):
                first = anchors.setdefault(self.island[bus.bus], bus)
                gaps.append((bus.bus, first.bus, *[bus.angle_deg - first.angle_deg] * 2))
        for start, end, low, high in gaps:
            terms = [(angle[start], 1), (angle[end], -1)]
            self.program.row(terms, 100 * radians(low), 100 * radians(high))

    def _moves(self, name):
        """What a lost link or seller held, and how injections change for each MW of it."""
        year, island = self.year, self.island
        if link := year.one("links", self.t, name):
            joined = island[link.from_bus] == island[link.to_bus]
            return self.links.get(name, []), joined and [(link.from_bus, 1), (link.to_bus, -1)]
        sellers = {r["participant"]: r["bus"] for r in year.rows("orders") if r["side"] == "sell"}
        bus = sellers.pop(name)
        others = [(b, year.size_mw(n)) for n, b in sellers.items() if island[b] == island[bus]]
        total_mw = sum(mw for _, mw in others)
        change = total_mw and [(bus, -1), *scaled(others, 1 / total_mw)]
        return self.market.output[name, self.t], change

    def _add_outage(self, names):
        year, market, t = self.year, self.market, self.t
        left = {n: 1 - 1 / self.lines[n].circuits for n in names if n in self.lines}
        moves = [self._moves(n) for n in names if not year.one("branches", t, n)]
        if not (left or moves) or self._islands(left) != self.island:
            return
        if not all(change for _, change in moves):
            return
        _, flow, leaving = self._add_flows(left)
        for bus in (bus for bus, own in self.island.items() if own != bus):
            terms = self.leaving[bus] + scaled(leaving[bus], -1)
            for lost, change in moves:
                terms = terms + scaled(lost, sum(mw for own, mw in change if own == bus))
            self.program.row(terms, 0, 0)
        moved = self._moved(left, [change for _, change in moves])
        for name, line in self.lines.items():
            rating = given(line.emergency_limit_mw, line.limit_mw)
            if left.get(name, 1) and (name in moved or rating < line.limit_mw):
                mw = rating * year.share(name, t) * left.get(name, 1)
                _limit(market, t, flow[name], -mw, mw, self.worst.get(name))

    def _moved(self, left, changes):
        """The branches whose flow an outage can change."""
        buses, names = list(self.island), list(self.lines)

        def vector(change):
            return [sum(mw for own, mw in change if own == bus) for bus in buses]

        ends = {n: [(line.from_bus, 1), (line.to_bus, -1)] for n, line in self.lines.items()}
        incidence = np.array([vector(change) for change in ends.values()]).reshape(-1, len(buses))
        weighted = np.array(list(self._stiffness(left).values()))[:, None] * incidence
        pushes = np.array([vector(change) for change in [*changes, *map(ends.get, left)]]).T
        effect = weighted @ np.linalg.pinv(incidence.T @ weighted) @ pushes
        return {*left, *(names[k] for k in np.flatnonzero(abs(effect).max(axis=1) > 1e-9))}
