"""From the output that dispatch wants of a device to the setpoint that will bring it."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ems.control.areas import Areas
from ems.control.capability.assessment import Assessment, held_setpoint_kw
from ems.control.capability.plant_state import PlantState
from ems.control.capability.response import AS_RATED
from ems.control.dispatch.dispatcher import Outputs
from ems.devices.interface.control import OutputRange
from ems.devices.interface.terms import IDLE_KW
from ems.site.schema import Site

_BANDS_TO_LIGHT = 4  # so that a boiler is not lit and put out for a trickle
_EXACT_KW = 1e-6


class Trim:
    def __init__(self, site: Site, areas: Areas) -> None:
        self._site, self._areas = site, areas

    def setpoints_kw(
        self,
        plant: PlantState,
        assessment: Assessment,
        outputs: Outputs,
        held_kw: Mapping[str, float],
    ) -> dict[str, float]:
        """On each device's output range. For sun and wind it is their limit."""
        setpoints_kw: dict[str, float] = {}
        for name, output_range in self._areas.ranges.items():
            flex = plant.flexibilities.get(name)
            if flex is None:
                setpoints_kw |= {name: held_kw[name]} if name in held_kw else {}
            elif output_range.is_limit:
                limit_kw = self._limit_kw(name, plant, assessment, outputs, output_range)
                setpoints_kw[name] = min(limit_kw, held_kw.get(name, limit_kw))
            elif name in held_kw:
                setpoints_kw[name] = held_setpoint_kw(flex, held_kw[name])
            elif not outputs.is_balanced or (flex.switch and abs(outputs.kw[name]) < IDLE_KW):
                setpoints_kw[name] = outputs.kw[name]
            else:
                kw = min(
                    max(self._trimmed_kw(name, plant, assessment, outputs), flex.min_kw),
                    flex.max_kw,
                )
                setpoints_kw[name] = self._steadied_kw(name, plant, assessment, kw, output_range)
        return setpoints_kw

    def _trimmed_kw(
        self, name: str, plant: PlantState, assessment: Assessment, outputs: Outputs
    ) -> float:
        """A saturated device is asked for a little more, so that its recovery is seen."""
        capability, kw = assessment.capabilities.get(name, AS_RATED), outputs.kw[name]
        limit = capability.saturation
        if (
            limit is None
            or limit.sufficient_kw is None
            or limit.beyond_kw(kw) < -capability.trusted_kw / 5
        ):
            return capability.setpoint_kw(kw)
        short_kw = max(outputs.short_kw.get(self._areas.power_sources[name], 0.0) * limit.way, 0.0)
        flex = assessment.flexibilities[name]
        is_needed = short_kw or self._grid_room_kw(name, plant, outputs, limit.way) <= IDLE_KW
        if abs(flex.planned_kw - kw) <= IDLE_KW and not is_needed:
            return kw if flex.role == "unit" else limit.sufficient_kw  # no more is wanted
        probe_kw = limit.sufficient_kw + limit.way * 2 * capability.trusted_kw
        if short_kw > capability.trusted_kw / 5:  # a step further for each that has not helped
            tried_kw = capability.recent_kw[limit.way < 0]
            return max(probe_kw, tried_kw, key=lambda each: each * limit.way) + limit.way * short_kw
        return probe_kw

    def _limit_kw(
        self,
        name: str,
        plant: PlantState,
        assessment: Assessment,
        outputs: Outputs,
        output_range: OutputRange,
    ) -> float:
        flex, kw, device = plant.flexibilities[name], outputs.kw[name], self._site.devices[name]
        narrowed, capability = (
            assessment.flexibilities[name],
            assessment.capabilities.get(name, AS_RATED),
        )
        standing_kw = assessment.setpoints_kw.get(name, output_range.max_kw)
        # On a house's scale, what is idle for an engine is worth a setpoint.
        least_kw = min(
            max(self._site.control.deadband * output_range.rating_kw, _EXACT_KW), IDLE_KW
        )
        is_curtailed = kw < narrowed.max_kw - least_kw and abs(kw - flex.start_kw) > least_kw
        # One that has not come down is pressed for as long as that matters.
        is_stuck = capability.saturation is not None and capability.saturation.way < 0
        if is_curtailed or (is_stuck and self._grid_room_kw(name, plant, outputs, -1) <= IDLE_KW):
            limit_kw = min(
                max(self._trimmed_kw(name, plant, assessment, outputs), 0.0), output_range.max_kw
            )
            return self._steadied_kw(name, plant, assessment, limit_kw, output_range)
        if capability.lag > 0 and capability.is_on_its_way and kw < flex.start_kw - IDLE_KW:
            return standing_kw
        # The plan's own limit, or else none, so that a better day than forecast is not lost.
        wanted_kw = flex.start_kw if abs(kw - flex.start_kw) <= IDLE_KW else flex.max_kw
        limit_kw = device.setpoints(name, flex.columns(wanted_kw))["limit_setpoint_kw"]
        if limit_kw < flex.max_kw:
            return capability.setpoint_kw(limit_kw)
        measured = plant.contexts[name].measured
        # Just after its limit was raised, a late meter makes it look as if the sun were short.
        if "available_kw" not in measured and limit_kw < standing_kw < output_range.max_kw:
            return standing_kw
        if outputs.is_balanced and limit_kw - kw > self._grid_room_kw(name, plant, outputs, -1):
            sufficient_kw = capability.setpoint_kw(flex.max_kw)
            if standing_kw >= sufficient_kw - IDLE_KW:
                return min(limit_kw, standing_kw)  # it is ready for the end of a cloud
            if "available_kw" not in measured and "power_kw" in measured:
                return min(limit_kw, sufficient_kw)  # there may be far more than was guessed
        return limit_kw

    def _grid_room_kw(self, name: str, plant: PlantState, outputs: Outputs, way: int) -> float:
        """How much more a device's grid could import (1) or export (−1)."""
        area = self._areas.fed_from.get(self._areas.power_sources.get(name, ""))
        grids = {
            n: plant.flexibilities[n] for n in plant.free_grids if area in self._areas.of_device[n]
        }
        rooms_kw = [
            way * ((f.max_kw if way > 0 else f.min_kw) - outputs.kw[n]) for n, f in grids.items()
        ]
        return sum(rooms_kw) if rooms_kw else math.inf

    def _steadied_kw(
        self,
        name: str,
        plant: PlantState,
        assessment: Assessment,
        kw: float,
        output_range: OutputRange,
    ) -> float:
        """The standing setpoint again, unless the new one differs by more than the deadband."""
        flex, before_kw = plant.flexibilities[name], assessment.setpoints_kw.get(name)
        band_kw = self._site.control.deadband * output_range.rating_kw
        # A ramp that allows less than the band in a cycle would otherwise never get going.
        if before_kw is None or flex.max_kw - flex.min_kw < 2 * band_kw:
            return kw
        exact_kw = flex.planned_kw, 0.0, output_range.min_kw, output_range.max_kw
        is_out = flex.role == "unit" and abs(before_kw) < IDLE_KW and not flex.switch
        if any(abs(kw - each) < _EXACT_KW for each in exact_kw):
            return kw
        is_near = abs(kw - before_kw) < band_kw * (_BANDS_TO_LIGHT if is_out else 1)
        return before_kw if is_near and flex.min_kw <= before_kw <= flex.max_kw else kw
