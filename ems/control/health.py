"""Which devices control can see and rely on."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Literal

from ems.devices.interface.control import Flexibility
from ems.devices.interface.device import Device
from ems.devices.interface.terms import Values
from ems.site.schema import Site
from ems.times.durations import format_duration

FaultKind = Literal[
    "unmeasured", "tripped", "not_following", "grid", "shed", "imbalance", "setpoint"
]

FIRST_SIGHT_S = 5.0
"""How long after start-up a device may take to answer, before it is planned around."""
_TOLERATED_SHARE = 0.1  # of the rating
_STANDSTILL_SHARE = 0.01
_LAGS_AFTER_S = 15.0
_TRIPPED_AFTER_S = 10.0
_DELIVERS_AFTER_S = 60.0
_MAX_DOUBLINGS = 4
_TRIPS_TOLERATED_AN_HOUR = 2


@dataclass(frozen=True)
class Failure:
    """Why a device is planned around."""

    kind: FaultKind
    message: str
    kw: float = 0.0
    """What it can still be asked for."""
    retry_s: float | None = None
    """When it gets another chance, if nothing else will tell that it is well again."""


@dataclass
class _Watch:
    device: Device
    needs: list[str]
    unseen_since_s: float | None = None
    was_seen: bool = False
    off_target_since_s: float | None = None
    delivers_since_s: float | None = None
    has_delivered: bool = False
    failures_in_a_row: int = 0
    failure: Failure | None = None
    is_flagged: bool = False
    trips_s: list[float] = field(default_factory=list)
    rating_kw: float = field(init=False)

    def __post_init__(self) -> None:
        output_range = self.device.output_range
        self.rating_kw = max(output_range.max_kw, -output_range.min_kw) if output_range else 0.0


class Health:
    def __init__(self, site: Site) -> None:
        self._settings = site.control
        self._watches = {
            name: _Watch(
                device,
                [q for q, m in device.quantities.items() if m.required and m.role == "measurement"],
            )
            for name, device in site.devices.items()
        }
        self.lagging: set[str] = set()
        """Devices that are far from their setpoints, but still have time."""

    @property
    def unseen(self) -> set[str]:
        """Devices that lack a required measurement in this cycle."""
        return {name for name, each in self._watches.items() if each.unseen_since_s is not None}

    @property
    def failures(self) -> dict[str, Failure]:
        return {name: each.failure for name, each in self._watches.items() if each.failure}

    def look(self, measured: Mapping[str, Values], now_s: float) -> None:
        for name, watch in self._watches.items():
            missing = [quantity for quantity in watch.needs if quantity not in measured[name]]
            if not missing:
                watch.unseen_since_s, watch.was_seen = None, True
            elif watch.unseen_since_s is None:
                watch.unseen_since_s = now_s
            watch.failure = self._failure(name, watch, measured[name], missing, now_s)

    def _failure(
        self, name: str, watch: _Watch, measured: Values, missing: list[str], now_s: float
    ) -> Failure | None:
        before = watch.failure
        was_flagged, watch.is_flagged = (
            watch.is_flagged,
            bool(measured.get("fault", watch.is_flagged)),
        )
        if watch.is_flagged:
            if not was_flagged:
                watch.trips_s = [*(each for each in watch.trips_s if now_s - each < 3600), now_s]
            message = f"{name} reports a fault, and is planned around"
            if len(watch.trips_s) <= _TRIPS_TOLERATED_AN_HOUR:
                return Failure("tripped", message)
            rest = self._settings.retry_device_after
            message = f"{name} keeps tripping, so it rests {format_duration(rest)} after its fault"
            return Failure("tripped", message, retry_s=now_s + rest.total_seconds())
        since_s = watch.unseen_since_s
        limit_s = self._settings.blind_after.total_seconds() if watch.was_seen else FIRST_SIGHT_S
        if since_s is not None and now_s - since_s >= limit_s:
            return Failure("unmeasured", f"{name} has no good {' or '.join(missing)}")
        return before if before and before.retry_s and now_s < before.retry_s else None

    def compare(
        self,
        flexibilities: Mapping[str, Flexibility],
        measured_kw: Values,
        asked_kw: Values,
        excused: Collection[str],
        now_s: float,
    ) -> None:
        """Judge how the devices have followed. `excused` ones only have to run."""
        self.lagging.clear()
        for name, watch in self._watches.items():
            if (
                (watch.failure and not watch.failure.kw)
                or not watch.rating_kw
                or name not in measured_kw
                or name not in asked_kw
            ):
                watch.off_target_since_s = watch.delivers_since_s = None
                watch.has_delivered = False
                continue
            flex, given_kw, wanted_kw = flexibilities[name], measured_kw[name], asked_kw[name]
            is_idle = abs(given_kw) <= _STANDSTILL_SHARE * watch.rating_kw
            is_stalled = is_idle and flex.switch is not None and _is_asked(watch, wanted_kw)
            if not (
                is_stalled or (name not in excused and _misses(watch, flex, given_kw, wanted_kw))
            ):
                watch.off_target_since_s = None
                self._note_delivery(watch, not is_idle and _is_asked(watch, wanted_kw), now_s)
                continue
            watch.delivers_since_s = None
            if watch.off_target_since_s is None:
                watch.off_target_since_s = now_s
            waited_s = now_s - watch.off_target_since_s
            limit = watch.device.responds_within or watch.device.usual_response
            has_tripped = is_stalled and watch.has_delivered and name not in excused
            if waited_s >= (_TRIPPED_AFTER_S if has_tripped else limit.total_seconds()):
                watch.failure = self._give_up(name, watch, flex, given_kw, wanted_kw, now_s)
            elif is_stalled or waited_s >= _LAGS_AFTER_S:
                self.lagging.add(name)

    def _note_delivery(self, watch: _Watch, delivers: bool, now_s: float) -> None:
        """Only lasting output counts, as the smoothed one dies away slowly after a stop."""
        if not delivers:
            watch.delivers_since_s, watch.has_delivered = None, False
        elif watch.delivers_since_s is None:
            watch.delivers_since_s = now_s
        elif now_s - watch.delivers_since_s >= _DELIVERS_AFTER_S:
            watch.has_delivered = True
            if not watch.failure:
                watch.failures_in_a_row = 0

    def _give_up(
        self,
        name: str,
        watch: _Watch,
        flex: Flexibility,
        given_kw: float,
        wanted_kw: float,
        now_s: float,
    ) -> Failure:
        rest: timedelta = self._settings.retry_device_after * 2 ** min(
            watch.failures_in_a_row, _MAX_DOUBLINGS
        )
        watch.failures_in_a_row += 1
        message = f"{name} gives {given_kw:z.1f} kW where {wanted_kw:z.1f} kW is asked"
        if given_kw * wanted_kw < 0 and _is_asked(watch, given_kw):
            message = (
                f"{name} moves against its setpoint, so check the signs of its points: {message}"
            )
        message += f"; it is planned around, and tried again after {format_duration(rest)}"
        assert watch.device.output_range
        min_kw = max(
            watch.device.output_range.idle_between_kw[1], _TOLERATED_SHARE * watch.rating_kw
        )
        is_derated = flex.role == "unit" and min_kw <= given_kw < wanted_kw
        return Failure(
            "not_following", message, given_kw * is_derated, now_s + rest.total_seconds()
        )


def _is_asked(watch: _Watch, kw: float) -> bool:
    return abs(kw) > 5 * _STANDSTILL_SHARE * watch.rating_kw


def _misses(watch: _Watch, flex: Flexibility, given_kw: float, wanted_kw: float) -> bool:
    if abs(given_kw - wanted_kw) <= _TOLERATED_SHARE * watch.rating_kw:
        return False
    return not (flex.may_exceed if given_kw > wanted_kw else flex.may_fall_short)
