"""Break before make: at a limit, a move towards it waits for the move that makes room for it.

When one device takes over from another, either may answer first.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

from ems.control.capability.assessment import Assessment
from ems.control.capability.plant_state import PlantState
from ems.control.dispatch.dispatcher import Outputs
from ems.devices.interface.terms import IDLE_KW

_NARROW_SHARE = 0.05  # of the largest rating


def sequenced(
    plant: PlantState,
    assessment: Assessment,
    outputs: Outputs,
    import_ranges_kw: Mapping[str, tuple[float, float]],
    held: Collection[str],
) -> Outputs:
    """`import_ranges_kw` is, by area, where the exchange may be while earlier moves arrive."""
    outputs_kw, areas = dict(outputs.kw), plant.areas
    for area, (low_kw, high_kw) in import_ranges_kw.items() if outputs.is_balanced else ():
        grids = [plant.flexibilities[name] for name in areas.grids[area]]
        moves_kw = {
            name: outputs.kw[name] - assessment.present_kw[name]
            for name in assessment.setpoints_kw.keys() & outputs.kw.keys() - set(held)
            if areas.fed_from.get(areas.power_sources.get(name, "")) == area
            and name not in assessment.warming_up
            and (outputs.kw[name] >= IDLE_KW or not plant.flexibilities[name].switch)
        }
        rooms_kw = {
            1: max(low_kw - sum(each.min_kw for each in grids), 0.0),
            -1: max(sum(each.max_kw for each in grids) - high_kw, 0.0),
        }
        if (
            sum(each.max_kw - each.min_kw for each in grids)
            < _NARROW_SHARE * areas.largest_kw[area]
        ):
            continue  # with no room on either side, neither could ever begin
        for way, room_kw in rooms_kw.items():
            own_kw = {name: kw for name, kw in moves_kw.items() if way * kw > 0}
            if (total_kw := way * sum(own_kw.values())) > room_kw + IDLE_KW:
                for name, kw in own_kw.items():
                    outputs_kw[name] -= kw * (1 - room_kw / total_kw)
    return replace(outputs, kw=outputs_kw)
