"""The mean import of each of a billing meter's intervals, from the daemon's readings."""

from __future__ import annotations

from typing import NamedTuple

from ems.devices.interface.terms import Values

_LONGEST_SAMPLE_S = 15.0  # over a longer gap, an energy counter is better than a reading
_CLOSING_S = 60.0  # a meter and a device need this long to show a correction
_MAX_COUNTER_RATIO = 3  # to the highest power known: more is a wrong unit or a new counter


class Closed(NamedTuple):
    """Intervals that are over, of which at least one had this mean."""

    start_s: float
    intervals: int
    mean_kw: float


def add_reading(
    state: Values, import_kw: float, counter_kwh: float | None, now_s: float, length_s: float
) -> tuple[dict[str, float], list[Closed]]:
    """The present interval's state, and the intervals that have closed since the last reading."""
    opened_s, last_s = now_s // length_s * length_s, state.get("time", now_s)
    mean_kw, seen_s = state.get("mean_kw", 0.0), state.get("seen_s", 0.0)
    gap_s, last_opened_s = now_s - last_s, last_s // length_s * length_s
    closed = []
    since_kw = _mean_since_kw(state, import_kw, counter_kwh, gap_s, length_s)
    if since_kw is None:
        closed.append(Closed(last_opened_s, 1, mean_kw))
        mean_kw, seen_s, last_s, since_kw = 0.0, 0.0, now_s, 0.0
    if last_s < opened_s:
        closed_s = last_opened_s + length_s
        closed.append(Closed(last_opened_s, 1, mean_kw + since_kw * (closed_s - last_s) / length_s))
        if skipped := round((opened_s - closed_s) / length_s):
            closed.append(Closed(closed_s, skipped, since_kw))
        mean_kw, seen_s, last_s = 0.0, 0.0, opened_s
    interval = {
        "mean_kw": mean_kw + since_kw * (now_s - last_s) / length_s,
        "seen_s": seen_s + now_s - last_s,
        "time": now_s,
        "usual_gap_s": min(gap_s, _longest_usual_gap_s(state)),
        "import_kw": import_kw,
    }
    if counter_kwh is not None:
        interval["counter_kwh"] = counter_kwh
    return interval, closed


def so_far(state: Values, now_s: float, length_s: float) -> tuple[float, float, float]:
    """Of the present interval: the kW·s bought, the seconds measured, and the seconds left."""
    left_s = length_s - now_s % length_s
    if state.get("time", -length_s) // length_s != now_s // length_s:
        return 0.0, 0.0, left_s
    return state["mean_kw"] * length_s, state.get("seen_s", 0.0), left_s


def allowed_kw(state: Values, target_kw: float, now_s: float, length_s: float) -> float:
    """The import for the rest of the interval that brings its mean to the target."""
    bought_kws, seen_s, left_s = so_far(state, now_s, length_s)
    spare_kws = target_kw * seen_s - bought_kws
    if spare_kws > 0 and left_s <= _CLOSING_S / 2:
        return target_kw  # or a high import would spill into the next interval
    return max(target_kw + spare_kws / max(left_s, _CLOSING_S), 0.0)


def _mean_since_kw(
    state: Values, import_kw: float, counter_kwh: float | None, gap_s: float, length_s: float
) -> float | None:
    """The mean import since the last reading, or None if it is not known.

    A guess errs low, as a peak that is believed too high would be used up for the whole period.
    """
    before_kw = state.get("import_kw", import_kw)
    if 0 <= gap_s <= _LONGEST_SAMPLE_S:
        return import_kw
    if gap_s > 0 and counter_kwh is not None and "counter_kwh" in state:
        counted_kw = (counter_kwh - state["counter_kwh"]) * 3600 / gap_s
        highest_kw = max(before_kw, import_kw, state.get("peak_kw", 0.0))
        if 0 <= counted_kw <= _MAX_COUNTER_RATIO * highest_kw:
            return counted_kw
    if not 0 < gap_s <= length_s:
        return None
    return import_kw if gap_s <= _longest_usual_gap_s(state) else min(before_kw, import_kw)


def _longest_usual_gap_s(state: Values) -> float:
    return max(2 * state.get("usual_gap_s", 0.0), _LONGEST_SAMPLE_S)
