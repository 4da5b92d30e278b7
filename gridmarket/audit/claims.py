"""The duality gap of a program that the case alone does not define.

A relaxation depends on how it is formulated, so its rows are taken as they were stated. That the
solver has answered for those rows is not taken on trust.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from gridmarket.audit.evidence import Evidence
from gridmarket.audit.proof import Proof, forgone
from gridmarket.audit.rules import multipliers
from gridmarket.clearing.cleared import Claim
from gridmarket.solvers.program import resized


def claim_faults(seen: Evidence, claim: Claim, proof: Proof) -> Iterator[str]:
    """Columns and rows are judged alike: a row gains minus its dual for each unit that it rises."""
    program, matrix = claim.program, claim.program.matrix
    x, size = resized(claim.x, program.width, 0.0), abs(matrix)
    amount, gain = np.append(x, matrix @ x), -program.cost - program.quadratic * x
    above = np.append(program.upper, program.row_upper) - amount
    below = amount - np.append(program.lower, program.row_lower)
    # A state between 0 and 1 stands for as many MW as its largest weight.
    per_unit = np.ones(len(amount))
    np.maximum.at(per_unit, matrix.indices, size.data)
    near = 10 * seen.mw
    if not (beyond := -np.minimum(above, below).min()) <= near:
        yield f"a bound of {claim.what} is passed by {beyond:.3g}"
        return
    up, down = above * per_unit > near, below * per_unit > near
    y = _duals(matrix, gain, up, down) if claim.y is None else resized(claim.y, program.height, 0)
    gain = np.append(gain + y @ matrix, -y)
    tempted = np.where(gain > 0, up, down) * np.abs(gain) / per_unit
    if not (excess := tempted.max()) <= seen.price + 1e-7 * np.abs(y).max(initial=0):
        yield f"the optimum of {claim.what} is missed by {excess:.3g} per MWh"
    room, slope = np.where(gain > 0, above, below).clip(0), resized(program.quadratic, len(gain), 0)
    proof.gap += claim.unit_h * float(forgone(np.abs(gain), room, slope, seen.volume_mw).sum())


def _duals(matrix: sp.csr_array, gain: np.ndarray, up: np.ndarray, down: np.ndarray) -> np.ndarray:
    """`up` and `down` mark the columns, and then the rows, that have room that way."""
    width = len(gain)
    at_top, at_bottom = np.flatnonzero(~up[width:]), np.flatnonzero(~down[width:])
    rows = sp.vstack([matrix[at_top], -matrix[at_bottom]], format="csr")
    rising, falling = np.where(up[:width], gain, -np.inf), np.where(down[:width], -gain, -np.inf)
    worth, y = multipliers(rows, rising, falling), np.zeros(matrix.shape[0])
    y[at_top] -= worth[: len(at_top)]
    y[at_bottom] += worth[len(at_top) :]
    return y
