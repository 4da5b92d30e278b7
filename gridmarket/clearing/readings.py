"""Ties the flows and injections that plug-ins read to the network's own."""

import numpy as np
import scipy.sparse as sp

from gridmarket.case.arrays import selection
from gridmarket.market.compiled import CompiledMarket
from gridmarket.market.statement import Role
from gridmarket.solvers.program import Program, widened
from gridmarket.transmission.base import Form, Transmission, spread


class Readings:
    """injection − reading = demand at a bus;  flow − reading = 0 on a branch.

    Demand enters these rows, so their duals are part of the prices. Injections come first. A
    network with no real flows leaves the readings of flows free.
    """

    def __init__(self, market: CompiledMarket, network: Transmission) -> None:
        self._at_buses = np.flatnonzero(market.role == Role.INJECTION)
        self._on_branches = np.flatnonzero((market.role == Role.FLOW) & bool(network.monitors))
        self.columns = np.append(self._at_buses, self._on_branches)
        self.period, self.subject = market.period[self.columns], market.subject[self.columns]
        self.is_flow = np.arange(len(self.columns)) >= len(self._at_buses)
        self.bus_cells = (self.period * market.book.bus_count + self.subject)[~self.is_flow]

    def attach(self, program: Program, form: Form) -> tuple[Program, sp.csr_array]:
        """The program with these rows, and the flows' weights on each period's monitored values."""
        count, monitors = form.market.period_count, len(form.network.names)
        if len(self._at_buses):
            rows = widened(form.market.injection[self.bus_cells], program.width)
            program = program.with_rows(rows - selection(self._at_buses, program.width), 0.0, 0.0)
        if not len(self._on_branches):
            return program, sp.csr_array((0, count * monitors))
        period, weights = self.period[self.is_flow], selection(self.subject[self.is_flow], monitors)
        rows = widened(form.rows(period, weights), program.width)
        rows -= selection(self._on_branches, program.width)
        return program.with_rows(rows, 0.0, 0.0), spread(weights, period, count)
