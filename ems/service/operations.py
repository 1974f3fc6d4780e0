"""What an operator can ask of a running daemon, by whatever way. Results are plain JSON."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from ems.service.daemon import Daemon


class Operations:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon

    async def status(self) -> dict[str, Any]:
        daemon = self._daemon
        active = daemon.planner.active
        return {
            "state": daemon.state,
            "mode": daemon.mode,
            "site": daemon.site.name,
            "time": self._local(daemon.clock.now()),
            "shadow": daemon.shadow,
            "url": daemon.url,
            "plan_id": active.id if active else None,
            "plan": active.plan.summary() if active else None,
            "next_plan_at": self._local(daemon.planner.schedule.next_time),
            "devices": {name: self._device(name) for name in daemon.site.devices},
            "alarms": [
                vars(alarm) | {"since": self._local(alarm.since)} for alarm in daemon.alarms.active
            ],
        }

    async def replan(self) -> dict[str, Any]:
        """Returns once the new plan is stored and its setpoints have been written."""
        active = await self._daemon.planner.replan()
        await self._daemon.fresh_cycle()
        return {"plan_id": active.id, **active.plan.summary()}

    def _device(self, name: str) -> dict[str, Any]:
        daemon, prefix = self._daemon, f"{name}."
        device = daemon.site.devices[name]
        readings = daemon.snapshot.readings if daemon.snapshot else {}
        measurements = {
            quantity: readings[prefix + quantity].value
            for quantity, meaning in device.quantities.items()
            if meaning.role == "measurement" and prefix + quantity in readings
        }
        good = {quantity: value for quantity, value in measurements.items() if value is not None}
        return {
            "kind": device.kind,
            "condition": device.describe(good) or "not measured",
            "measurements": measurements,
            "setpoints": {
                point.removeprefix(prefix): value
                for point, value in daemon.setpoints.items()
                if point.startswith(prefix)
            },
        }

    def _local(self, moment: datetime) -> str:
        return moment.astimezone(self._daemon.site.zone).isoformat(timespec="seconds")
