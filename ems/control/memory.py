"""What control must not forget in a restart or a reload. Times are on its own elapsed clock."""

from __future__ import annotations

from dataclasses import dataclass, field

from ems.control.supervise.supervisor import DeviceMemory, GridMemory


@dataclass(frozen=True)
class Memory:
    now_s: float = field(compare=False)
    devices: dict[str, DeviceMemory]
    grids: dict[str, GridMemory]
    pause_id: int | None
    shed_kw: dict[str, float]
    switched: dict[str, tuple[bool, float]]
    """What control has started or stopped by itself, and until when that stands."""
    feeds_heartbeats: bool
    """The devices still run on our setpoints, and must not time out while the daemon starts."""
    grid_limits_kw: dict[str, dict[str, float]]
    """The live limits, as they were last read."""
    import_series_kw: dict[str, float]
    """The import limits that are series, as a plan last had them. They hold without a plan."""
    best_supply_c: dict[str, float] = field(default_factory=dict)
    """By heat or cooling load. A loop that is cold at a restart must not pass for normal."""
