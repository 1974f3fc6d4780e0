"""Records waiting to be written. Each kind but plans and facts is bounded; the oldest go first."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from itertools import chain, count, islice

from ems.history.records import Statement

# In the order in which they are stored.
MAX_WAITING: dict[str, float] = {
    "plans": math.inf,
    "facts": math.inf,
    "audit": 10_000,
    "alarms": 10_000,
    "means": 3000,
    "writes": 20_000,
    "measurements": 2000,
    "retention": 1,
}


@dataclass(eq=False)
class Record:
    kind: str
    key: Hashable
    serial: int
    content: list[Statement] | Callable[[], list[Statement]]
    """A function, where building the statements is too slow for the control loop."""

    def statements(self) -> list[Statement]:
        if callable(self.content):
            self.content = self.content()
        return self.content


class Backlog:
    def __init__(self) -> None:
        self._waiting: dict[str, dict[Hashable, Record]] = {kind: {} for kind in MAX_WAITING}
        self._serials = count()
        self.dropped: set[str] = set()
        """The kinds of which records have been lost."""

    def __len__(self) -> int:
        return sum(map(len, self._waiting.values()))

    def add(
        self,
        kind: str,
        content: list[Statement] | Callable[[], list[Statement]],
        key: Hashable = None,
    ) -> Record:
        """Add a record, replacing any waiting one with the same key."""
        waiting, serial = self._waiting[kind], next(self._serials)
        key = (serial,) if key is None else key
        record = Record(kind, key, waiting[key].serial if key in waiting else serial, content)
        waiting[key] = record
        if len(waiting) > MAX_WAITING[kind]:
            del waiting[next(iter(waiting))]
            self.dropped.add(kind)
        return record

    def first(self, maximum: int) -> list[Record]:
        """The next records to write. They stay until `remove` is called."""
        return list(islice(chain(*(each.values() for each in self._waiting.values())), maximum))

    def remove(self, stored: Iterable[Record]) -> None:
        for record in stored:
            if self._waiting[record.kind].get(record.key) is record:
                del self._waiting[record.kind][record.key]

    def mark(self) -> int:
        return next(self._serials)

    def has_any_before(self, mark: int) -> bool:
        oldest = (next(iter(each.values())) for each in self._waiting.values() if each)
        return any(record.serial < mark for record in oldest)
