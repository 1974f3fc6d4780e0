"""Energy management for microgrids. The names in `__all__` are the public interface."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ems.api import plan
    from ems.errors import EmsError, InputError
    from ems.planning.plan import Plan
    from ems.site.loading import load_site

__all__ = ["EmsError", "InputError", "Plan", "load_site", "plan"]

# Imported on first use, so that `ems status` does not wait for pandas and the solvers.
_HOMES = {
    "EmsError": "ems.errors",
    "InputError": "ems.errors",
    "Plan": "ems.planning.plan",
    "load_site": "ems.site.loading",
    "plan": "ems.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ems' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
