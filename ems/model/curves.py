"""Nonlinear curves y = f(x), piecewise rational so that they can be bounded exactly."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ems.model.arrays import Floats


@dataclass(frozen=True)
class Piece:
    """numerator(u) / denominator(u) with u = x − start, up to the next piece's start."""

    start: float
    numerator: Polynomial
    denominator: Polynomial

    def derivative(self) -> Piece:
        top, bottom = self.numerator, self.denominator
        return Piece(self.start, top.deriv() * bottom - top * bottom.deriv(), bottom**2)

    def zeros(self, width: float) -> Floats:
        return self.start + _roots_within(self.numerator, width)

    def inflections(self, width: float) -> Floats:
        top, bottom = self.derivative().numerator, self.denominator
        return self.start + _roots_within(top.deriv() * bottom - 2 * top * bottom.deriv(), width)

    def at(self, x: Any) -> Any:
        u = x - self.start
        return _horner(self.numerator, u) / _horner(self.denominator, u)


@dataclass(frozen=True)
class LogPiece:
    """x^power · numerator(u) / denominator(u) with u = ln(x / start), from a start above zero."""

    start: float
    numerator: Polynomial
    denominator: Polynomial
    power: int

    def derivative(self) -> LogPiece:
        top, bottom = self.numerator, self.denominator
        slope = (self.power * top + top.deriv()) * bottom - top * bottom.deriv()
        return LogPiece(self.start, slope, bottom**2, self.power - 1)

    def zeros(self, width: float) -> Floats:
        return self.start * np.exp(_roots_within(self.numerator, np.log1p(width / self.start)))

    def inflections(self, width: float) -> Floats:
        return self.derivative().derivative().zeros(width)

    def at(self, x: Any) -> Any:
        if isinstance(x, np.ndarray):
            u = np.log(x / self.start)
        else:  # a solver evaluates every piece everywhere, and must not meet ln 0
            x = x.fmax(self.start / 2)
            u = (x / self.start).log()
        return x**self.power * _horner(self.numerator, u) / _horner(self.denominator, u)


def _horner(polynomial: Polynomial, u: Any) -> Any:
    total, *lower = polynomial.coef[::-1].tolist()
    if not lower:
        return 0 * u + total
    for coefficient in lower:
        total = total * u + coefficient
    return total


def _roots_within(polynomial: Polynomial, width: float) -> Floats:
    """The real roots strictly between 0 and `width`."""
    coefficients = np.asarray(polynomial.coef, dtype=float)
    scaled = coefficients * width ** np.arange(len(coefficients))  # for conditioning
    roots = Polynomial(scaled).trim(1e-13 * np.abs(scaled).max()).roots()
    real = np.real(roots[np.abs(np.imag(roots)) < 1e-7])
    return np.asarray(real[(real > 1e-9) & (real < 1 - 1e-9)] * width, dtype=float)


@dataclass(frozen=True, eq=False)
class Curve:
    """A continuous function on [0, end]. Its slope may jump only at the end of a straight piece."""

    pieces: Sequence[Piece | LogPiece]
    end: float

    def spans(self) -> Iterator[tuple[Piece | LogPiece, float]]:
        """Each piece with its width."""
        ends = [piece.start for piece in self.pieces[1:]] + [self.end]
        return ((piece, end - piece.start) for piece, end in zip(self.pieces, ends, strict=True))

    def value(self, x: Floats) -> Floats:
        if len(self.pieces) == 1:
            return np.asarray(self.pieces[0].at(x), dtype=float)
        chosen = np.searchsorted([piece.start for piece in self.pieces[1:]], x, side="right")
        values = np.empty(np.shape(x))
        for index, piece in enumerate(self.pieces):
            values[chosen == index] = piece.at(x[chosen == index])
        return values

    def symbolic(self, x: Any, if_else: Callable[[Any, Any, Any], Any]) -> Any:
        """The value as a symbolic expression of a solver's variable."""
        value = self.pieces[0].at(x)
        for piece in self.pieces[1:]:
            value = if_else(x >= piece.start, piece.at(x), value)
        return value

    @cached_property
    def slope(self) -> Curve:
        return Curve([piece.derivative() for piece in self.pieces], self.end)

    @cached_property
    def knots(self) -> Floats:
        """Ascending points from 0 to `end`, between which the curve is convex or concave."""
        inner = [piece.inflections(width) for piece, width in self.spans()]
        starts = [piece.start for piece in self.pieces]
        return np.unique(np.concatenate([*inner, starts, [self.end]]))

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The minimum and maximum value."""
        flat = [piece.zeros(width) for piece, width in self.slope.spans()]
        values = self.value(np.concatenate([*flat, self.knots]))
        return float(values.min()), float(values.max())

    @cached_property
    def rated_ratio(self) -> float:
        """y / x at full output."""
        return float(self.value(np.array([self.end]))[0] / self.end)

    @cached_property
    def is_proportional(self) -> bool:
        first = self.pieces[0]
        degrees = (first.numerator.trim().degree(), first.denominator.trim().degree())
        return len(self.pieces) == 1 and degrees == (1, 0) and first.numerator.coef[0] == 0
