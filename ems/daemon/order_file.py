"""The orders' own file, apart from the database so that no damage there can undo a pause."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from ems.control.orders import Order
from ems.state_dir import read_versioned, write_whole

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
    document = read_versioned(path, FORMAT)
    try:
        return Saved.model_validate(document)
    except ValidationError as error:
        finding = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, finding['loc']))} {finding['msg']}".strip()) from None


def write_orders(path: Path, last_id: int, orders: Sequence[Order]) -> None:
    """Raises OSError."""
    saved = Saved(format=FORMAT, last_id=last_id, orders=tuple(orders))
    write_whole(path, saved.model_dump_json(indent=2))
