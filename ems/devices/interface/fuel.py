"""What engines and boilers burn."""

from __future__ import annotations

from ems.settings import NonNegative, NonNegativeProfile, Positive, Settings


class Fuel(Settings):
    """A fuel, priced in the unit that it is bought in."""

    unit: str = "kWh"
    """What it is bought by, such as m3 or kg. A label only."""
    price_per_unit: NonNegativeProfile
    """Price of one unit."""
    heating_value_kwh_per_unit: Positive
    """Lower heating value: 1 for a fuel bought by the kWh."""
    emission_kg_per_kwh: NonNegative = 0
    """CO₂ from each kWh of fuel burnt."""
    primary_energy_factor: NonNegative = 1
    """kWh of primary energy for each kWh of fuel."""
