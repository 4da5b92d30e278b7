"""The curvature of the cost of losses, in the market's columns."""

import numpy as np

from gridmarket.transmission.loss_factors import LossFactorForm

_MISFIT = 0.1
_DRIFT = 0.05


class Curvature:
    """The Hessian of Σ weight × flow² / 2 on one tangent, worked out a row at a time.

    It only steers the steps, so it serves later periods too, scaled to their level of prices.
    """

    def __init__(self, form: LossFactorForm, weight: np.ndarray) -> None:
        self._form, self._weight = form, weight
        self._rows: dict[int, np.ndarray] = {}
        """By the columns' `kind`."""

    def scale_for(
        self, form: LossFactorForm, weight: np.ndarray, step_mw: np.ndarray
    ) -> float | None:
        """What to multiply it by for another tangent and weights, judged along a step, if any."""
        if np.abs(form.tangent.delivery - self._form.tangent.delivery).max() > _DRIFT:
            return None
        squares = step_mw**2
        had, wanted = self._weight @ squares, weight @ squares
        scale = min(max(wanted / had, 2 / 3), 3 / 2) if had else 1.0
        fits = np.abs(weight - scale * self._weight) @ squares <= _MISFIT * wanted
        return scale if fits else None

    def rows(self, columns: np.ndarray, scale: float, quadratic: np.ndarray) -> np.ndarray:
        """Rows of it, scaled, plus a diagonal that may have more columns than the market."""
        form, known, kind = self._form, self._rows, self._form.maps.kind
        kinds = [int(kind[column]) if column < len(kind) else -1 for column in columns.tolist()]
        if new := sorted({k for k in kinds if k >= 0 and k not in known}):
            charges = form.per_unit(np.array(new))
            charges[: len(self._weight)] *= self._weight[:, None]
            charges[len(self._weight) :] = 0.0
            known.update(zip(new, form.per_column(charges, form.per_bus(charges)).T, strict=True))
        dense = np.zeros((len(columns), len(quadratic)))
        for row, column, k in zip(dense, columns.tolist(), kinds, strict=True):
            if k >= 0:
                row[: len(kind)] = scale * known[k]
            row[column] += quadratic[column]
        return dense
