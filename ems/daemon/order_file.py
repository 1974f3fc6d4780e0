"""The orders' own file, apart from the database so that no damage there can undo a pause."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from ems.control.orders import Order
from ems.errors import InputError, Problem

FORMAT = 1


class Saved(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    format: int
    last_id: int
    orders: tuple[Order, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for order in self.orders:
            if not all(moment.tzinfo for moment in (order.start, order.end) if moment):
                raise ValueError(f"order {order.id} has a time without an offset")
            if order.end is None and order.kind not in ("pause", "strategy"):
                raise ValueError(f"order {order.id} has no end")
        return self


def read_orders(path: Path) -> Saved:
    """Raises InputError if it needs a newer release, or else OSError or ValueError."""
    document = json.loads(path.read_bytes())
    version = document.get("format") if isinstance(document, dict) else None
    if isinstance(version, int) and version > FORMAT:
        cause = f"format {version} needs a newer microgrid-ems: this one reads up to {FORMAT}"
        raise InputError(Problem(cause, path))
    try:
        return Saved.model_validate(document)
    except ValidationError as error:
        finding = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, finding['loc']))} {finding['msg']}".strip()) from None


def write_orders(path: Path, last_id: int, orders: Sequence[Order]) -> None:
    """After a power cut the file is the old or the new one, whole. Raises OSError."""
    text = Saved(format=FORMAT, last_id=last_id, orders=tuple(orders)).model_dump_json(indent=2)
    draft = path.with_name(f"{path.name}.new")
    with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o640)) as file:
        file.write(f"{text}\n".encode())
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    directory = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)
