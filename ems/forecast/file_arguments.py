"""Reads the data files named in an argument (`FILE,load_kw=Power,unit=kWh`) or a site file."""

from __future__ import annotations

import os
import re
from datetime import tzinfo
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ems.data.options import DEFAULT_OPTIONS, ReadOptions
from ems.data.reader import read_forecast
from ems.data.series import Forecast
from ems.errors import InputError, Problem
from ems.site.schema import Site
from ems.site.validation_messages import explain

# A comma counts only before `name=`, so paths and column names may hold commas.
_BEFORE_OPTION = re.compile(r",\s*(?=[\w.-]+\s*=)")
_NUMBERS = {"year": int, "hub_height_m": float}


def parse_file_argument(argument: str | os.PathLike[str]) -> tuple[Path, ReadOptions]:
    """Split off the options. A name that is no option is a series, and its value a column."""
    text = os.fspath(argument)
    parts = _BEFORE_OPTION.split(text)
    if len(parts) == 1 or os.path.lexists(text):
        return Path(text), DEFAULT_OPTIONS
    path, settings = Path(parts[0]), dict[str, Any](columns={})
    for part in parts[1:]:
        name, value = (each.strip() for each in part.split("=", 1))
        option = name.lower().replace("-", "_")
        is_option = option in ReadOptions.model_fields and option != "columns"
        target, key = (settings, option) if is_option else (settings["columns"], name)
        if key in target or not value:
            raise InputError(Problem("is given twice" if value else "is empty", path, place=name))
        target[key] = _typed(key, value) if is_option else value
    return path, checked_options(path, settings)


def checked_options(path: Path, settings: dict[str, Any]) -> ReadOptions:
    try:
        return ReadOptions.model_validate(settings)
    except ValidationError as error:
        problems = (
            Problem(cause.replace(" without quotes", ""), path, place=str(key[0]))
            for key, cause in explain(error, settings)
        )
        raise InputError(*problems) from None


def _typed(option: str, value: str) -> object:
    try:
        return _NUMBERS.get(option, str)(value)
    except ValueError:
        return value


def read_argument(argument: str | os.PathLike[str], zone: tzinfo) -> Forecast:
    """Read the file of an argument such as `FILE,series=COLUMN,option=VALUE`."""
    path, options = parse_file_argument(argument)
    return read_forecast(path, zone, options)


def read_sample_day(site: Site) -> Forecast:
    if site.forecast.sample_day is None:
        cause = "is missing: name a CSV file that holds one day's forecast"
        raise InputError(site.problem(("forecast", "sample_day"), cause))
    return read_forecast(site.forecast.sample_day, site.zone)
