"""The connection to the public grid (Aluisio et al., Eqs. 16 to 20).

cost = Δt · (π_buy · P_in − k_D · π_sell · P_out)        P_in · P_out = 0

A demand charge is paid on each rise of the billing period's peak of P_in.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import ClassVar, Literal

import numpy as np

from ems.devices.interface.control import DeviceContext, Flexibility
from ems.devices.interface.device import Device
from ems.devices.interface.display import describe_flow
from ems.devices.interface.planning import Scope, SeriesNeed, needs
from ems.devices.interface.points import Quantity
from ems.devices.interface.terms import Reference, Terminal, Values
from ems.devices.parts.demand_charge import DemandCharge
from ems.model.arrays import Floats
from ems.settings import Fraction, NonNegativeProfile, Positive, Profile, TimeWindow

_UNKNOWN_LIMIT_KW = 1e6  # a limit that is a series is not known to a rule without a forecast


class Grid(Device):
    """The point of common coupling, with its meter."""

    kind: Literal["grid"]
    bus: str
    """The electric bus that it is on."""
    max_import_kw: NonNegativeProfile
    """Greatest power bought."""
    max_export_kw: NonNegativeProfile
    """Greatest power sold."""
    buy_price: Profile
    """Price of a kWh bought."""
    sell_price: Profile = 0.0
    """Price of a kWh sold."""
    sell_price_factor: Fraction = 1
    """The share of the selling price that is left after connection charges (k_D)."""
    islanded: tuple[TimeWindow, ...] = ()
    """When the site runs without the grid."""
    demand_charge: DemandCharge | None = None
    emission_kg_per_kwh: NonNegativeProfile | None = None
    """CO₂ of a kWh bought. Needed to minimise emissions; without it, none is counted."""
    primary_energy_factor: NonNegativeProfile | None = None
    """kWh of primary energy in a kWh bought. Needed to minimise primary energy."""
    voltage_pu: Positive = 1
    """The voltage that it holds at its bus, in an AC network."""

    quantities: ClassVar[Mapping[str, Quantity]] = {
        "power_kw": Quantity("Positive when importing", required=True),
        "reactive_power_kvar": Quantity("Positive when importing"),
        "available": Quantity("1 while the public grid is live. Without it, no outage is seen"),
        "import_limit_kw": Quantity("The grid operator's present limit on import"),
        "export_limit_kw": Quantity("The grid operator's present limit on export"),
        "import_kwh": Quantity("Meter of energy bought"),
        "export_kwh": Quantity("Meter of energy sold"),
    }

    def references(self) -> Sequence[Reference]:
        return [Reference("bus", "buses", self.bus, "electricity")]

    def series_needs(self) -> Sequence[SeriesNeed]:
        return [
            *needs(self.buy_price, "per kWh"),
            *needs(self.sell_price, "per kWh"),
            *needs(self.max_import_kw, "kW", lowest=0),
            *needs(self.max_export_kw, "kW", lowest=0),
            *needs(self.emission_kg_per_kwh or 0.0, "kg/kWh", 0, 5),
            *needs(self.primary_energy_factor or 0.0, "kWh/kWh", 0, 10),
        ]

    def terminals(self) -> Sequence[Terminal]:
        return [Terminal(self.bus, "import_kw"), Terminal(self.bus, "export_kw", -1)]

    def write_equations(self, scope: Scope) -> None:
        connected = ~(scope.islanded | scope.model.horizon.within(self.islanded))
        bought = scope.decision("import_kw", 0, scope.profile(self.max_import_kw) * connected)
        sold = scope.decision("export_kw", 0, scope.profile(self.max_export_kw) * connected)
        scope.model.either(bought, sold)

        buy_price, sell_price = scope.profile(self.buy_price), scope.profile(self.sell_price)
        net_sell_price = sell_price * self.sell_price_factor
        scope.model.cost("electricity_purchase", bought * (buy_price * scope.hours))
        scope.model.cost("electricity_sale", sold * (-net_sell_price * scope.hours))
        scope.report("connected", connected * 1.0)
        scope.report("buy_price", buy_price)
        scope.report("sell_price", sell_price)
        scope.emit(bought * scope.profile(self.emission_kg_per_kwh or 0.0))
        scope.use_primary_energy(bought * scope.profile(self.primary_energy_factor or 0.0))
        if self.demand_charge:
            self.demand_charge.write_equations(scope, bought)

    def on_network(self, scope: Scope) -> None:
        model, node = scope.model, scope.model.nodes[self.bus]
        flows = model.columns[f"{scope.name}.import_kw"], model.columns[f"{scope.name}.export_kw"]
        max_kvar = np.maximum(*map(model.highest, flows))
        node.reactive_kvar += scope.decision("reactive_power_kvar", -max_kvar, max_kvar)
        model.equal(f"{scope.name} voltage", node.voltage_squared_pu, self.voltage_pu**2)
        model.equal(f"{scope.name} angle", node.angle_rad, 0.0)

    def is_connected(self, context: DeviceContext) -> bool:
        is_planned = bool(context.plan("connected", 1))
        return is_planned and not context.is_cut_off and not context.within(self.islanded)

    def flexibility(self, context: DeviceContext) -> Flexibility:
        name, is_connected = context.name, self.is_connected(context)
        planned_kw = context.plan("import_kw") - context.plan("export_kw")
        factors = self.buy_price, self.emission_kg_per_kwh or 0.0, self.primary_energy_factor or 0.0
        buying = context.weighted_cost(*map(context.profile, factors))
        selling = context.weighted_cost(context.profile(self.sell_price) * self.sell_price_factor)
        peak_kw, raising = context.plan("peak_kw"), 0.0
        if charge := self.demand_charge:
            raising = context.weighted_cost(
                charge.price_per_kw * (timedelta(hours=1) / charge.averaged_over)
            )

        def effect(kw: Floats) -> tuple[dict[str, Floats], Floats]:
            energy = kw * np.where(kw > 0, buying, selling)
            return {self.bus: kw}, energy + raising * np.maximum(kw - peak_kw, 0)

        def columns(kw: float) -> Values:
            flows = {"import_kw": max(kw, 0.0), "export_kw": max(-kw, 0.0)}
            return {f"{name}.{q}": v for q, v in {**flows, "connected": is_connected * 1.0}.items()}

        return Flexibility(
            "exchange",
            planned_kw,
            context.measured.get("power_kw", None if is_connected else 0.0),
            -context.profile(self.max_export_kw) * is_connected,
            context.profile(self.max_import_kw, _UNKNOWN_LIMIT_KW) * is_connected,
            effect,
            columns,
            (0.0, peak_kw),
            slack_bus=self.bus,
        )

    @property
    def keeps_state(self) -> bool:
        return self.demand_charge is not None

    def track(self, state: Values, measured: Values, now: datetime) -> Values:
        if self.demand_charge is None or "power_kw" not in measured:
            return state
        return self.demand_charge.track(state, max(measured["power_kw"], 0.0), now)

    def describe(self, measured: Values) -> str:
        return describe_flow(measured.get("power_kw"), "importing", "exporting", "no exchange")
