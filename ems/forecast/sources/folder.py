"""A source that is a folder into which data files are dropped."""

from __future__ import annotations

import asyncio
import time
from contextlib import suppress
from datetime import datetime, tzinfo
from pathlib import Path

from ems.errors import EmsError, InputError, Problem
from ems.forecast.sources.files import POLL_EVERY, DataFile, FileVersion, unreachable
from ems.forecast.sources.reader import Content, ReadPolicy
from ems.site.forecast_sources import FolderSource

MAX_FILES = 50
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xml", ".json", ".epw")
_TEMPORARY_PREFIXES = (".", "~")


def data_files(folder: Path) -> dict[Path, FileVersion]:
    """The newest data files, oldest first. Temporary files such as a.csv.part are skipped."""
    try:
        paths = list(folder.iterdir())
    except (OSError, ValueError) as error:
        raise unreachable(folder, error) from None
    found = {}
    for path in paths:
        if path.suffix.lower() in _SUFFIXES and not path.name.startswith(_TEMPORARY_PREFIXES):
            with suppress(EmsError):  # it is a folder, or has just gone
                found[path] = FileVersion.of(path)
    in_order = sorted(found, key=lambda path: (found[path].modified_ns, path.name))
    return {path: found[path] for path in in_order[-MAX_FILES:]}


def settled_files(source: FolderSource) -> list[Path]:
    """The data files for a one-off read, after waiting until they have stopped changing."""
    versions, settle_s = data_files(source.path), source.unchanged_for.total_seconds()
    youngest_s = min((each.age_s for each in versions.values()), default=settle_s)
    time.sleep(min(max(settle_s - youngest_s, 0), settle_s))
    for path, version in data_files(source.path).items():
        if versions.get(path) != version:
            raise InputError(Problem("is still being written", path))
    return list(versions)


class FolderReader:
    policy = ReadPolicy(POLL_EVERY)

    def __init__(self, source: FolderSource, zone: tzinfo) -> None:
        self.origin, self._source, self._zone = str(source.path), source, zone
        self._files: dict[Path, DataFile] = {}
        self._seen: dict[Path, tuple[FileVersion, datetime]] | None = None

    async def read(self, now: datetime) -> Content:
        return await asyncio.to_thread(self._scan, now)

    def _scan(self, now: datetime) -> Content:
        """Read the files that have settled. One being rewritten keeps its earlier version."""
        versions = data_files(self._source.path)
        self._seen = {
            path: (version, self._unchanged_since(path, version, now))
            for path, version in versions.items()
        }
        self._files = {
            path: self._files.get(path) or DataFile(path, self._zone, self._source)
            for path in versions
        }
        for path, (version, since) in self._seen.items():
            if now - since >= self._source.unchanged_for:
                with suppress(EmsError):  # it has just gone
                    self._files[path].load(version)
        read = [
            (each.version.modified_ns, each.content)
            for each in self._files.values()
            if each.version
        ]
        read.sort(key=lambda each: each[0])
        return Content(
            tuple(forecast for _, content in read for forecast in content.forecasts),
            tuple(problem for _, content in read for problem in content.problems),
        )

    def _unchanged_since(self, path: Path, version: FileVersion, now: datetime) -> datetime:
        """When this version was first seen. The file's own time counts only in the first scan."""
        settle_time = self._source.unchanged_for
        if self._seen is None:
            return now - settle_time if version.age_s >= settle_time.total_seconds() else now
        known, since = self._seen.get(path, (None, now))
        return min(since, now) if known == version else now
