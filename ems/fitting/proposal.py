"""The site file with the fitted values in it, and all else as the user wrote it."""

from __future__ import annotations

import difflib
from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from ems.site.copying import anchor_paths
from ems.site.schema import Site

Changes = Mapping[str, Mapping[str, Any]]


def proposed_text(site: Site, text: str, changes: Changes, folder: Path | None = None) -> str:
    """`text` is the site's file. In another `folder`, the files that it names keep their places."""
    document: Any = tomlkit.parse(text)
    strategy = document.get("strategies", {}).get(site.planning.strategy or "", {})
    overrides = strategy.get("changes", {}).get("devices", {})
    for name, settings in changes.items():
        for key, value in settings.items():
            is_overridden = key in overrides.get(name, {}) or name not in document["devices"]
            _replace(overrides[name] if is_overridden else document["devices"][name], key, value)
    if folder and site.path and folder.resolve() != site.path.parent.resolve():
        anchor_paths(site, document)
    return tomlkit.dumps(document)


def changed_lines(before: str, after: str, name: str) -> list[str]:
    """A unified diff, in which each hunk names its table."""
    old = before.splitlines()
    lines = list(difflib.unified_diff(old, after.splitlines(), name, "proposal", n=0, lineterm=""))
    for at, line in enumerate(lines):
        if line.startswith("@@"):
            above = old[: int(line.split()[1].lstrip("-").partition(",")[0])]
            table = next((each for each in reversed(above) if each.startswith("[")), "")
            lines[at] = f"{line} {table.partition('#')[0]}".rstrip()
    return lines


def _replace(table: MutableMapping[str, Any], key: str, value: Any) -> None:
    """What is there is changed in place, which keeps its style and its comments."""
    old = table.get(key)
    if isinstance(old, MutableMapping):
        settings = value if isinstance(value, dict) else {"polynomial": [value]}
        for inner, each in settings.items():
            _replace(old, inner, each)
        for stale in old.keys() - settings.keys():  # a curve's old form, whose comment moves
            if comment := getattr(getattr(old[stale], "trivia", None), "comment", ""):
                old[next(iter(settings))].comment(comment)
            del old[stale]
    elif isinstance(value, dict):
        ((form, content),) = value.items()
        table[key] = tomlkit.value(f"{{ {form} = {tomlkit.item(content).as_string()} }}")
    elif isinstance(old, list) and len(old) == len(value):
        for at, each in enumerate(value):
            old[at] = each
    elif old != value:
        table[key] = value
