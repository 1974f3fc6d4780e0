"""One log on standard error for the daemon and its libraries: for people, or JSON."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Callable
from datetime import datetime
from zoneinfo import ZoneInfo

import structlog
from structlog.typing import EventDict, Processor

# The drivers report each fault as a point's quality. These libraries repeat it on every attempt.
_SILENCED = ("pymodbus", "asyncua")
_SET_BY_SYSTEMD = ("JOURNAL_STREAM", "INVOCATION_ID", "NOTIFY_SOCKET")


def under_systemd() -> bool:
    # A desktop's terminal can inherit these variables from the service that started it.
    return any(name in os.environ for name in _SET_BY_SYSTEMD) and not sys.stderr.isatty()


def configure_logging(
    now: Callable[[], datetime], zone: ZoneInfo, *, as_json: bool, level: int
) -> None:
    def add_time(_logger: object, _method: str, event: EventDict) -> EventDict:
        precision = "milliseconds" if as_json else "seconds"
        event["timestamp"] = now().astimezone(zone).isoformat(timespec=precision)
        return event

    shared: list[Processor] = [structlog.stdlib.add_log_level, add_time]
    rendering: list[Processor] = [
        structlog.dev.ConsoleRenderer(
            colors=sys.stderr.isatty() and not os.environ.get("NO_COLOR"),
            exception_formatter=structlog.dev.plain_traceback,
            pad_event_to=16,
            sort_keys=False,
        )
    ]
    if as_json:
        rendering = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    bridge = structlog.stdlib.ProcessorFormatter
    structlog.configure(
        processors=[structlog.stdlib.filter_by_level, *shared, bridge.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        bridge(
            foreign_pre_chain=[*shared, structlog.stdlib.add_logger_name],
            processors=[bridge.remove_processors_meta, *rendering],
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("ems").setLevel(level)
    for library in _SILENCED:
        logging.getLogger(library).setLevel(logging.CRITICAL)
