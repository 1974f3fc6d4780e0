"""The load flow of a balanced three-phase network, radial or meshed.

Voltages are per unit of each bus's nominal one, so a transformer's ratio drops out. With Z the
inverse of the nodal admittances without the slack bus, and S the power fed into each other bus:

    V = V_slack + Z · conj(S / V)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Phasors = NDArray[np.complex128]

_SETTLED_PU = 1e-10
_COLLAPSED_PU = 0.3
_MAX_ITERATIONS = 200


@dataclass(eq=False)
class Branch:
    """A series admittance, and the voltages that the last load flow left at its ends."""

    from_bus: str
    to_bus: str
    admittance_kva: complex
    """The current, as kVA at nominal voltage, that a difference of 1 p.u. drives through it."""
    from_pu: complex = 0j
    to_pu: complex = 0j

    @property
    def current_kva(self) -> complex:
        return (self.from_pu - self.to_pu) * self.admittance_kva

    @property
    def sent_kva(self) -> complex:
        return self.from_pu * self.current_kva.conjugate()

    @property
    def lost_kva(self) -> complex:
        return (self.from_pu - self.to_pu) * self.current_kva.conjugate()


class LoadFlow:
    """The first bus is the slack. Powers and voltages are those of the others, in order."""

    def __init__(self, buses: Sequence[str], branches: Sequence[Branch], slack_pu: float) -> None:
        self._slack_pu = slack_pu
        incidence = np.zeros((len(branches), len(buses)))
        for row, branch in zip(incidence, branches, strict=True):
            row[buses.index(branch.from_bus)], row[buses.index(branch.to_bus)] = 1, -1
        admittances = np.array([branch.admittance_kva for branch in branches], dtype=complex)
        nodal = (incidence.T * admittances) @ incidence
        self._impedances = np.linalg.inv(nodal[1:, 1:])
        self.flat: Phasors = np.full(len(buses) - 1, slack_pu, dtype=complex)

    def solve(self, fed_kva: Phasors, guess: Phasors) -> Phasors | None:
        """The voltages, or None if the lines cannot carry that power at any voltage."""
        voltages = guess
        for _ in range(_MAX_ITERATIONS):
            before = voltages
            voltages = self._slack_pu + self._impedances @ np.conj(fed_kva / before)
            if np.abs(voltages - before).max(initial=0) < _SETTLED_PU:
                return np.asarray(voltages)
            if np.abs(voltages).min() < _COLLAPSED_PU:
                break
        return None
