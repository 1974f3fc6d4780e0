"""Stored plans with their inputs, each as gzipped JSON."""

from __future__ import annotations

import gzip
import json
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ems.errors import EmsError, InputError
from ems.history.connection import NothingStoredError, reading
from ems.state_dir import DATABASE

if TYPE_CHECKING:
    from ems.planning.plan import Plan
    from ems.planning.request import PlanRequest

Json = dict[str, Any]
StoredPlan = tuple[int, Json, Json]
"""The id, the `PlanRequest` and the `Plan`."""

_LARGEST_ID = 2**63 - 1


class PackedPlan(NamedTuple):
    """The last three columns of a row of `plans`."""

    summary: str
    request: bytes
    plan: bytes

    @staticmethod
    def of(request: PlanRequest, plan: Plan) -> PackedPlan:
        """For a large site this holds the interpreter's lock for longer than a control cycle."""
        request = replace(request, hedge=plan.hedge)
        return PackedPlan(_compact(plan.summary()), pack(request.to_json()), pack(plan.to_json()))


def pack(document: Json) -> bytes:
    return gzip.compress(_compact(document).encode(), mtime=0)


def _compact(document: Json) -> str:
    return json.dumps(document, separators=(",", ":"))


def unpack_plan(row: tuple[Any, ...]) -> StoredPlan:
    """Unpack a row of `plans`. Raises ValueError."""
    try:
        request, plan = (json.loads(gzip.decompress(packed)) for packed in row[-2:])
    except (OSError, EOFError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(f"plan {row[0]} is damaged: {error}") from None
    return row[0], request, plan


def read_plan_request(state_dir: Path, plan_id: int | None) -> StoredPlan:
    """The stored plan with that id, or the latest. Works whether or not a daemon runs."""
    first = last = row = None
    with suppress(NothingStoredError), reading(state_dir) as database:
        first, last = database.execute("SELECT min(id), max(id) FROM plans").fetchone()
        if abs(plan_id or 0) <= _LARGEST_ID:
            query = "SELECT * FROM plans WHERE id = coalesce(?, ?)"
            row = database.execute(query, (plan_id, last)).fetchone()
    if last is None:
        raise EmsError(f"no plan is stored in {state_dir}: is that the daemon's --state-dir?")
    if row is None:
        raise InputError(f"there is no plan {plan_id} in {state_dir}: it holds {first} to {last}")
    try:
        return unpack_plan(row)
    except ValueError as error:
        raise EmsError(f"{state_dir / DATABASE} cannot be read: {error}") from None
