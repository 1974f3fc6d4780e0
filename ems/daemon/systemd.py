"""systemd's readiness and watchdog messages (sd_notify). Without systemd, nothing is sent."""

from __future__ import annotations

import os
import socket
from contextlib import suppress
from datetime import timedelta


class SystemdNotifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self._is_ready = False
        self._sender: socket.socket | None = None
        """Kept open, so that the watchdog is fed even when no descriptor is left."""
        microseconds = os.environ.get("WATCHDOG_USEC", "")
        self.watchdog = timedelta(microseconds=int(microseconds) if microseconds.isdecimal() else 0)
        """How long systemd waits for a sign of life; zero if it does not."""

    def cycle_done(self, status: str, *, is_healthy: bool) -> None:
        ready = "" if self._is_ready else "READY=1\n"
        watchdog = "WATCHDOG=1\n" if is_healthy else ""
        self._is_ready |= self._send(f"{ready}{watchdog}STATUS={status}")

    def stopping(self) -> None:
        self._send("STOPPING=1")
        if self._sender:
            self._sender.close()

    def _send(self, message: str) -> bool:
        if self._address:
            with suppress(OSError):
                self._sender = self._sender or socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
                self._sender.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
                return True
        return False
