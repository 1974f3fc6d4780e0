"""The rules tell a break from an addition."""

import pytest

from tests.compatibility.promises import broken, read

RELEASED = """\
pv: object
pv.bus: required | string
pv.mode: "a" | "b"
pv.tilt: maximum=90 | minimum=0 | number
"""


def changes(tmp_path, old, new):
    assert old in RELEASED
    (tmp_path / "released").write_text(RELEASED)
    (tmp_path / "present").write_text(RELEASED.replace(old, new))
    return broken(read(tmp_path / "released"), read(tmp_path / "present"))


@pytest.mark.parametrize(
    ("old", "new", "change"),
    [
        ("pv.tilt", "pv.slope", "pv.tilt is gone"),
        (' | "b"', "", 'pv.mode has lost: "b"'),
        ("number", "string", "pv.tilt has lost: number"),
        ("string", '"ac"', "pv.bus has lost: string"),
        ("number", "number | required", "pv.tilt has become required"),
        ("object", "object\npv.area: required", "pv.area is new and required"),
        ("maximum=90", "maximum=60", "pv.tilt is narrowed to maximum=60"),
        ("minimum=0", "minimum=5", "pv.tilt is narrowed to minimum=5"),
        ("string", "string | maxLength=8", "pv.bus is narrowed to maxLength=8"),
    ],
)
def test_a_break_is_named(tmp_path, old, new, change):
    assert changes(tmp_path, old, new) == [change]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("object", "object\npv.area: number"),
        ("object", "object\npv.tracker: object\npv.tracker.axes: required"),
        ('"b"', '"b" | "c"'),
        ('"a" | "b"', "string"),
        ("required | ", ""),
        ("maximum=90 | minimum=0", "maximum=180"),
    ],
)
def test_an_addition_is_no_break(tmp_path, old, new):
    assert changes(tmp_path, old, new) == []
