"""Several forecasts laid over each other, on steps that need not be theirs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from ems.data.series import Forecast
from ems.model.arrays import Bools, Floats

Ints = NDArray[np.int64]
NOWHERE = -1
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)


def _ticks(moment: datetime) -> int:
    return (moment - _EPOCH) // _TICK


@dataclass(frozen=True)
class Pieces:
    """A span, cut wherever a step of the plan or of a forecast begins."""

    edges: Ints
    step_of: Ints
    """The step of the plan that each piece is in."""

    @staticmethod
    def cut(
        start: datetime,
        end: datetime,
        first_step: datetime,
        step: timedelta,
        forecasts: Sequence[Forecast],
    ) -> Pieces:
        cuts = [np.arange(_ticks(first_step), _ticks(end), step // _TICK), np.array([_ticks(end)])]
        for each in forecasts:
            cuts.append(_ticks(each.start) + np.arange(len(each.values) + 1) * (each.step // _TICK))
        edges = np.unique(np.concatenate(cuts).clip(_ticks(start), _ticks(end)))
        return Pieces(edges, (edges[:-1] - _ticks(first_step)) // (step // _TICK))

    def __len__(self) -> int:
        return len(self.step_of)

    def moment(self, edge: int) -> datetime:
        return _EPOCH + int(self.edges[edge]) * _TICK

    def rows_in(self, forecast: Forecast) -> Ints:
        rows = (self.edges[:-1] - _ticks(forecast.start)) // (forecast.step // _TICK)
        return np.where((rows >= 0) & (rows < len(forecast.values)), rows, NOWHERE)

    def means(self, values: Floats) -> Floats:
        """Each step's mean over time, which keeps the energy of a power."""
        lengths = np.diff(self.edges)
        shares = lengths / np.bincount(self.step_of, lengths)[self.step_of]
        return np.asarray(np.bincount(self.step_of, values * shares), dtype=float)

    def whole_steps(self, wanted: Bools) -> Bools:
        """For each piece, whether every piece of its step is wanted."""
        return np.asarray(np.bincount(self.step_of, ~wanted) == 0)[self.step_of]


@dataclass(frozen=True)
class Merged:
    """One series, piece by piece."""

    values: Floats
    source: Ints
    """The last forecast whose cell is filled, or else the last with a row there, or NOWHERE."""
    row: Ints
    filled: Bools
    bridged: Bools
    """Where the value is from a line across a short gap."""

    def cells(self, among: Bools) -> Iterator[tuple[int, Ints]]:
        """Each forecast that some of the pieces come from, with its rows."""
        for source in np.unique(self.source[among & (self.source != NOWHERE)]):
            yield int(source), np.unique(self.row[among & (self.source == source)])


def merge(series: str, forecasts: Sequence[Forecast], pieces: Pieces) -> Merged:
    """An empty cell lets an earlier forecast through. Only where none has a value is it filled."""
    count = len(pieces)
    merged = Merged(
        np.full(count, np.nan),
        np.full(count, NOWHERE),
        np.full(count, NOWHERE),
        np.zeros(count, bool),
        np.zeros(count, bool),
    )
    for source, forecast in enumerate(forecasts):
        if (position := forecast.position(series)) is None:
            continue
        rows = pieces.rows_in(forecast)
        values, given = forecast.filled(position)[rows], ~forecast.is_empty(position)[rows]
        bridged = ~given & ~np.isnan(values)
        taken = (rows != NOWHERE) & (given | ~merged.filled | (bridged & merged.bridged))
        merged.values[taken], merged.filled[taken] = values[taken], (given | bridged)[taken]
        merged.bridged[taken] = bridged[taken]
        merged.source[taken], merged.row[taken] = source, rows[taken]
    return merged
