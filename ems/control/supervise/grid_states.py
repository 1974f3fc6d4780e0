"""The state machine of each grid. The tables in docs/safety.md are generated from this."""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum, StrEnum
from typing import NamedTuple

from ems.control.supervise.state_machine import Transition, advance
from ems.control.uptime import OnDelay, is_fast
from ems.devices.interface.terms import Values
from ems.devices.kinds.bypass import BypassConverter
from ems.site.schema import Site

SLOWEST_CLOSING_S = 60.0


class GridState(StrEnum):
    UNKNOWN = "unknown"
    CONNECTED = "connected"
    LOST = "lost"
    WAITING = "waiting"
    ON_TRIAL = "on_trial"
    RECONNECTING = "reconnecting"
    ISLANDED = "islanded"


class GridCondition(Enum):
    READ = "The grid has been read"
    DEAD = (
        "`available` is 0. Or the grid cannot be read, while a battery goes beyond its setpoint "
        "for 25 s or the by-pass converter has been open since start-up"
    )
    LIVE = "The grid is read as live"
    STABLE = "It has been live for `control.reconnect_after`"
    CANNOT_WAIT = (
        "There is no by-pass converter, a load that is never shed goes short, or no power flows"
    )
    ORDERED = "An operator's order or an `islanded` window holds"
    RELEASED = "No such order or window holds"
    OPEN = "The by-pass converter shows that it is open"
    CLOSED = "No by-pass converter shows that it is open"


class Treatment(NamedTuple):
    meaning: str
    is_used: bool
    """Dispatch counts on it."""
    is_closed: bool
    """What a by-pass converter is told."""


_S, _C = GridState, GridCondition

TREATMENTS = {
    _S.UNKNOWN: Treatment("It has not been read yet. Nothing is sent in the first 5 s", True, True),
    _S.CONNECTED: Treatment("It is in use", True, True),
    _S.LOST: Treatment("The site runs as an island", False, False),
    _S.WAITING: Treatment("It is back, but the island goes on", False, False),
    _S.ON_TRIAL: Treatment("It is back and in use, but no generator is stopped yet", True, True),
    _S.RECONNECTING: Treatment("The island goes on until the connection is closed", False, True),
    _S.ISLANDED: Treatment("The site runs as an island on purpose", False, False),
}

GRID_TRANSITIONS = (
    Transition(tuple(each for each in _S if each != _S.LOST), _C.DEAD, _S.LOST),
    Transition((_S.LOST,), _C.LIVE, _S.WAITING),
    Transition((_S.WAITING,), _C.STABLE, _S.RECONNECTING),
    Transition((_S.WAITING,), _C.CANNOT_WAIT, _S.ON_TRIAL),
    Transition((_S.UNKNOWN, _S.CONNECTED, _S.ON_TRIAL, _S.RECONNECTING), _C.ORDERED, _S.ISLANDED),
    Transition((_S.ISLANDED,), _C.RELEASED, _S.RECONNECTING),
    Transition((_S.UNKNOWN,), _C.READ, _S.CONNECTED),
    Transition((_S.ON_TRIAL,), _C.STABLE, _S.CONNECTED),
    Transition((_S.CONNECTED,), _C.OPEN, _S.RECONNECTING),
    Transition((_S.RECONNECTING,), _C.CLOSED, _S.CONNECTED),
)


class GridSupervisor:
    def __init__(self, site: Site, name: str) -> None:
        self._name, self._settings = name, site.control
        self._converters = {
            own_name: each
            for own_name, each in site.devices.items()
            if isinstance(each, BypassConverter) and each.grid == name
        }
        self.state = GridState.UNKNOWN
        self.live = OnDelay()
        self.is_stuck_open = False
        self.is_out = False
        """Whether plans must assume an outage."""
        self._was_read = self._has_point = False
        self._closing = OnDelay()

    def update(
        self,
        now_s: float,
        read: Mapping[str, Values],
        *,
        is_ordered: bool,
        is_short: bool,
        is_formed: bool,
    ) -> None:
        """`is_short` is whether the island lacks power even with its loads shed.

        `is_formed` is whether a battery behaves as it does when it forms an island.
        """
        own = read[self._name]
        self._was_read |= bool(own)
        is_open = any(each.is_open(read[name]) for name, each in self._converters.items())
        # A site without the point has a live grid whenever it has a meter.
        self._has_point |= "available" in own
        available = own.get("available", None if self._has_point or not own else 1.0)
        wait_s = self._settings.reconnect_after.total_seconds()
        # In a slow cycle the connection closes long before the next one.
        shows_open = is_open and is_fast(self._settings)
        conditions = {
            _C.READ: self._was_read,
            _C.DEAD: available == 0 or (is_open and not self._was_read) or (is_formed and not own),
            _C.LIVE: bool(available),
            _C.STABLE: self.live.has_lasted(wait_s, now_s, is_present=bool(available)),
            _C.CANNOT_WAIT: (is_short or not self._converters) and not is_ordered,
            _C.ORDERED if is_ordered else _C.RELEASED: True,
            _C.OPEN if shows_open else _C.CLOSED: True,
        }
        self.state = advance(
            GRID_TRANSITIONS, self.state, [c for c, on in conditions.items() if on]
        )
        is_closing = self.state == _S.RECONNECTING
        self.is_stuck_open = self._closing.has_lasted(
            SLOWEST_CLOSING_S, now_s, is_present=is_closing
        )
        is_still_out = is_closing and (self.is_out or self.is_stuck_open)
        self.is_out = self.state in (_S.LOST, _S.WAITING) or is_still_out
