"""Buses, on which supply meets demand in every step (Aluisio et al., Eqs. 23 and 24)."""

from __future__ import annotations

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ems.devices.interface.planning import Scope
from ems.devices.interface.terms import Carrier
from ems.model.arrays import Floats
from ems.model.expression import Expression
from ems.model.model import Model, Node, Priority
from ems.settings import NonNegative, Positive, SettingError, Settings

_MAX_ANGLE_RAD = 0.7


def balance_name(bus: str) -> str:
    return f"{bus} balance"


class Bus(Settings):
    """A node that devices feed and draw from, without losses."""

    carrier: Carrier
    """What flows on it. A DC bus is an electric bus behind an `interlink`."""
    dump: bool = False
    """Whether a surplus can be dumped at no cost, as exhaust heat can."""
    revenue_per_kwh: NonNegative = 0
    """What its loads pay for each kWh that they get."""
    islanded_shortage_price: NonNegative | None = None
    """While islanded, demand may be shed at this price for each kWh, and loses its revenue."""
    islanded_surplus_price: NonNegative | None = None
    """While islanded, an excess may be spilled at this price for each kWh, and not for free."""
    voltage_kv: Positive | None = None
    """Nominal, between phases. It makes the bus part of an AC network of `line` devices."""
    min_voltage_pu: Positive = Field(0.95, ge=0.5, le=1)
    """The lower voltage limit, in an AC network."""
    max_voltage_pu: Positive = Field(1.05, ge=1, le=1.5)
    """The upper voltage limit, in an AC network."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.voltage_kv and self.carrier != "electricity":
            raise SettingError("voltage_kv", f"has no meaning on a {self.carrier} bus")
        return self

    def declare(self, name: str, model: Model) -> None:
        """Add the bus's voltage variables. Call this before any device writes its equations."""
        if self.voltage_kv:
            limits = self.min_voltage_pu**2, self.max_voltage_pu**2
            squared = model.variable(f"{name}.voltage_squared_pu", *limits)
            angle = model.variable(f"{name}.angle_rad", -_MAX_ANGLE_RAD, _MAX_ANGLE_RAD)
            model.nodes[name] = Node(self.voltage_kv, squared, angle, model.zero())
            model.squared_columns[f"{name}.voltage_pu"] = squared

    def write_equations(self, scope: Scope) -> None:
        """Write the power balance. Call this after every device has added its flows."""
        model, name = scope.model, scope.name
        net = sum(model.flows[name].values(), model.zero())
        demand_kw, max_excess_kw = model.total_demand_kw(name), np.maximum(model.highest(net), 0)
        is_electric = self.carrier == "electricity"
        what = name if name == self.carrier else f"{self.carrier} on {name}"
        short = model.soft_constraint(
            name,
            "shortage",
            Priority.ELECTRIC_DEMAND if is_electric else Priority.THERMAL_DEMAND,
            np.maximum(-net.constant, 0),  # the fixed demand
            f"{what} is {{amount}} short {{when}}",
        )
        if self.dump:
            is_priced = scope.off_grid & (self.islanded_surplus_price is not None)
            excess = model.variable(f"{name}.dumped_kw", 0, max_excess_kw * ~is_priced)
        else:
            excess = model.soft_constraint(
                name,
                "surplus",
                Priority.UNAVOIDABLE,
                max_excess_kw,
                f"{what} has {{amount}} too much {{when}}",
                reason="its sources cannot be turned down further and nothing can take it",
            )
        scope.report("demand_kw", demand_kw)
        scope.report("dumped_kw" if self.dump else "surplus_kw", excess)
        scope.report("unserved_kw", short)
        # Shedding costs only money, so any other objective would shed everything.
        max_shed_kw = demand_kw * scope.minimises_cost
        shed = _priced_while_islanded(scope, "shed_kw", max_shed_kw, self.islanded_shortage_price)
        spilled = _priced_while_islanded(
            scope, "spilled_kw", max_excess_kw, self.islanded_surplus_price
        )
        model.equal(balance_name(name), net + short + shed, excess + spilled)
        served = demand_kw - short - shed
        for device in model.flows[name]:
            served -= model.columns.get(f"{device}.shed_kw", model.zero())
        scope.pay(f"{self.carrier}_revenue", served, -self.revenue_per_kwh)
        if self.voltage_kv:
            _balance_reactive_power(scope)


def _priced_while_islanded(
    scope: Scope, quantity: str, max_kw: Floats, price: float | None
) -> Expression:
    if price is None:
        return scope.model.zero()
    amount = scope.decision(quantity, 0, max_kw * scope.off_grid)
    scope.pay("shortage_and_surplus", amount, price)
    return amount


def _balance_reactive_power(scope: Scope) -> None:
    model, name = scope.model, scope.name
    net = model.nodes[name].reactive_kvar
    short = model.soft_constraint(
        name,
        "reactive_shortage",
        Priority.UNAVOIDABLE,
        np.maximum(-net.constant, 0),
        f"reactive power on {name} is {{amount}} short {{when}}",
        unit="kvar",
        reason="no converter can give more, or the lines cannot carry it",
    )
    model.equal(f"{name} reactive balance", net + short, 0.0)
