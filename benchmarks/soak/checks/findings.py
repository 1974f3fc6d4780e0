"""What a check has found wrong, with one line for each unbroken spell."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta

from benchmarks.soak.truth import Sample

_SAME_SPELL = timedelta(minutes=10)


@dataclass
class _Spell:
    text: str
    last: datetime
    seconds: float = 0.0


class Findings:
    def __init__(self) -> None:
        self._spells: list[_Spell] = []

    def __len__(self) -> int:
        return len(self._spells)

    def add(self, sample: Sample, text: str) -> None:
        if not self._spells or sample.time - self._spells[-1].last > _SAME_SPELL:
            self._spells.append(_Spell(f"{text}: {sample.describe()}", sample.time))
        self._spells[-1].last = sample.time
        self._spells[-1].seconds += sample.seconds

    def lines(self) -> list[str]:
        return [f"{each.text}, for {each.seconds:.0f} s" for each in self._spells]
