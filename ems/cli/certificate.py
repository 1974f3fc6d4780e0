"""`ems certificate`."""

from collections.abc import Callable

COMMANDS: tuple[Callable[..., None], ...] = ()
