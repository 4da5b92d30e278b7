"""The market of format 2 as one plain program, written from the manual."""

from collections import defaultdict
from math import inf, isnan

from tests.support.program import Program, scaled
from tests.support.year import grid, units
from tests.support.year.data import Year, given


class Market:
    """The program's cost is the penalties less the welfare.

    `held` fixes binaries by key: ("on", unit, t), ("block", name) or ("forward", link, t). `nudge`
    adds to a bound by key: ("demand", bus, t), ("reserve", product, zone, t), ("inflow", storage,
    t), ("budget", row) or ("co2",). `flows_mw` by (branch, t) gives losses their tangent.
    """

    def __init__(self, case, *, held=None, nudge=None, flows_mw=None, **options):
        self.year = year = case if isinstance(case, Year) else Year(case)
        self.program, self.options, self.flows_mw = Program(), options, flows_mw
        self.held, self.nudge = held or {}, defaultdict(float, nudge or {})
        self.injection, self.demand_mw = defaultdict(list), defaultdict(float)
        self.output, self.reserve, self.co2 = defaultdict(list), defaultdict(list), []
        for name in dict.fromkeys(row["participant"] for row in year.rows("orders")):
            for group in year.groups:
                units.add_participant(self, name, group)
        for row in year.rows("storage"):
            for group in year.groups:
                self._add_storage(row["participant"], group)
        self._add_blocks()
        self._add_budgets()
        for t in year.periods:
            self._add_loads(t)
            self._add_requirements(t)
            grid.add_network(self, t)

    def value(self):
        """The greatest welfare less penalties, or None if the market cannot clear."""
        answer = self.program.solve()
        return answer and -answer.cost

    def binary(self, *key):
        if key in self.held:
            return self.program.variable(self.held[key], self.held[key])
        return self.program.variable(0, 1, integer=True)

    def offer_reserve(self, name, bus, t):
        """A participant's reserve by direction."""
        year, found = self.year, {"up": [], "down": []}
        offers = [
            (row.product, row.quantity_mw, row.price)
            for row in year.at("reserve_offers", t)
            if row.participant == name
        ]
        if unit := year.one("units", t, name):
            offers.append(("spinning", unit.reserve_mw, unit.reserve_price))
        direction = {row["product"]: row["direction"] for row in year.rows("reserves")}
        for product, mw, price in offers:
            if product in direction and mw:
                term = (self.program.variable(0, mw, price * year.counted_h[t]), 1)
                found[direction[product]].append(term)
                self.reserve[product, t].append((bus, term))
        return found

    def _add_requirements(self, t):
        year = self.year
        for row in year.at("reserves", t):
            terms = [
                term
                for bus, term in self.reserve[row.product, t]
                if row.zone in ("", year.zone[bus])
            ]
            if not isnan(row.shortage_price):
                cost = row.shortage_price * year.counted_h[t]
                terms.append((self.program.variable(0, inf, cost), 1))
            more_mw = self.nudge["reserve", row.product, row.zone, t]
            self.program.row(terms, row.requirement_mw + more_mw)

    def _add_loads(self, t):
        year = self.year
        bid = year.settings.price_cap if year.settings.voll is None else year.settings.voll
        for bus in year.zone:
            self.demand_mw[bus, t] += self.nudge["demand", bus, t]
        for (_, bus), mw in year.demand_mw(t).items():
            if bid is None or mw < 0:
                self.demand_mw[bus, t] += mw
            else:
                served = self.program.variable(0, mw, -bid * year.counted_h[t])
                self.injection[bus, t].append((served, -1))

    def _add_storage(self, name, group):
        year, program = self.year, self.program
        store = year.one("storage", group[0], name)
        first = level = program.variable(*[] if store.cyclic else [store.initial_mwh] * 2)
        for t in group:
            store, hours, share = year.one("storage", t, name), year.hours[t], year.share(name, t)
            out_mw, in_mw = share * store.power_mw, share * given(store.charge_mw, store.power_mw)
            charge, spill = program.variable(0, in_mw), program.variable(0, store.inflow_mw)
            discharge = program.variable(0, out_mw, store.discharge_price * year.counted_h[t])
            before, level = level, program.variable(store.min_mwh, store.energy_mwh)
            filled, drawn = hours * store.charge_efficiency, hours / store.discharge_efficiency
            kept = (1 - store.standing_loss_per_h) ** hours
            inflow_mwh = hours * store.inflow_mw + self.nudge["inflow", name, t]
            change = [(before, -kept), (charge, -filled), (discharge, drawn), (spill, hours)]
            program.row([(level, 1), *change], inflow_mwh, inflow_mwh)
            net = [(discharge, 1), (charge, -1)]
            self.injection[store.bus, t] += net
            self.output[name, t] = [(discharge, 1)]
            held = self.offer_reserve(name, store.bus, t)
            program.row(held["up"] + net, high=out_mw)
            program.row(held["down"] + scaled(net, -1), high=in_mw)
            program.row([(level, 1), *scaled(held["up"], -drawn)], low=store.min_mwh)
            program.row([(level, 1), *scaled(held["down"], filled)], high=store.energy_mwh)
            if store.exclusive:
                program.row(
                    [(charge, 1), (discharge, 1)], high=self.held.get(("most", name, t), inf)
                )
                charging = self.binary("charging", name, t)
                program.row([(charge, 1), (charging, -in_mw)], high=0)
                program.row([(discharge, 1), (charging, out_mw)], high=out_mw)
        if store.cyclic:
            program.row([(level, 1), (first, -1)], 0, 0)
        elif not isnan(store.final_mwh):
            program.row([(level, 1)], store.final_mwh, store.final_mwh)

    def _add_blocks(self):
        """Blocks with no parent, group or flexible period, under the rule `welfare`."""
        year, program = self.year, self.program
        for name, least in {row["block"]: row["min_ratio"] for row in year.rows("blocks")}.items():
            cost, legs = 0.0, []
            for t in year.periods:
                if leg := year.one("blocks", t, name):
                    mw = leg.quantity_mw * year.share(leg.participant or name, t)
                    legs.append((leg.bus, t, mw if leg.side == "sell" else -mw))
                    cost += legs[-1][2] * leg.price * year.counted_h[t]
            ratio, accepted = program.variable(0, 1, cost), self.binary("block", name)
            program.row([(ratio, 1), (accepted, -1)], high=0)
            program.row([(ratio, 1), (accepted, -least)], low=0)
            for bus, t, mw in legs:
                self.injection[bus, t].append((ratio, mw))

    def _add_budgets(self):
        year = self.year
        for k, row in enumerate(year.rows("energy_limits")):
            own = [
                scaled(self.output[row["participant"], t], year.hours[t]) for t in year.during(row)
            ]
            more_mwh = self.nudge["budget", k]
            terms = [term for terms in own for term in terms]
            self.program.row(terms, row["min_mwh"] + more_mwh, row["max_mwh"] + more_mwh)
        if year.settings.co2_limit_t is not None:
            self.program.row(self.co2, high=year.settings.co2_limit_t + self.nudge["co2",])
