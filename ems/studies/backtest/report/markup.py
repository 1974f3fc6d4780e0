"""The page's building blocks. All text is escaped here."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape

from ems.studies.backtest.report.summary import Rows


def key(name: str, colour: str) -> str:
    return f'<i class="{escape(colour)}"></i>{escape(name)}'


def legend(colours: Mapping[str, str]) -> str:
    keys = "".join(f"<span>{key(*each)}</span>" for each in colours.items())
    return f'<div class="legend">{keys}</div>'


def section(title: str, content: str) -> str:
    return f"\n<section><h2>{escape(title)}</h2>{content}</section>"


def table(rows: Rows) -> str:
    head = "".join(f'<th scope="col">{escape(cell)}</th>' for cell in rows[0])
    body = "".join(
        f'<tr><th scope="row">{escape(first)}</th>'
        + "".join(f"<td>{escape(cell)}</td>" for cell in others)
        + "</tr>"
        for first, *others in rows[1:]
    )
    return wide(f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>")


def wide(content: str) -> str:
    return f'<div class="wide">{content}</div>'
