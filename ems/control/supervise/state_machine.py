"""A state machine that is one table of transitions."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from enum import Enum
from typing import NamedTuple, TypeVar

_State = TypeVar("_State", bound=Enum)


class Transition(NamedTuple):
    sources: tuple[Enum, ...]
    condition: Enum
    """Its value is its sentence in the manual."""
    target: Enum


def advance(table: Sequence[Transition], state: _State, conditions: Collection[Enum]) -> _State:
    """Takes the first row that applies, again and again, but never back into an earlier state."""
    visited: set[Enum] = {state}
    while row := _first_row(table, state, conditions):
        if row.target in visited:
            break
        state = type(state)(row.target)
        visited.add(state)
    return state


def _first_row(
    table: Sequence[Transition], state: Enum, conditions: Collection[Enum]
) -> Transition | None:
    return next(
        (row for row in table if state in row.sources and row.condition in conditions), None
    )
