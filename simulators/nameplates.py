"""The plant as it really is, where `simulation.nameplate` says that the site file is wrong."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from ems.errors import InputError, Problem, suggestion
from ems.site.schema import Site
from ems.site.source import Key
from ems.site.validation_messages import explain

_FIXED = ("kind", "simulation")


def true_nameplates(site: Site) -> dict[str, dict[str, Any]]:
    """By device. Raises InputError unless the changed values make a valid site too."""
    nameplates = {name: device.model_dump() for name, device in site.devices.items()}
    problems: list[Problem] = []
    for name, device in site.devices.items():
        if (changes := device.simulation.get("nameplate", {})) == {}:
            continue
        if not (mistakes := list(_check_keys(changes, nameplates[name]))):
            document = site.model_dump(mode="json")
            document["devices"][name] |= changes
            try:
                changed = Site.model_validate(document)
            except ValidationError as error:
                mistakes = [_placed(*each, name, changes) for each in explain(error, document)]
            else:
                mistakes = list(_check_series(site, changed))
                nameplates[name] = changed.devices[name].model_dump()
        table = ("devices", name, "simulation", "nameplate")
        problems += [site.problem((*table, *key), cause) for key, cause in mistakes]
    if problems:
        raise InputError(*problems)
    return nameplates


def _check_keys(changes: object, nameplate: dict[str, Any]) -> Iterator[tuple[Key, str]]:
    if not isinstance(changes, dict):
        yield (), "must be a table, such as { max_power_kw = 75 }"
        return
    known = [key for key in nameplate if key not in _FIXED]
    for key in changes:
        if key in _FIXED:
            yield (key,), "cannot differ from the site file"
        elif key not in known:
            yield (key,), f"is not a setting of a {nameplate['kind']}: {suggestion(key, known)}"


def _check_series(site: Site, changed: Site) -> Iterator[tuple[Key, str]]:
    known = {need.name for need in site.series_needs()}
    for name in sorted({need.name for need in changed.series_needs()} - known):
        yield (), f"the site has no series '{name}': {suggestion(name, known)}"


def _placed(key: Key, cause: str, device: str, changes: dict[str, Any]) -> tuple[Key, str]:
    """A change can make another setting wrong, which the table does not have."""
    own = key[2:] if key[:2] == ("devices", device) else key
    if own and own[0] in changes:
        return own, cause
    return (), f"with these values, {'.'.join(map(str, own)) or 'the device'} is wrong: {cause}"
