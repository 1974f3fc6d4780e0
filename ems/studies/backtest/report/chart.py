"""A chart's scale and frame, and grouped bars, as SVG. The page's style sheet colours them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape

from ems.studies.backtest.report.summary import number

WIDTH, LEFT = 900, 64
_HEIGHT, _TOP, _BOTTOM = 240, 20, 26
_WIDEST_BAR = 56
_MAX_LABELS = 12
_LABELLED_FROM_WIDTH = 48


class Scale:
    """The vertical axis, which includes 0."""

    def __init__(self, values: Sequence[float], height: int) -> None:
        self._ticks = ticks = _ticks(min(0.0, *values), max(0.0, *values))
        self.decimals = max(0, -math.floor(math.log10(ticks[1] - ticks[0]) + 1e-9))
        self.top, self.bottom = _TOP, height - _BOTTOM

    def y(self, value: float) -> float:
        share = (self._ticks[-1] - value) / (self._ticks[-1] - self._ticks[0])
        return self.top + share * (self.bottom - self.top)

    def grid_lines(self) -> Iterator[str]:
        for tick in self._ticks:
            kind, at = "grid" if tick else "zero", self.y(tick)
            yield f'<path class="{kind}" d="M{LEFT} {at:.1f}H{WIDTH}"/>'
            yield text(LEFT - 8, at + 4, number(tick, self.decimals), "end")


def bars(title: str, groups: Sequence[str], series: Mapping[str, Sequence[float]]) -> str:
    scale = Scale([value for each in series.values() for value in each], _HEIGHT)
    y, decimals = scale.y, scale.decimals

    def shapes() -> Iterator[str]:
        yield from scale.grid_lines()
        room = (WIDTH - LEFT) / len(groups)
        width = min(0.8 * room / len(series), _WIDEST_BAR)
        for at, group in enumerate(groups):
            middle = LEFT + (at + 0.5) * room
            if at % math.ceil(len(groups) / _MAX_LABELS) == 0:
                yield text(middle, _HEIGHT - 6, group)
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
                    yield text(x + 0.45 * width, top - 5, shown)

    return framed(title, _HEIGHT, shapes())


def framed(title: str, height: int, shapes: Iterable[str]) -> str:
    frame = f'viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{escape(title)}"'
    return f"<svg {frame}>{''.join(shapes)}</svg>"


def text(x: float, y: float, words: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(words)}</text>'


def _ticks(lowest: float, highest: float) -> list[float]:
    """Round numbers that enclose the range."""
    span = highest - lowest or 4.0
    power = 10.0 ** math.floor(math.log10(span / 5))
    step = next(power * times for times in (1, 2, 5, 10) if power * times >= span / 5)
    first = math.floor(lowest / step)
    return [n * step for n in range(first, max(math.ceil(highest / step), first + 1) + 1)]
