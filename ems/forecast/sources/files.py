"""Sources that are one data file, which another program may rewrite at any time."""

from __future__ import annotations

import asyncio
import os
import stat
import time
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import NamedTuple

from ems.data.date_mapping import DateMapping
from ems.data.options import DEFAULT_OPTIONS, ReadOptions
from ems.data.reader import read_forecast
from ems.data.series import Forecast
from ems.errors import InputError, Problem
from ems.forecast.sources.reader import Content, ReadPolicy, UnreachableError

POLL_EVERY = timedelta(seconds=5)
_QUIET_S = 0.3
_MAX_WAITS = 10


class FileVersion(NamedTuple):
    """Identifies a version of a file. Older versions sort first."""

    modified_ns: int
    changed_ns: int
    size: int
    inode: int

    @staticmethod
    def of(path: Path) -> FileVersion:
        try:
            found = path.stat()
        except (OSError, ValueError) as error:
            raise unreachable(path, error) from None
        if not stat.S_ISREG(found.st_mode):
            raise InputError(Problem('is not a file; a folder needs kind = "folder"', path))
        return FileVersion(found.st_mtime_ns, found.st_ctime_ns, found.st_size, found.st_ino)

    @property
    def age_s(self) -> float:
        # Copying tools set the time of modification back, but cannot do so with this one.
        return time.time() - self.changed_ns / 1e9


def unreachable(path: Path, error: Exception) -> UnreachableError:
    return UnreachableError(f"{path}: {str(getattr(error, 'strerror', None) or error).lower()}")


class DataFile:
    """A data file that is parsed once for each change. Its methods block."""

    def __init__(self, path: Path, zone: tzinfo, options: ReadOptions = DEFAULT_OPTIONS) -> None:
        self.path, self._zone, self._options = path, zone, options
        self.version: FileVersion | None = None
        """The version that was read."""
        self.content = Content()

    def load(self, version: FileVersion) -> bool:
        """Read that version. False, with nothing kept, if the file changed meanwhile."""
        if version != self.version:
            try:
                content = Content((read_forecast(self.path, self._zone, self._options),))
            except InputError as error:
                content = Content(problems=tuple(error.problems))
            if FileVersion.of(self.path) != version:
                return False
            self.version, self.content = version, content
        return True

    def read(self) -> Forecast:
        """Read the file, waiting briefly if it is being written."""
        for _ in range(_MAX_WAITS):
            version = FileVersion.of(self.path)
            if not os.access(self.path, os.R_OK):
                raise UnreachableError(f"{self.path}: permission denied")
            if version != self.version and version.age_s < _QUIET_S:
                time.sleep(_QUIET_S)
            if self.load(version):
                if self.content.problems:
                    raise InputError(*self.content.problems)
                return self.content.forecasts[0]
        raise UnreachableError(f"{self.path}: is still being written")


class FileReader:
    policy = ReadPolicy(POLL_EVERY, is_strict=True)

    def __init__(self, file: DataFile) -> None:
        self.origin, self._file = str(file.path), file

    async def read(self, now: datetime) -> Content:
        return Content((await asyncio.to_thread(self._file.read),))


class SampleDayReader(FileReader):
    policy = ReadPolicy(None, is_strict=True, is_cached=False)
    _repeated: tuple[Content, Content] | None = None

    async def read(self, now: datetime) -> Content:
        day = await super().read(now)
        if self._repeated is None or self._repeated[0] != day:
            self._repeated = day, Content((replace(day.forecasts[0], date_mapping=DateMapping()),))
        return self._repeated[1]
