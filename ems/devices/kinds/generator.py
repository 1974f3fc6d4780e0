"""A generator that is known by its cost rather than its fuel (Alfieri et al., Eqs. 2 and 11).

cost = Δt · (a · P² + b · P + c · u)
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import ClassVar, Literal, Self

from numpy.polynomial import Polynomial
from pydantic import model_validator

from ems.devices.interface.control import DeviceContext, Flexibility, breakpoints_of
from ems.devices.interface.planning import Scope
from ems.devices.interface.points import Quantity
from ems.devices.interface.terms import Reference, Terminal
from ems.devices.parts.inverter import INVERTER_QUANTITIES, Inverter
from ems.devices.parts.unit import UNIT_QUANTITIES, Unit
from ems.model.arrays import Floats
from ems.model.curves import Curve, Piece
from ems.settings import NonNegative, Positive, SettingError


class Generator(Inverter, Unit):
    """A dispatchable generator with a quadratic cost."""

    kind: Literal["generator"]
    bus: str
    """The electric bus that it feeds."""
    max_power_kw: Positive
    """Rated power."""
    min_power_kw: NonNegative = 0
    """Least power while it runs."""
    cost_per_kwh: NonNegative
    """The linear term, b."""
    cost_per_kw2_h: NonNegative = 0
    """The quadratic term, a: the cost of an hour for each kW²."""
    cost_per_h: NonNegative = 0
    """The cost of running at all, c."""
    emission_kg_per_kwh: NonNegative = 0
    """CO₂ for each kWh generated."""
    primary_energy_factor: NonNegative = 3
    """kWh of primary energy for each kWh generated."""

    output: ClassVar[str] = "power"
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "power_kw": Quantity("Electric output", required=True),
        "power_setpoint_kw": Quantity("Electric output; 0 is off", "setpoint", required=True),
        **UNIT_QUANTITIES,
        **INVERTER_QUANTITIES,
    }

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cost_per_h and not self.min_power_kw:
            raise SettingError("cost_per_h", "needs min_power_kw above 0, to tell running from off")
        return self

    def references(self) -> Sequence[Reference]:
        return [Reference("bus", "buses", self.bus, "electricity")]

    def terminals(self) -> Sequence[Terminal]:
        return [Terminal(self.bus, "power_kw")]

    def write_equations(self, scope: Scope) -> None:
        model, power = scope.model, self.dispatch(scope)
        scope.pay("generation", power, self.cost_per_kwh)
        if self.cost_per_kw2_h:
            square_kw = model.curve(f"{scope.name}.square_kw", power, _square(self.max_power_kw))
            scope.pay("generation", square_kw, self.cost_per_kw2_h * self.max_power_kw)
        if self.cost_per_h:
            scope.pay("generation", model.columns[f"{scope.name}.on"], self.cost_per_h)
        scope.emit(power * self.emission_kg_per_kwh)
        scope.use_primary_energy(power * self.primary_energy_factor)

    def flexibility(self, context: DeviceContext) -> Flexibility:
        factors = self.cost_per_kwh, self.emission_kg_per_kwh, self.primary_energy_factor
        linear, square = context.weighted_cost(*factors), context.weighted_cost(self.cost_per_kw2_h)

        def effect(power_kw: Floats) -> tuple[dict[str, Floats], Floats]:
            running = (power_kw > 0) * context.weighted_cost(self.cost_per_h)
            return {self.bus: power_kw}, power_kw * (linear + square * power_kw) + running

        breakpoints_kw = breakpoints_of(_square(self.max_power_kw)) if square else ()
        return self.unit_flexibility(context, effect, breakpoints_kw)


@lru_cache(maxsize=64)
def _square(max_kw: float) -> Curve:
    """P² / P_max, which is a power, so that the solvers' tolerances suit it."""
    return Curve([Piece(0.0, Polynomial([0, 0, 1 / max_kw]), Polynomial([1.0]))], max_kw)
