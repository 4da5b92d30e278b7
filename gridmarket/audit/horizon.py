"""The audit of a whole horizon: what runs across its spans, and the verdict on all of them."""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from gridmarket.audit import RULE_MW, require_sound
from gridmarket.audit.budgets import emitted_t, tolerance_mwh, tolerance_t, used_mwh
from gridmarket.audit.dispatch import Dispatch
from gridmarket.audit.reserves import Held
from gridmarket.audit.rules import Amount
from gridmarket.audit.seams import Seams
from gridmarket.audit.storage import FLOWS, unexplained_mwh
from gridmarket.audit.switching import Switching
from gridmarket.audit.units import has_ramps, initial_state, ramp_rules
from gridmarket.case.order_book import OrderBook, SpanInputs
from gridmarket.clearing.cleared import ClearedSpan

_SHARES_OF_WELFARE = ("producer_surplus", "consumer_surplus", "congestion_rent", "loss_surplus")


class HorizonAudit:
    """`add` takes each proved span in turn, and `conclude` gives the summary's entries.

    A window was proved on what it was told of the others. Here each follows on from the last as
    that was really kept.
    """

    def __init__(self, book: OrderBook) -> None:
        self._book, self._case = book, book.case
        self._gap, self._unproved = 0.0, set[str]()
        self._switching, self._state = Switching(book.case), initial_state(book.case)
        self._used_mwh, self._emitted_t = np.zeros(len(book.case.table("energy_limits"))), 0.0
        self._jumps: list[tuple[int, str, str, float]] = []
        """Period, unit, words and MW of each ramp that is broken where two spans meet."""

    def add(self, inputs: SpanInputs, cleared: ClearedSpan) -> None:
        assert cleared.verdict is not None
        self._gap += cleared.verdict.gap
        self._unproved.update(cleared.verdict.unproved)
        case, start = self._case, inputs.span.start
        ramped, limited = has_ramps(case), case.settings.co2_limit_t is not None
        if not (ramped or limited or len(self._used_mwh) or self._switching.follows_any):
            return
        done = Dispatch(self._book, inputs, cleared)
        held, before = (
            Held.read(done),
            initial_state(case) if case.calendar.opens[start] else self._state,
        )
        mw, up_mw = (
            Amount(done.output_mw[:, done.place]),
            held.by(done.units["participant"], up=True),
        )
        for rule in ramp_rules(done, mw, up_mw, before) if ramped and start else ():
            excess_mw = rule.excess[0]
            broken = np.flatnonzero(excess_mw > RULE_MW)
            self._jumps += [(start, rule.names[k], rule.words, excess_mw[k]) for k in broken]
        self._state = np.array([done.on[-1], mw.value[-1], up_mw.value[-1]])
        self._switching.add(done, held)
        if len(self._used_mwh):
            self._used_mwh += used_mwh(done)
        if limited:
            self._emitted_t += emitted_t(done, before)

    def conclude(
        self, tables: Mapping[str, pd.DataFrame], totals: Mapping[str, float], seams: Seams
    ) -> dict[str, Any]:
        """Raises AuditError unless the plug-ins' `tables` and the ledger's `totals` are sound.

        What is broken across one of the `seams` is noted there, and is no fault.
        """
        require_sound(
            chain(
                self._ramp_faults(seams),
                self._switching.faults(seams, self._unproved),
                self._storage_faults(tables, seams),
                self._budget_faults(seams),
                _welfare_faults(totals),
            )
        )
        return {"audit": "passed", "optimality_gap": self._gap, "unproved": sorted(self._unproved)}

    @property
    def cut_short(self) -> list[str]:
        """Once concluded: the units that chose to switch, and were forced back too soon."""
        return self._switching.cut_short

    def _ramp_faults(self, seams: Seams) -> Iterator[str]:
        for period, name, words, mw in self._jumps:
            if seams.inside[period]:
                seams.note(period, name, "ramp", mw, "MW")
            else:
                yield f"{words.format(name)} by {mw:.3g} in period {self._case.periods[period]}"

    def _storage_faults(self, tables: Mapping[str, pd.DataFrame], seams: Seams) -> Iterator[str]:
        case, table = self._case, self._case.table("storage")
        if not len(table):
            return
        names = table["participant"]
        flows = [tables["storage"][c].to_numpy(float).reshape(-1, len(names)) for c in FLOWS]
        gained_mwh = unexplained_mwh(case, case.span, flows)
        for error_mwh, words in (
            (
                seams.excused(gained_mwh, names, "storage level", "MWh", RULE_MW),
                "loses track of its level",
            ),
            (
                (flows[0] - table["final_mwh"]) * case.calendar.closes[:, None],
                "misses its final level",
            ),
        ):
            for period, unit in np.argwhere(np.abs(error_mwh) > RULE_MW)[:1]:
                size_mwh, when = abs(error_mwh[period, unit]), case.periods[period]
                yield f"{names[unit]} {words} by {size_mwh:.3g} in period {when}"

    def _budget_faults(self, seams: Seams) -> Iterator[str]:
        case, table = self._case, self._case.table("energy_limits")
        over_mwh = np.maximum(table["min_mwh"] - self._used_mwh, self._used_mwh - table["max_mwh"])
        for row in np.flatnonzero(~(over_mwh <= tolerance_mwh(case))):
            (start, stop), name = case.span_of("energy_limits")[row], table["participant"][row]
            if seams.split(start, stop):
                seams.note(stop - 1, name, "energy limit", over_mwh[row], "MWh")
            else:
                yield f"{name} misses its energy limit by {over_mwh[row]:.3g} MWh"
        limit_t, count = case.settings.co2_limit_t, len(case.periods)
        if limit_t is not None and not (over_t := self._emitted_t - limit_t) <= tolerance_t(case):
            if seams.split(0, count):
                seams.note(count - 1, "", "CO2 limit", over_t, "t")
            else:
                yield f"the CO2 limit is passed by {over_t:.3g} t"


def _welfare_faults(totals: Mapping[str, float]) -> Iterator[str]:
    shares = [totals[name] for name in _SHARES_OF_WELFARE]
    missing = abs(totals["welfare"] - sum(shares))
    if missing > 1e-3 + 1e-8 * sum(map(abs, shares)):
        yield f"surpluses and rent miss welfare by {missing:.3g}"
