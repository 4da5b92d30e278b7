"""Every outage once more, by another method: a shift in each lost branch that cancels its flow."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from gridmarket.audit.evidence import Evidence
from gridmarket.audit.wiring import Wiring

_CHUNK_CELLS = 500_000
_TIE_STIFFNESS = 1e6
"""Ties are taken as this many times stiffer than the stiffest branch."""


def security_faults(
    seen: Evidence, wiring: Wiring, names: np.ndarray, outages: list[np.ndarray]
) -> Iterator[str]:
    table, limits = seen.case.table("branches"), seen.cleared.pricing.limits
    limit_mw = np.where(
        np.isnan(table["emergency_limit_mw"]), table["limit_mw"], table["emergency_limit_mw"]
    )
    flows_mw = seen.cleared.values[:, : len(table)]
    tolerance_mw = 10 * seen.mw + 1e-4 * np.abs(flows_mw).max(initial=0) * wiring.tie.any()
    for chunk, responses in _responses(wiring, outages):
        alone = responses.shape[0] == len(chunk)
        lost = np.concatenate([outages[k] for k in chunk])
        for period, flow_mw in enumerate(flows_mw):
            if alone:
                change_mw = (
                    responses * (-flow_mw[lost] / responses[np.arange(len(lost)), lost])[:, None]
                )
            else:
                change_mw = (
                    -np.linalg.lstsq(responses[:, lost].T, flow_mw[lost])[0][None] @ responses
                )
            over_mw = np.abs(flow_mw + change_mw) - limit_mw
            if seen.penalty is not None:
                paid = limits.select((limits.period == period) & np.isin(limits.outage, chunk))
                over_mw[np.searchsorted(chunk, paid.outage), paid.monitor] = 0.0
                over_mw[np.abs(change_mw) < tolerance_mw] = 0.0
            if not over_mw.max() <= tolerance_mw:
                row, branch = np.unravel_index(np.argmax(over_mw), over_mw.shape)
                yield (
                    f"{table['branch'][branch]} is overloaded by {over_mw.max():.3g} MW after the "
                    f"outage of {names[chunk[row]]}"
                )
                return


def _responses(
    wiring: Wiring, outages: list[np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Chunks of outages, with the flows that one degree of shift in each lost branch drives."""
    stiffness = np.where(
        wiring.tie, _TIE_STIFFNESS * np.abs(wiring.mw_per_deg).max(initial=1), wiring.mw_per_deg
    )
    grounded = np.unique(wiring.island, return_index=True)[1]
    ends = wiring.incidence[:, np.setdiff1d(np.arange(wiring.bus_count), grounded)]
    driven = sp.csr_array(sp.diags_array(stiffness) @ ends)
    if not outages:
        return
    factors = splu(
        sp.csc_array(ends.T @ driven), permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}
    )
    single = np.array([len(branches) == 1 for branches in outages])
    pieces = -(-int(single.sum()) * len(stiffness) // _CHUNK_CELLS)
    for chunk in [
        *(np.array_split(np.flatnonzero(single), pieces) if pieces else ()),
        *np.flatnonzero(~single)[:, None],
    ]:
        if len(chunk):
            lost = np.concatenate([outages[k] for k in chunk])
            responses = np.ascontiguousarray((driven @ factors.solve(driven[lost].toarray().T)).T)
            responses[np.arange(len(lost)), lost] -= stiffness[lost]
            yield chunk, responses
