"""The promises that can be read from the code without running it."""

import ast
import dataclasses
import inspect
import json
from collections import defaultdict
from pathlib import Path
from typing import get_args
from unittest.mock import MagicMock

import typer.main

import ems
import simulators.plant  # noqa: F401 - defines every simulator's settings
from ems.cli import app
from ems.settings import Settings
from ems.site import point_list_cells, point_list_rows
from ems.web.app import create_app
from simulators.faults.fault import KINDS, Fault
from tests.compatibility.promises import LOWER_LIMITS, REQUIRED, UPPER_LIMITS


def commands():
    group, found = typer.main.get_command(app), {}
    for title, command in {
        "ems": group,
        **{f"ems {n}": c for n, c in group.commands.items()},
    }.items():
        found[title] = set()
        position = 0
        for parameter in command.params:
            facts = _true(
                {
                    REQUIRED: parameter.required,
                    "repeatable": parameter.multiple or parameter.nargs == -1,
                }
            )
            if parameter.opts[0].startswith("-"):
                facts.add("switch" if parameter.is_flag else "takes a value")
                found |= {f"{title} {flag}": facts for flag in parameter.opts}
            else:
                position += 1
                found[f"{title} argument-{position}"] = facts
    return found


def routes():
    document, found = create_app(MagicMock()).openapi(), defaultdict(set)
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            found[route] = {f"status {status}" for status in operation["responses"]}
            for each in operation.get("parameters", ()):
                name = f"{route} ?{each['name']}"
                found[name] |= _true({REQUIRED: each["required"]})
                _add_schema(found, name, each["schema"], document)
            if body := operation.get("requestBody"):
                found[f"{route} body"] |= _true({REQUIRED: body.get("required")})
                schema = body["content"]["application/json"]["schema"]
                _add_schema(found, f"{route} body", schema, document)
            for media, answer in operation["responses"]["200"].get("content", {}).items():
                found[route].add(media)
                schema = answer.get("schema", {})
                _add_schema(found, f"{route} answer", schema, document, is_output=True)
    return found


def settings():
    site, found = ems.load_site("bari"), defaultdict(set)
    # The site's schema leaves the inside of these tables open.
    efficiency = site.devices["chp1"].electric_efficiency
    for name, model in {"site": type(site), "efficiency": type(efficiency), "fault": Fault}.items():
        schema = model.model_json_schema()
        _add_schema(found, name, schema, schema)
    found["fault.kind"] |= set(map(json.dumps, KINDS))
    found["fault.kind"].discard("string")
    for model in _subclasses(Settings):
        if model.__module__.startswith("simulators.") and model is not Fault:
            found |= {f"simulation.{key}": set() for key in model.model_fields}
    return found


def point_lists():
    found = {"column": set()}
    for column in point_list_rows.COLUMNS:
        found[f"column {column}"] = _true({REQUIRED: column in point_list_rows.REQUIRED_COLUMNS})
    for group in ("ACCESS", "TABLES", "ORDERS", "TYPES"):
        for word, others in getattr(point_list_cells, group).items():
            found[f"{group.lower()} {word}"] = set(others)
    _, any_device = get_args(type(ems.load_site("bari")).model_fields["devices"].annotation)
    for model in get_args(get_args(any_device)[0]):
        (kind,) = get_args(model.model_fields["kind"].annotation)
        found[f"quantity {kind}"] = set()
        for name, quantity in model.model_construct().all_quantities.items():
            facts = {quantity.role, *_true({REQUIRED: quantity.required})}
            found[f"quantity {kind}.{name}"] = facts
    return found


def python_names():
    found = {}
    for name in ems.__all__:
        value, title = getattr(ems, name), f"ems.{name}"
        if dataclasses.is_dataclass(value):
            found[title] = set()
            found |= {f"{title}.{each.name}": set() for each in dataclasses.fields(value)}
        elif inspect.isclass(value):
            found[title] = {f"subclass of {each.__name__}" for each in value.__mro__[1:-2]}
        else:
            found[title] = set()
            for position, each in enumerate(inspect.signature(value).parameters.values(), 1):
                found[f"{title} {each.name}"] = _true(
                    {
                        REQUIRED: each.default is each.empty,
                        f"position {position}": each.kind is not each.KEYWORD_ONLY,
                        "keyword": each.kind is not each.POSITIONAL_ONLY,
                    }
                )
    return found


def log_events():
    """Those that the manual lists. Most need a fault to occur, so they are read from the source."""
    package, found = Path(ems.__file__).parent, defaultdict(set)
    manual = (package.parent / "docs/operation.md").read_text(encoding="utf-8")
    for path in package.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            match node:
                case ast.Call(
                    ast.Attribute(attr="info" | "warning" | "error" | "exception"),
                    [ast.Constant(event)],
                ) if f"`{event}`" in manual:
                    found[event] |= {each.arg for each in node.keywords if each.arg}
    return found


def _add_schema(found, name, node, document, *, is_output=False):
    """Adds a JSON schema's paths. Class names are left out, since no user sees them."""
    choices = [*_choices(node, document)]
    found[name] |= _true({"never null": is_output and {"type": "null"} not in choices})
    for choice in choices:
        found[name] |= _value_facts(choice, is_output)
        properties = choice.get("properties", {})
        kind = properties.get("kind", {}).get("const")
        table = f"{name}[{kind}]" if kind else name
        found[table] |= set()
        for key, inner in properties.items():
            if key in choice.get("required", ()):
                found[f"{table}.{key}"].add("always there" if is_output else REQUIRED)
            _add_schema(found, f"{table}.{key}", inner, document, is_output=is_output)
        for key, suffix in (("additionalProperties", ".NAME"), ("items", "[]")):
            if isinstance(choice.get(key), dict):
                _add_schema(found, name + suffix, choice[key], document, is_output=is_output)


def _choices(node, document):
    if "$ref" in node:
        target = document
        for key in node["$ref"].split("/")[1:]:
            target = target[key]
        yield from _choices(target, document)
    elif inner := node.get("anyOf") or node.get("oneOf"):
        for each in inner:
            yield from _choices(each, document)
    else:
        yield node


def _value_facts(node, is_output):
    if "enum" in node or "const" in node:
        return set(map(json.dumps, node.get("enum") or [node["const"]]))
    facts = {node.get("x-type") or node.get("type")} - {None, "null"}
    limits = () if is_output else LOWER_LIMITS + UPPER_LIMITS
    return facts | {f"{key}={node[key]:.12g}" for key in limits if key in node}


def _subclasses(model):
    for each in model.__subclasses__():
        yield each
        yield from _subclasses(each)


def _true(facts):
    return {fact for fact, holds in facts.items() if holds}


TOPICS = (commands, routes, settings, point_lists, python_names, log_events)
