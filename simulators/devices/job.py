"""A machine that, once started, runs through the stages of its cycle whatever it is told."""

from __future__ import annotations

import math

from ems.times.durations import parse_duration
from simulators.bus import Rank
from simulators.devices.base import Choice, Nameplate, PlantContext, Simulator

_ELAPSED_S = 1e-6


class _StartButton(Choice):
    """It keeps a rising edge, so that even the shortest pulse is seen."""

    was_pressed = False

    def write(self, value: float) -> None:
        before = self.value
        super().write(value)
        self.was_pressed |= self.value > before


class Job(Simulator):
    def __init__(self, name: str, nameplate: Nameplate, context: PlantContext) -> None:
        super().__init__(name, nameplate, context)
        self._port = context.bus(nameplate["bus"]).attach(Rank.SHEDDING)
        self._button = self.setpoints["start_command"] = _StartButton(0.0, 0.0, 1.0)
        self._cycle = [
            (stage["power_kw"], parse_duration(stage["duration"]).total_seconds())
            for stage in nameplate["stages"]
        ]
        self._left: list[tuple[float, float]] = []
        context.meters.starts[name] = 0

    @property
    def throughput_kw(self) -> float:
        return -self._port.kw

    @property
    def _ahead(self) -> list[tuple[float, float]]:
        """The kW and the seconds of each stage that is still to come."""
        return self._left or (self._cycle if self._button.was_pressed else [])

    def begin(self) -> float:
        if self._ahead and not self._left:
            self._left = list(self._cycle)
            self.context.meters.starts[self.name] += 1
        self._button.was_pressed = False
        return self._left[0][1] if self._left else math.inf

    def offer(self, seconds: float) -> None:
        power_kw = self._ahead[0][0] if self._ahead else 0.0
        self._port.offer(-power_kw, -power_kw, 0.0)

    def advance(self, seconds: float) -> None:
        if self._left:
            power_kw, left_s = self._left.pop(0)
            if left_s - seconds > _ELAPSED_S:
                self._left.insert(0, (power_kw, left_s - seconds))

    def measurements(self) -> dict[str, float]:
        return {"running": float(bool(self._ahead)), "power_kw": -self._port.kw}
