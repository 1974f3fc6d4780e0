"""Applies a strategy's changes to a site: devices removed and settings changed."""

from __future__ import annotations

from pydantic import ValidationError

from ems.errors import InputError, suggestion
from ems.site.schema import Site
from ems.site.validation_messages import explain


def as_case(site: Site, strategy_name: str | None) -> Site:
    """The site with the strategy's changes applied. Idempotent."""
    strategy = site.strategy(strategy_name) if strategy_name else None
    if strategy_name is None or strategy is None or not (strategy.without or strategy.changes):
        return site
    here = ("strategies", strategy_name)
    document = site.model_dump(mode="json")
    for section, tables in strategy.changes.items():
        for name, settings in tables.items():
            if name not in document[section]:
                cause = f"is not in [{section}]: {suggestion(name, document[section])}"
                raise InputError(site.problem((*here, "changes", section, name), cause))
            document[section][name] |= settings
    for name in set(strategy.without):
        del document["devices"][name]
    applied = document["strategies"][strategy_name] | {"without": [], "changes": {}}
    document["strategies"] = {strategy_name: applied}
    document["planning"]["strategy"] = strategy_name
    try:
        case = Site.model_validate(document | {"tariffs": {}})
        # A tariff is dropped with the last device that used it.
        used = {need.name for need in case.series_needs()}
        if tariffs := {name: each for name, each in document["tariffs"].items() if name in used}:
            case = Site.model_validate(document | {"tariffs": tariffs})
    except ValidationError as error:
        problems = (
            site.problem(
                key if key[:2] == here else (*here, "changes", *key), f"in this case, {cause}"
            )
            for key, cause in explain(error, document)
        )
        raise InputError(*problems) from None
    case._source = site._source
    return case
