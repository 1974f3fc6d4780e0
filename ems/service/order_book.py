"""The operators' standing orders."""

from __future__ import annotations

from pathlib import Path

from ems.control.orders import Order
from ems.service.alarms import Alarms


class OrderBook:
    def __init__(self, state_dir: Path, alarms: Alarms) -> None:
        self.orders: tuple[Order, ...] = ()
        """The oldest first."""
