"""The proof of one cleared span, with any lookahead."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from gridmarket.accounts.money import count_money
from gridmarket.audit import require_sound
from gridmarket.audit.blocks import BlockCheck
from gridmarket.audit.budgets import choose_carbon_limit, choose_energy_limits
from gridmarket.audit.claims import claim_faults
from gridmarket.audit.costs import cost_faults
from gridmarket.audit.evidence import Evidence
from gridmarket.audit.network import network_faults, price_faults
from gridmarket.audit.orders import choose_links, choose_orders, total_faults
from gridmarket.audit.proof import Proof
from gridmarket.audit.reserves import choose_reserves, reserve_payment_faults
from gridmarket.audit.storage import choose_storage, level_faults, stored_trades_mw
from gridmarket.audit.units import closing_rules, has_ramps, ramp_rules, state_before
from gridmarket.clearing.cleared import Verdict


def prove_span(seen: Evidence, block_rule: str) -> Verdict:
    """Raises AuditError unless the answer is feasible, and nobody could do better at its prices.

    Relaxed and hull prices do not support the dispatch. The prices with binaries held prove that,
    and the reported ones are proved on their own problem.
    """
    supported = seen
    if seen.workings.fixed is not None:
        pricing, extras = seen.workings.fixed
        cleared = replace(seen.cleared, pricing=pricing, extras=extras)
        money = count_money(seen.book, seen.inputs, cleared, seen.penalty)
        supported = replace(seen, cleared=cleared, money=money)
    proof = Proof(supported)
    require_sound(_dispatch_faults(supported, proof, block_rule))
    if supported is not seen:
        require_sound(chain(price_faults(seen), _overload_faults(seen, supported)))
    require_sound(reserve_payment_faults(seen))
    for claim in seen.workings.claims:
        require_sound(claim_faults(seen, claim, proof))
    return Verdict(proof.gap, tuple(sorted(seen.workings.touched.names)))


def _overload_faults(seen: Evidence, supported: Evidence) -> Iterator[str]:
    """The pricing rule does not change what is overloaded."""
    counted_mw, true_mw = (view.money.overload_mw.sum() for view in (seen, supported))
    if not abs(counted_mw - true_mw) <= 10 * seen.mw:
        yield f"the accounts count overloads of {counted_mw:.6g} MW, not {true_mw:.6g}"


def _dispatch_faults(seen: Evidence, proof: Proof, block_rule: str) -> Iterator[str]:
    done, edges, blocks = seen.dispatch, seen.workings.edges, BlockCheck(seen)
    output_mw = choose_orders(seen, proof)
    held = choose_reserves(seen, proof, output_mw)
    if has_ramps(seen.case):
        mw, up_mw = output_mw.of(done.place), held.by(done.units["participant"], up=True)
        proof.require(*ramp_rules(done, mw, up_mw, state_before(done, edges)))
        proof.require(*closing_rules(done, mw, up_mw, edges))
    choose_storage(seen, proof, held)
    choose_energy_limits(seen, proof)
    choose_carbon_limit(seen, proof)
    choose_links(seen, proof)
    blocks.choose(proof)
    yield from total_faults(seen, stored_trades_mw(done) + blocks.traded_mw)
    yield from level_faults(seen)
    yield from blocks.faults(block_rule)
    yield from network_faults(seen, proof)
    yield from proof.faults()
    yield from cost_faults(seen, held, blocks)
