"""Grouped bars as SVG. The page's style sheet colours them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from html import escape

from ems.studies.backtest.report.summary import number

_WIDTH, _HEIGHT = 900, 240
_LEFT, _TOP, _BOTTOM = 64, 10, 26
_WIDEST_BAR = 56
_MAX_LABELS = 12
_LABELLED_FROM_WIDTH = 48


def bars(title: str, groups: Sequence[str], series: Mapping[str, Sequence[float]]) -> str:
    values = [value for each in series.values() for value in each]
    ticks = _ticks(min(0.0, *values), max(0.0, *values))
    decimals = max(0, -math.floor(math.log10(ticks[1] - ticks[0]) + 1e-9))

    def y(value: float) -> float:
        share = (ticks[-1] - value) / (ticks[-1] - ticks[0])
        return 2 * _TOP + share * (_HEIGHT - 2 * _TOP - _BOTTOM)

    def shapes() -> Iterator[str]:
        for tick in ticks:
            kind, at = "grid" if tick else "zero", y(tick)
            yield f'<path class="{kind}" d="M{_LEFT} {at:.1f}H{_WIDTH}"/>'
            yield _text(_LEFT - 8, at + 4, number(tick, decimals), "end")
        room = (_WIDTH - _LEFT) / len(groups)
        width = min(0.8 * room / len(series), _WIDEST_BAR)
        for at, group in enumerate(groups):
            middle = _LEFT + (at + 0.5) * room
            if at % math.ceil(len(groups) / _MAX_LABELS) == 0:
                yield _text(middle, _HEIGHT - 6, group)
            for place, (name, each) in enumerate(series.items()):
                x = middle + (place - len(series) / 2) * width
                top, bottom = sorted((y(each[at]), y(0)))
                shown = number(each[at], decimals + (0 if each[at] == round(each[at]) else 1))
                yield (
                    f'<rect class="{escape(name)}" x="{x:.1f}" y="{top:.1f}" '
                    f'width="{0.9 * width:.1f}" height="{bottom - top:.1f}">'
                    f"<title>{escape(f'{name}, {group}: {shown}')}</title></rect>"
                )
                if width >= _LABELLED_FROM_WIDTH:
                    yield _text(x + 0.45 * width, top - 5, shown)

    frame = f'viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}"'
    return f"<svg {frame}>{''.join(shapes())}</svg>"


def _text(x: float, y: float, words: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(words)}</text>'


def _ticks(lowest: float, highest: float) -> list[float]:
    """Round numbers that enclose the range."""
    span = highest - lowest or 4.0
    power = 10.0 ** math.floor(math.log10(span / 5))
    step = next(power * times for times in (1, 2, 5, 10) if power * times >= span / 5)
    first = math.floor(lowest / step)
    return [n * step for n in range(first, max(math.ceil(highest / step), first + 1) + 1)]
