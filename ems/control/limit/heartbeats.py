"""When each device's heartbeat is due. The setpoint writer toggles the value."""

from __future__ import annotations

from collections.abc import Collection

from ems.site.schema import Site


class Heartbeats:
    """The devices take turns within the period, so that no one cycle has all the writes."""

    def __init__(self, site: Site) -> None:
        self._period_s = site.control.heartbeat_every.total_seconds()
        # Half a cycle's slack, so that a timer's jitter does not skip a beat.
        self._slack_s = site.control.cycle.total_seconds() / 2
        turns = max(site.control.heartbeat_every // site.control.cycle, 1)
        self._leads_s = {
            name: index % turns * 2 * self._slack_s for index, name in enumerate(site.devices)
        }
        self._due_s: dict[str, float] = {}

    def due(self, now_s: float, withheld: Collection[str]) -> list[str]:
        """The devices whose turn it is. One that is no longer withheld gets its turn at once."""
        names = []
        for name, lead_s in self._leads_s.items():
            due_s = self._due_s.get(name, now_s)
            if name not in withheld and now_s + self._slack_s >= due_s:
                is_in_turn = name in self._due_s and now_s - due_s < self._period_s
                self._due_s[name] = now_s + self._period_s - (0 if is_in_turn else lead_s)
                names.append(name)
        return names
