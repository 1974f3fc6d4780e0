"""The last known values of one source, in the state directory."""

from __future__ import annotations

import hashlib
import json
import os
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import structlog

from ems.site.forecast_sources import ForecastSource
from ems.site.schema import Site

FOLDER = "forecasts"
FORMAT = 1
_PAST = timedelta(days=2)
_NOT_IN_KEY = {"every", "timeout", "token_file", "unchanged_for"}

_log = structlog.get_logger(__name__)


class SourceCache:
    """Its methods block. A disk error only loses the cache for the next restart."""

    def __init__(self, state_dir: Path, site: Site, source: ForecastSource) -> None:
        # Values for another place, zone, step or format are in another file, and so never used.
        key = (
            source.model_dump(mode="json", exclude=_NOT_IN_KEY),
            site.model_dump(mode="json", include={"name", "timezone", "currency", "location"}),
            site.planning.step.total_seconds(),
            FORMAT,
        )
        digest = hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:12]
        self._path = state_dir / FOLDER / f"{source.kind}-{digest}.json"
        self._table: pd.DataFrame | None = None

    def table(self) -> pd.DataFrame:
        """The cached values by planning step. Steps without any value are left out."""
        if self._table is None:
            self._table = self._load()
        return self._table

    def update(self, latest: pd.DataFrame, now: datetime) -> None:
        before = self.table()
        table = latest.combine_first(before) if len(before) else latest
        # A series that has stopped keeps its last days, as a fallback for later ones.
        columns = {
            name: values[values.index >= min(values.index[-1], now) - _PAST]
            for name, column in table.items()
            if len(values := column.dropna())
        }
        if columns and not (table := pd.DataFrame(columns).sort_index()).equals(before):
            self._table = table
            self._save(table)

    def _load(self) -> pd.DataFrame:
        try:
            stored = json.loads(self._path.read_bytes())
            index = pd.to_datetime(np.array(stored["time_s"], dtype=np.int64), unit="s", utc=True)
            table = pd.DataFrame(dict(stored["series"]), index.as_unit("us"), dtype=float)
            if stored["format"] != FORMAT or stored["check"] != _checksum(stored):
                raise ValueError("it is not as it was written")
        except FileNotFoundError:
            return pd.DataFrame()
        except (OSError, ValueError, LookupError, TypeError, OverflowError) as error:
            _log.warning("kept forecast ignored", file=str(self._path), cause=repr(error)[:200])
            return pd.DataFrame()
        return table

    def _save(self, table: pd.DataFrame) -> None:
        stored: dict[str, object] = {
            "format": FORMAT,
            "time_s": [int(moment.timestamp()) for moment in table.index],
            "series": {
                name: [None if np.isnan(value) else value for value in column.tolist()]
                for name, column in table.items()
            },
        }
        temporary = self._path.with_suffix(".new")
        try:
            self._path.parent.mkdir(exist_ok=True)
            with temporary.open("w") as file:
                json.dump(stored | {"check": _checksum(stored)}, file)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(self._path)
        except OSError as error:
            _log.warning("forecast not kept", file=str(self._path), cause=error.strerror)


def _checksum(stored: dict[str, object]) -> str:
    return hashlib.sha256(json.dumps([stored["time_s"], stored["series"]]).encode()).hexdigest()
