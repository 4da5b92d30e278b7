"""One period's losses in the shift-factor form: a balance row an island, weighted by delivery."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gridmarket.grid.losses import LossyGrid, Tangent, marginal_incidence
from gridmarket.market.compiled import CompiledMarket
from gridmarket.solvers.program import Program, widened
from gridmarket.tolerances import STILL_COMPONENT, STILL_EIGENVALUE, ZERO_LOSS_FACTOR
from gridmarket.transmission.angles import grid_of, monitors_of, padded_state_map
from gridmarket.transmission.base import Form, Transmission


@dataclass(frozen=True)
class Maps:
    """What all the tangents of one market on one grid share."""

    lossy: LossyGrid
    on_state: sp.csr_array
    """Monitors × state."""
    offset: np.ndarray
    direct: sp.csr_array | None
    """Monitors × columns: what controls add, with the angles held."""
    injection: sp.csc_array
    kind: np.ndarray
    """For each column, the first that acts on the network in just the same way."""

    @classmethod
    def of(cls, market: CompiledMarket, network: Transmission) -> "Maps":
        size, offset = len(network.names), monitors_of(network).offset
        direct, acts = None, sp.csc_array(market.injection)
        injection = acts
        if network.control_count:
            direct = sp.csr_array(network.control_effects.T @ network.controls(market))
            direct = widened(direct, injection.shape[1])
            acts = sp.csc_array(sp.vstack([injection, direct]))
        first: dict[tuple[bytes, bytes], int] = {}
        kind = [
            first.setdefault((acts.indices[a:b].tobytes(), acts.data[a:b].tobytes()), column)
            for column, (a, b) in enumerate(zip(acts.indptr[:-1], acts.indptr[1:], strict=True))
        ]
        return cls(
            LossyGrid(grid_of(network)),
            padded_state_map(network, size),
            np.pad(offset, (0, size - len(offset))),
            direct,
            injection,
            np.array(kind, dtype=int),
        )


class LossFactorForm(Form):
    """Σ over an island of delivery factor × (injection − demand) = a constant.

    Delivery factors, shift factors and the constants are those of the losses' tangent at
    `around_mw`. Arrays of columns, buses or monitors are vectors, or have a column for each.
    """

    def __init__(
        self, market: CompiledMarket, network: Transmission, maps: Maps, around_mw: np.ndarray
    ) -> None:
        super().__init__(market, network)
        self.maps, self.around_mw = maps, around_mw
        lossy, branches = maps.lossy, len(around_mw)
        self.tangent = tangent = Tangent(lossy, around_mw)
        self.balance_rows, groups = network.balance.shape[0], network.balance
        entries = tangent.delivery[groups.indices], groups.indices, groups.indptr
        self.balance = sp.csr_array(entries, groups.shape)
        self._injection, self._constant_mw = maps.injection, lossy.drawn_mw(around_mw)
        if maps.direct is not None or maps.offset.any():
            leaving = marginal_incidence(lossy.grid, around_mw).T
            self._constant_mw -= leaving @ maps.offset[:branches]
            if maps.direct is not None:
                self._injection = sp.csc_array(maps.injection - leaving @ maps.direct[:branches])
        self._by_bus, self._by_state = self._injection.T, maps.on_state.T

    def attach(self, program: Program) -> Program:
        needed_mw = -(self.balance @ self._constant_mw)
        return program.with_rows(self.balance @ self._injection, needed_mw, needed_mw)

    def rows(self, period: np.ndarray, weights: sp.csr_array) -> sp.csr_array:
        factors = self.tangent.sensitivities((weights @ self.maps.on_state).toarray().T)
        dense = (self._by_bus @ factors).T
        if self.maps.direct is not None:
            dense += (weights @ self.maps.direct).toarray()
        kept = np.abs(dense) >= ZERO_LOSS_FACTOR
        columns = np.broadcast_to(np.arange(dense.shape[1], dtype=np.int32), dense.shape)[kept]
        starts = np.append(0, np.cumsum(kept.sum(axis=1)))
        return sp.csr_array((dense[kept], columns, starts), dense.shape)

    def entries(self, rows: int) -> int:
        return rows * self.market.injection.nnz

    def idle_values(self, demand_mw: np.ndarray) -> np.ndarray:
        return self.moved_by((self._constant_mw - demand_mw).T).T + self.maps.offset

    def balance_shifts(self, demand_mw: np.ndarray) -> np.ndarray:
        return (self.balance @ demand_mw.T).T

    def values(self, x: np.ndarray, demand_mw: np.ndarray) -> np.ndarray:
        columns = x[:, : self._injection.shape[1]].T
        values = self.idle_values(demand_mw - (self._injection @ columns).T)
        return values if self.maps.direct is None else values + (self.maps.direct @ columns).T

    def prices(self, balance_duals: np.ndarray, monitor_duals: np.ndarray) -> np.ndarray:
        energy = balance_duals[:, self.network.group] * self.tangent.delivery
        return energy + self.per_bus(monitor_duals.T).T

    def moved_by(self, injection_mw: np.ndarray) -> np.ndarray:
        """How the monitored values change with injections."""
        return self.maps.on_state @ self.tangent.state(injection_mw)

    def per_unit(self, columns: np.ndarray) -> np.ndarray:
        """Monitors × these columns of the market: how the values change with each."""
        values = self.moved_by(_dense_columns(self._injection, columns))
        if self.maps.direct is not None:
            values += self.maps.direct[:, columns].toarray()
        return values

    def per_bus(self, weights: np.ndarray) -> np.ndarray:
        """How a weighted sum of the monitored values changes with each injection."""
        return self.tangent.sensitivities(self._by_state @ weights)

    def per_column(self, weights: np.ndarray, per_bus: np.ndarray) -> np.ndarray:
        """And with each of the market's columns, given that."""
        change = self._by_bus @ per_bus
        return change if self.maps.direct is None else change + self.maps.direct.T @ weights

    def with_same_losses(self, face: Program, x: np.ndarray) -> Program:
        """The part of a face on which each branch with resistance carries what it does at `x`."""
        free = np.flatnonzero((face.lower < face.upper)[: len(self.maps.kind)])
        kinds, kind = np.unique(self.maps.kind[free], return_inverse=True)
        flows = self.per_unit(kinds)[np.flatnonzero(self.maps.lossy.per_mw2)]
        sizes, directions = np.linalg.eigh(flows.T @ flows)
        moving = sizes > STILL_EIGENVALUE * max(sizes.max(initial=0.0), 1.0)
        alone = np.abs(directions[:, ~moving]).max(axis=1, initial=0.0) < STILL_COMPONENT
        held = np.zeros(face.width, dtype=bool)
        held[free] = (alone & (np.bincount(kind, minlength=len(kinds)) == 1))[kind]
        face = face.fixing(x, held)
        if held[free].all():
            return face
        # What must stay as it is: the total of each kind that is alone, and mixtures of the rest.
        mixed = directions[~alone][:, moving]
        sizes, mixtures = np.linalg.eigh(mixed @ mixed.T)
        totals = np.zeros((np.count_nonzero(sizes > 0.5), len(kinds)))
        totals[:, ~alone] = mixtures[:, sizes > 0.5].T
        totals = np.vstack([np.eye(len(kinds))[alone], totals])[:, kind] * ~held[free]
        rows = np.zeros((np.count_nonzero(totals.any(axis=1)), face.width))
        rows[:, free] = totals[totals.any(axis=1)]
        return face.with_rows(sp.csr_array(rows), rows @ x, rows @ x)


def _dense_columns(matrix: sp.csc_array, columns: np.ndarray) -> np.ndarray:
    """Much quicker than slicing, for a few."""
    dense = np.zeros((matrix.shape[0], len(columns)), order="F")
    for place, column in enumerate(columns.tolist()):
        entries = slice(matrix.indptr[column], matrix.indptr[column + 1])
        np.add.at(dense[:, place], matrix.indices[entries], matrix.data[entries])
    return dense
