"""What `ems fit` prints."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ems.cli.status_text import aligned, wall_time

Json = Mapping[str, Any]

_HEADER = ("Device", "Figure", "Site file", "Meters", "±", "Change", "Data", "Load", "")


def describe_fit(result: Json) -> Iterator[str]:
    if result["start"]:
        yield f"{result['site']}, from {wall_time(result['start'])} to {wall_time(result['end'])}"
    found = [each for each in result["estimates"] if each["fitted"] is not None]
    if found:
        yield ""
        yield from aligned([_HEADER, *(row for each in found for row in _rows(each))])
        yield "± is the 95% interval from the scatter. The meters' calibration comes on top."
    yield from _section("Notes:", [*result["notes"], *_notes(found)])
    failed = [each for each in result["estimates"] if each["fitted"] is None]
    yield from _section("Not estimated:", _notes(failed))
    if found:
        yield ""
        yield from _proposal(result)


def _rows(estimate: Json) -> Iterator[Sequence[str]]:
    low_kw, high_kw = estimate["load_range_kw"]
    evidence = f"{estimate['hours']:.0f} h", f"{low_kw:z.0f} to {high_kw:z.0f} kW"
    yield estimate["device"], estimate["figure"], *_values(estimate), *evidence, estimate["status"]
    for point in estimate["curve"]:
        yield "", f"  at {point['load_kw']:g} kW", *_values(point), "", "", ""


def _values(value: Json) -> Sequence[str]:
    stated, change = value["stated"], value["change_percent"]
    return (
        "" if stated is None else _number(stated, 4),
        _number(value["fitted"], 4),
        _number(value["uncertainty"], 2),
        "" if change is None else f"{change:+z.1f}%",
    )


def _number(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):.5f}".rstrip("0").rstrip(".")


def _notes(estimates: Sequence[Json]) -> list[str]:
    """A device's figures with the same note share a line."""
    figures: dict[tuple[str, str], list[str]] = {}
    for each in estimates:
        if each["note"]:
            figures.setdefault((each["device"], each["note"]), []).append(each["figure"])
    return [f"{device} {', '.join(names)}: {note}" for (device, note), names in figures.items()]


def _section(title: str, lines: Sequence[str]) -> Iterator[str]:
    if lines:
        yield from ("", title, *(f"  {line}" for line in lines))


def _proposal(result: Json) -> Iterator[str]:
    if result["changes"]:
        yield from ("Proposed changes:", *result["diff"], "")
    else:
        yield "No change is proposed."
    if result["out"]:
        yield f"The proposal is in {result['out']}. The site file is unchanged."
    elif result["changes"]:
        yield "Nothing was changed. --out FILE writes a site file with these values."
