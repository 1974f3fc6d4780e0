"""`ems history`."""

from collections.abc import Callable

COMMANDS: tuple[Callable[..., None], ...] = ()
