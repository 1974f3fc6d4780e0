"""Loads and validates a site, from its name or path."""

from __future__ import annotations

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ems.data.tables.text import read_text
from ems.errors import InputError, Problem
from ems.site.cases import as_case
from ems.site.schema import FORMAT, Site
from ems.site.source import SiteSource
from ems.site.validation_messages import explain

SITE_FILE = "site.toml"
_MAX_BYTES = 2_000_000


def bundled_directory() -> Path:
    package = Path(__file__).resolve().parents[1]
    in_wheel = package / "_config"
    return in_wheel if in_wheel.is_dir() else package.parent / "config"


def bundled_sites() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(bundled_directory().glob(f"*/{SITE_FILE}"))}


def find_site(name_or_path: str | os.PathLike[str]) -> Path:
    """The site file's path. A bundled site's name wins over a folder; `./bari` is the folder."""
    bundled = bundled_sites()
    if isinstance(name_or_path, str) and name_or_path in bundled:
        return bundled[name_or_path]
    path = Path(name_or_path)
    if os.path.isdir(path):  # noqa: PTH112 - unlike Path.is_dir, it never raises
        path /= SITE_FILE
    if not os.path.lexists(path) and os.access(path.parent, os.X_OK):
        cause = f"no such site file, and no bundled site of that name ({', '.join(bundled)})"
        raise InputError(Problem(cause, path))
    return path


def read_site_file(name_or_path: str | os.PathLike[str]) -> SiteSource:
    path = find_site(name_or_path)
    return SiteSource(path, read_text(path, _MAX_BYTES))


def load_site(name_or_path: str | os.PathLike[str]) -> Site:
    """Load a site file, a folder that holds `site.toml`, or a bundled site by its name."""
    source = read_site_file(name_or_path)
    document = parse_toml(source)
    _check_format(source, document)
    try:
        site = Site.model_validate(document, context={"directory": source.path.absolute().parent})
    except ValidationError as error:
        causes = explain(error, document)
        raise InputError(*(source.problem(key, cause) for key, cause in causes)) from None
    site._source = source
    for name in site.strategies:
        as_case(site, name)
    return site


def parse_toml(source: SiteSource) -> dict[str, Any]:
    try:
        return tomllib.loads(source.text)
    except tomllib.TOMLDecodeError as error:
        match = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", str(error), re.DOTALL)
        if not match:
            raise InputError(Problem(f"not valid TOML: {error}", source.path)) from None
        line = int(match[2])
        cause = f"not valid TOML: {match[1]}{_syntax_hint(source, line)}"
        raise InputError(Problem(cause, source.path, line, f"column {match[3]}")) from None


def _syntax_hint(source: SiteSource, line_number: int) -> str:
    hints = {
        r"[“”‘’]": "use straight quotes",  # noqa: RUF001
        r"\xa0": "replace the no-break space with a plain one",
        r"=\s*-?\d+,\d": "write numbers with a decimal point",
        r'"[^"]*\\': "write paths with / in place of \\",
        r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
        r"=\s*(\d+\s*)?[A-Za-z]": "put text and durations in quotes, and no unit after a number",
    }
    line = source.text.split("\n")[line_number - 1]
    return next((f"; {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")


def _check_format(source: SiteSource, document: dict[str, Any]) -> None:
    version = document.get("format")
    if version is None:
        raise InputError(source.problem(("format",), f"is missing: begin with format = {FORMAT}"))
    if isinstance(version, int) and version > FORMAT:
        cause = f"{version} needs a newer microgrid-ems; this one reads up to {FORMAT}"
        raise InputError(source.problem(("format",), cause))
