"""The energy hub of Di Somma et al., Eqs. 1 to 27, as one mixed-integer program for HiGHS.

It shares no code with the planner, and reads nothing from the site file.
"""

import highspy

GAS_KWH_PER_M3 = 9.96
KWH_PER_TOE = 11_630
# For a m3 of gas, and for a kWh from the grid.
PRICES = {
    "cost": (0.9018, 0.3102),
    "primary-energy": (0.82e-3 * KWH_PER_TOE, 0.187e-3 * KWH_PER_TOE),
    "emissions": (0.202 * GAS_KWH_PER_M3, 0.26),
}
# Least, first and most kWh, efficiency each way, loss in an hour.
STORES = {
    "battery": (12, 30, 60, 0.97, 0.01),
    "heat_store": (0, 0, 200, 1.0, 0.05),
    "cold_store": (0, 0, 120, 1.0, 0.05),
}


def minimum(day, weights):
    """The least weighted sum of objectives, for a table with the forecast's columns."""
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 1e-3)
    flow = highs.addVariable

    def switched(min_kw, max_kw):
        output, on = flow(0, max_kw), highs.addBinary()
        highs.addConstrs(min_kw * on <= output, output <= max_kw * on)
        return output, on

    energy = {name: store[1] for name, store in STORES.items()}
    per_m3, per_kwh = (sum(w * PRICES[name][at] for name, w in weights.items()) for at in (0, 1))
    total = 0
    for hour in day.itertuples():
        given = {}
        for name, (lowest, _, highest, efficiency, loss) in STORES.items():
            (into, charges), (out, discharges) = switched(0, highest), switched(0, highest)
            after = flow(lowest, highest)
            highs.addConstr(charges + discharges <= 1)
            highs.addConstr(
                after == into * efficiency - out / efficiency + energy[name] * (1 - loss)
            )
            energy[name], given[name] = after, out - into
        grid, boiler, pv = flow(0, 100), flow(0, 200), flow(0, hour.pv_kw)
        collectors, to_chiller, to_users = flow(0, hour.solar_heat_kw), flow(0, 60 / 0.8), flow(0)
        chp, _ = switched(10, 20)
        (heat, heats), (cooling, cools) = switched(14, 140), switched(12, 120)
        heat_pump = heat / 3.5 + cooling / 3
        highs.addConstrs(
            heats + cools <= 1,
            chp * (0.48 / 0.34) + boiler + collectors == to_users + to_chiller,
            grid + chp + pv - heat_pump + given["battery"] == hour.electricity_kw,
            to_users + heat + given["heat_store"] == hour.heat_kw,
            to_chiller * 0.8 + cooling + given["cold_store"] == hour.cooling_kw,
        )
        total += (chp / 0.34 + boiler / 0.9) * (per_m3 / GAS_KWH_PER_M3) + grid * per_kwh
    for name, store in STORES.items():
        highs.addConstr(energy[name] == store[1])
    highs.minimize(total)
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()
