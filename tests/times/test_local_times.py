"""Times as operators type them, around both clock changes."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from ems.errors import InputError
from ems.times.local import local_text, parse_moment

ROME = ZoneInfo("Europe/Rome")


@pytest.mark.parametrize(
    ("text", "side", "anchor", "meant"),
    [
        ("9:30", "after", "2026-06-10T10:00+02", "2026-06-11T09:30:00+02:00"),
        ("9:30", "before", "2026-06-10T10:00+02", "2026-06-10T09:30:00+02:00"),
        ("11:00", "before", "2026-06-10T10:00+02", "2026-06-09T11:00:00+02:00"),
        ("24:00", "after", "2026-06-10T10:00+02", "2026-06-11T00:00:00+02:00"),
        ("08:00", "after", "2026-03-28T22:00+01", "2026-03-29T08:00:00+02:00"),
        ("02:30", "after", "2026-10-25T12:00+01", "2026-10-26T02:30:00+01:00"),
        ("2026-10-25t02:30+01:00", "after", "2026-06-10T10:00+02", "2026-10-25T02:30:00+01:00"),
        (" 2026-1-5 ", "after", "2026-06-10T10:00+02", "2026-01-05T00:00:00+01:00"),
        ("2026-06-10T12:00:05.250Z", "after", "2026-06-10T10:00+02", "2026-06-10T14:00:05+02:00"),
    ],
)
def test_a_time_is_the_sites(text, side, anchor, meant):
    moment = parse_moment("start", text, ROME, **{side: datetime.fromisoformat(anchor)})
    assert local_text(moment, ROME) == meant


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2026-03-29 02:30", "there is no 02:30 on 2026-03-29"),
        ("02:30", r"comes twice on 2026-10-25: write 2026-10-25T02:30\+02:00 or .*\+01:00"),
        ("03/04/2026", "is not a time such as"),
        ("24:30", "is not a time such as"),
        ("2026-02-30", "is not a time such as"),
        ("T", "is not a time such as"),
        ("0001-01-01", "not in the years"),
    ],
)
def test_an_unclear_time_is_refused(text, cause):
    with pytest.raises(InputError, match=f"start: .*{cause}"):
        parse_moment("start", text, ROME, after=datetime.fromisoformat("2026-10-24T20:00Z"))
