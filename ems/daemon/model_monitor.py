"""Warns when the meters no longer agree with the site file's efficiencies and capacities."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import structlog

from ems.daemon.site_runtime import DaemonServices
from ems.errors import EmsError
from ems.fitting.estimate import Estimate
from ems.fitting.site_fit import fit_site
from ems.fitting.stored_meters import DEFAULT_PERIOD, read_stored_meters
from ems.history.time_range import TimeRange
from ems.site.schema import Site

_EVERY = timedelta(days=1)
_AFTER_START = timedelta(hours=1)  # a daemon that keeps restarting has other work

_log = structlog.get_logger(__name__)


class ModelMonitor:
    def __init__(self, services: DaemonServices) -> None:
        self._services = services
        self._checked_at = services.clock.now() - _EVERY + _AFTER_START
        self._checked_site: Site | None = None
        self._task: asyncio.Task[None] | None = None

    def cycle(self, site: Site) -> None:
        """Begin a check if one is due. A reloaded site may answer an alarm, so then it is."""
        now = self._services.clock.now()
        is_due = abs(now - self._checked_at) >= _EVERY
        if (is_due or (site is not self._checked_site and self._alarmed)) and not self._is_busy:
            self._checked_at, self._checked_site = now, site
            self._task = asyncio.create_task(self._check(site, now))

    @property
    def _is_busy(self) -> bool:
        return self._task is not None and not self._task.done()

    async def close(self) -> None:
        if self._task:
            self._task.cancel()
            with suppress(asyncio.CancelledError):
                await self._task

    @property
    def _alarmed(self) -> set[str]:
        return {each.subject for each in self._services.alarms.active if each.kind == "model"}

    async def _check(self, site: Site, now: datetime) -> None:
        try:
            estimates = await asyncio.to_thread(_estimates, site, self._services.state_dir, now)
        except EmsError as error:  # the database has an alarm of its own
            _log.warning("model not checked", cause=str(error))
        except Exception:
            _log.exception("model check crashed")
        else:
            self._services.alarms.set_all("model", _messages(estimates, self._alarmed))


def _estimates(site: Site, state_dir: Path, now: datetime) -> list[Estimate]:
    period = TimeRange(now - DEFAULT_PERIOD, now, site.zone)
    return fit_site(site, read_stored_meters(site, state_dir, period))


def _messages(estimates: Sequence[Estimate], alarmed: set[str]) -> dict[str, str]:
    """An alarm stays for as long as `ems fit` proposes a change, so that it does not flicker."""
    findings: dict[str, list[str]] = {}
    for each in estimates:
        if each.value and (each.has_drifted or (each.changes and each.device in alarmed)):
            finding = f"{each.figure} is {each.value.fitted:.4g}, not {each.value.stated:.4g}"
            findings.setdefault(each.device, []).append(finding)
    return {
        device: f"{device} has drifted from the site file: by its meters, {'; '.join(found)}. "
        "Run `ems fit` for a corrected site file"
        for device, found in findings.items()
    }
