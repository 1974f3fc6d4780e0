"""Begins and ends faults as the plant's time passes, and knows which are present."""

from __future__ import annotations

from bisect import insort
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import cast, get_args

from ems.site.points import Point
from simulators.defects import Defect, DefectKind
from simulators.faults.aiming import points_hit
from simulators.faults.fault import Fault
from simulators.plant import Plant


@dataclass(eq=False)
class Episode:
    fault: Fault
    points: dict[str, Point]
    start: datetime
    end: datetime | None
    held: dict[str, float] = field(default_factory=dict)
    """What frozen points show."""


class Injector:
    def __init__(self, plant: Plant, points: Sequence[Point]) -> None:
        self._plant, self._points = plant, points
        self.present: list[Episode] = []
        self.coming: list[Episode] = []
        self.listeners: list[Callable[[Episode, bool], None]] = []
        """Each is told when an episode has begun (True) and when it has ended."""
        self.changes = 0

    @property
    def next_change_at(self) -> datetime | None:
        """When a fault next begins or ends."""
        ends = [each.end for each in self.present if each.end]
        return min([*ends, *(each.start for each in self.coming[:1])], default=None)

    def add(self, fault: Fault) -> Episode:
        """Its start counts from now. Raises SettingError if the site cannot have it."""
        plant = self._plant
        points = {point.name: point for point in points_hit(fault, plant, self._points)}
        start = fault.begins_at(plant.now, plant.site.zone)
        episode = Episode(fault, points, start, start + fault.duration if fault.duration else None)
        if episode.end is None or episode.end > plant.now:
            insort(self.coming, episode, key=lambda each: each.start)
            self._catch_up()
        return episode

    def end(self, episode: Episode) -> None:
        self.present.remove(episode)
        self._apply(episode, begins=False)

    def advance_to(self, moment: datetime) -> None:
        """Moves the plant, with a halt wherever a fault begins or ends."""
        while True:
            edge = min(moment, self.next_change_at or moment)
            self._plant.advance_to(edge)
            self._catch_up()
            if edge == moment:
                return

    def on(self, point: Point, *kinds: str) -> Episode | None:
        """The oldest present episode of those kinds that hits the point."""
        hits = (each for each in self.present if each.fault.kind in kinds)
        return next((each for each in hits if point.name in each.points), None)

    def _catch_up(self) -> None:
        now = self._plant.now
        for episode in [each for each in self.present if each.end and each.end <= now]:
            self.end(episode)
        while self.coming and self.coming[0].start <= now:
            episode = self.coming.pop(0)
            self.present.append(episode)
            self._apply(episode, begins=True)

    def _apply(self, episode: Episode, *, begins: bool) -> None:
        fault, plant = episode.fault, self._plant
        name = fault.aim[1]
        if fault.kind in get_args(DefectKind):
            options = fault.flagged, fault.share, fault.limit_kw, fault.power_kw, fault.gain
            defect = Defect(cast(DefectKind, fault.kind), *options)
            (plant.damage if begins else plant.repair)(name, defect)
        elif fault.kind == "bad_forecast":
            factors = [each.fault.factor for each in self.present if each.fault.series == name]
            plant.scale_series(name, factors[-1] if factors else 1.0)
        elif fault.kind == "frozen" and begins:
            for point in episode.points.values():
                if (older := self.on(point, "frozen")) and point.name in older.held:
                    episode.held[point.name] = older.held[point.name]
                elif plant.serves(point.name):
                    episode.held[point.name] = plant.read(point.name)
        self.changes += 1
        for listener in self.listeners:
            listener(episode, begins)
