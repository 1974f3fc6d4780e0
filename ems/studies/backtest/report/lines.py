"""Time series as SVG lines. The page's style sheet colours them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from html import escape

import numpy as np
import pandas as pd

from ems.studies.backtest.report.chart import LEFT, WIDTH, Scale, framed, text

_HEIGHT = 190
_MAX_LABELS = 12
_HOURS_BETWEEN_LABELS = 3
_DAY_S = 86400


def lines(title: str, table: pd.DataFrame, classes: Mapping[str, str]) -> str:
    """Each row holds until the next, so it is drawn as a step."""
    scale = Scale(table.to_numpy().ravel().tolist(), _HEIGHT)
    xs = np.linspace(LEFT, WIDTH, len(table) + 1)

    def shapes() -> Iterator[str]:
        yield from scale.grid_lines()
        for at, label in _labels(pd.DatetimeIndex(table.index)):
            yield f'<path class="grid" d="M{xs[at]:.1f} {scale.top}V{scale.bottom + 6}"/>'
            if xs[at] < WIDTH - LEFT / 2:
                yield text(xs[at], _HEIGHT - 4, label)
        for name in reversed(list(classes)):  # the first on top
            ys = np.round([scale.y(value) for value in table[name]], 1)
            changes = np.flatnonzero(np.diff(ys)) + 1
            steps = "".join(f"H{xs[at]:.1f}V{ys[at]:g}" for at in changes)
            yield (
                f'<path class="line {escape(classes[name])}" d="M{LEFT} {ys[0]:g}{steps}H{WIDTH}">'
                f"<title>{escape(name)}</title></path>"
            )

    return framed(title, _HEIGHT, shapes())


def _labels(times: pd.DatetimeIndex) -> list[tuple[int, str]]:
    """At the starts of some hours, days or months."""
    days = (times[-1] - times[0]).total_seconds() / _DAY_S
    hours = np.asarray(times.hour) // _HOURS_BETWEEN_LABELS
    keys, form = (
        (hours, "%H:%M")
        if days < 2
        else (times.day, "%a %d %b")
        if days < 75
        else (times.month, "%b %Y")
    )
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    if len(starts) > 2 and starts[1] < (starts[2] - starts[1]) * 0.9:
        starts = starts[1:]  # the first is only a part, and its label would touch the next
    return [(at, times[at].strftime(form)) for at in starts[:: -(-len(starts) // _MAX_LABELS)]]
