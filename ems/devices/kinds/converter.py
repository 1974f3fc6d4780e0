"""One carrier into another (Li and Xu, Eqs. 2 to 6; Di Somma et al., Eq. 19).

input = output / η(output)
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from ems.devices.interface.control import DeviceContext, Flexibility, breakpoints_of
from ems.devices.interface.planning import Scope
from ems.devices.interface.points import Quantity
from ems.devices.interface.terms import Reference, Terminal
from ems.devices.parts.efficiency import MAX_COP, Efficiency
from ems.devices.parts.unit import UNIT_QUANTITIES, Unit
from ems.model.arrays import Floats
from ems.settings import NonNegative, Positive, SettingError


class Converter(Unit):
    """An electric boiler, an electric or absorption chiller, a heat exchanger, and the like."""

    kind: Literal["converter"]
    input_bus: str
    """The bus that it draws from."""
    output_bus: str
    """The heat or cooling bus that it feeds."""
    max_output_kw: Positive
    """Rated output."""
    min_output_kw: NonNegative = 0
    """Least output while it runs."""
    efficiency: Efficiency
    """Output over input, as a function of the output: a chiller's COP."""

    output: ClassVar[str] = "output"
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "output_kw": Quantity("Heat or cooling delivered", required=True),
        "input_kw": Quantity("What it draws"),
        "output_setpoint_kw": Quantity("Output; 0 is off", "setpoint", required=True),
        **UNIT_QUANTITIES,
    }

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.efficiency.check("efficiency", self.max_output_kw, MAX_COP)
        if self.input_bus == self.output_bus:
            raise SettingError("output_bus", "must differ from input_bus")
        return self

    def references(self) -> Sequence[Reference]:
        return [
            Reference("input_bus", "buses", self.input_bus),
            Reference("output_bus", "buses", self.output_bus, "heat or cooling"),
        ]

    def terminals(self) -> Sequence[Terminal]:
        return [Terminal(self.input_bus, "input_kw", -1), Terminal(self.output_bus, "output_kw")]

    def write_equations(self, scope: Scope) -> None:
        output, curve = self.dispatch(scope), self.efficiency.input_curve(self.max_output_kw)
        scope.report("input_kw", scope.model.curve(f"{scope.name}.input_kw", output, curve))

    def flexibility(self, context: DeviceContext) -> Flexibility:
        curve = self.efficiency.input_curve(self.max_output_kw)

        def effect(output_kw: Floats) -> tuple[dict[str, Floats], Floats]:
            flows = {self.input_bus: -curve.value(output_kw), self.output_bus: output_kw}
            return flows, output_kw * 0

        return self.unit_flexibility(context, effect, breakpoints_of(curve))
