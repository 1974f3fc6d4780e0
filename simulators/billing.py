"""Costs that belong to no one device's physics: capital, upkeep, and each bus's prices."""

from __future__ import annotations

from collections.abc import Iterable

from simulators.devices.base import PlantContext, Simulator

_HOURS_PER_YEAR = 8760


class Billing:
    def __init__(self, context: PlantContext, devices: Iterable[Simulator]) -> None:
        tariff, devices = context.meters.tariff, list(devices)
        per_year = sum(
            _instalment(
                d.nameplate["investment"], d.nameplate["life_years"], context.site.interest_rate
            )
            for d in devices
        )
        self._pay_capital = tariff("capital", per_year / _HOURS_PER_YEAR)
        self._maintained = [
            (device, tariff("maintenance", price))
            for device in devices
            if (price := device.nameplate["maintenance_cost_per_kwh"])
        ]
        self._context = context
        self._priced = [
            (
                context.bus(name),
                tariff("shortage_and_surplus", bus.islanded_shortage_price or 0),
                tariff("shortage_and_surplus", bus.islanded_surplus_price or 0),
            )
            for name, bus in context.site.buses.items()
            if bus.islanded_shortage_price or bus.islanded_surplus_price
        ]

    def advance(self, seconds: float) -> None:
        hours = seconds / 3600
        self._pay_capital(hours)
        for device, pay in self._maintained:
            pay(device.throughput_kw * hours)
        if self._priced and self._context.is_islanded:
            for bus, pay_shortage, pay_surplus in self._priced:
                pay_shortage(bus.unserved_kw * hours)
                pay_surplus(bus.dumped_kw * hours)
                if self._context.site.buses[bus.name].islanded_shortage_price:
                    self._context.meters.priced_unserved_kwh += bus.unserved_kw * hours


def _instalment(loan: float, years: float, interest_rate: float) -> float:
    """The yearly payment that clears a loan."""
    growth: float = (1 + interest_rate) ** years
    return loan * interest_rate * growth / (growth - 1) if growth > 1 else loan / years
