"""A folder that data files are dropped into."""

from __future__ import annotations

import asyncio
import time
from contextlib import suppress
from datetime import datetime, tzinfo
from pathlib import Path

from ems.errors import EmsError, InputError, Problem
from ems.forecast.sources.files import LOOK_EVERY, DataFile, Stamp, unreachable
from ems.forecast.sources.reader import Content, ReadPolicy
from ems.site.sources import FolderSource

MAX_FILES = 50
_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xml", ".json", ".epw")
_TEMPORARY_BEGINNINGS = (".", "~")


def data_files(folder: Path) -> dict[Path, Stamp]:
    """The newest ones, from older to newer. Files in transit have other names, as a.csv.part."""
    try:
        paths = list(folder.iterdir())
    except (OSError, ValueError) as error:
        raise unreachable(folder, error) from None
    found = {}
    for path in paths:
        if path.suffix.lower() in _ENDINGS and not path.name.startswith(_TEMPORARY_BEGINNINGS):
            with suppress(EmsError):  # it is a folder, or has just gone
                found[path] = Stamp.of(path)
    in_order = sorted(found, key=lambda path: (found[path].modified_ns, path.name))
    return {path: found[path] for path in in_order[-MAX_FILES:]}


def settled_files(source: FolderSource) -> list[Path]:
    """For a command, which looks only once: it waits for the newest file to have rested."""
    stamps, rest_s = data_files(source.path), source.unchanged_for.total_seconds()
    youngest_s = min((each.age_s for each in stamps.values()), default=rest_s)
    time.sleep(min(max(rest_s - youngest_s, 0), rest_s))
    for path, stamp in data_files(source.path).items():
        if stamps.get(path) != stamp:
            raise InputError(Problem("is still being written", path))
    return list(stamps)


class FolderReader:
    policy = ReadPolicy(LOOK_EVERY)

    def __init__(self, source: FolderSource, zone: tzinfo) -> None:
        self.origin, self._source, self._zone = str(source.path), source, zone
        self._files: dict[Path, DataFile] = {}
        self._seen: dict[Path, tuple[Stamp, datetime]] | None = None

    async def read(self, now: datetime) -> Content:
        return await asyncio.to_thread(self._scan, now)

    def _scan(self, now: datetime) -> Content:
        """While a file is being written again, its earlier version counts."""
        stamps = data_files(self._source.path)
        self._seen = {
            path: (stamp, self._since(path, stamp, now)) for path, stamp in stamps.items()
        }
        self._files = {
            path: self._files.get(path) or DataFile(path, self._zone, self._source)
            for path in stamps
        }
        for path, (stamp, since) in self._seen.items():
            if now - since >= self._source.unchanged_for:
                with suppress(EmsError):  # it has just gone
                    self._files[path].take(stamp)
        read = [
            (each.stamp.modified_ns, each.content) for each in self._files.values() if each.stamp
        ]
        read.sort(key=lambda each: each[0])
        return Content(
            tuple(forecast for _, content in read for forecast in content.forecasts),
            tuple(mistake for _, content in read for mistake in content.mistakes),
        )

    def _since(self, path: Path, stamp: Stamp, now: datetime) -> datetime:
        """A file server's clock may be wrong, so it is trusted only at the first look."""
        rest = self._source.unchanged_for
        if self._seen is None:
            return now - rest if stamp.age_s >= rest.total_seconds() else now
        known, since = self._seen.get(path, (None, now))
        return min(since, now) if known == stamp else now
