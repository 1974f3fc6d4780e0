"""Efficiencies that may depend on power, and the curves that follow from them."""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any, Self

from numpy.polynomial import Polynomial
from pydantic import Field, WithJsonSchema, model_validator

from ems.model.curves import Curve, LogPiece, Piece
from ems.settings import NonNegative, Number, Positive, SettingError, Settings

MAX_COP = 12.0
_ONE = Polynomial([1.0])


class Logarithmic(Settings):
    """η = rated · (1 + slope · ln(P / P_max)), the usual part-load law of a gas turbine."""

    rated: Positive
    """The efficiency at full power."""
    slope: Positive
    """The share of it that is lost each time that the power falls by a factor of e."""
    from_load: Positive = Field(0.1, lt=1)
    """The share of full power below which the efficiency falls no further."""


class EfficiencyCurve(Settings):
    """An efficiency as a function of power in kW. A plain number stands for a constant one."""

    polynomial: tuple[Number, ...] | None = Field(None, min_length=1, max_length=8)
    """Coefficients of 1, P, P², ... in that order."""
    table: tuple[tuple[NonNegative, Number], ...] | None = Field(None, min_length=2, max_length=30)
    """Pairs [kW, efficiency], joined by a smooth curve without overshoot, level beyond the ends."""
    logarithmic: Logarithmic | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return {"polynomial": [value]}
        if not isinstance(value, dict | cls):
            raise ValueError("must be a number, or a table such as { polynomial = [...] }")
        return value

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if [self.polynomial, self.table, self.logarithmic].count(None) != 2:
            raise ValueError("give one of polynomial, table and logarithmic")
        if self.table and any(a[0] >= b[0] for a, b in pairwise(self.table)):
            raise SettingError("table", "the powers must rise from pair to pair")
        return self

    def over(self, max_kw: float) -> Curve:
        """The efficiency itself."""
        return _curve(self, max_kw, "efficiency")

    def input_curve(self, max_kw: float) -> Curve:
        """P / η(P): what goes in for an output P."""
        return _curve(self, max_kw, "input")

    def output_curve(self, max_kw: float) -> Curve:
        """P · η(P): what comes out of an input P."""
        return _curve(self, max_kw, "output")

    def check(self, key: str, max_kw: float, at_most: float = 1.0) -> None:
        lowest, highest = self.over(max_kw).extremes
        if lowest < 1e-3 or highest > at_most:
            found = f"{lowest:.4g}" if lowest == highest else f"{lowest:.4g} to {highest:.4g}"
            raise SettingError(
                key,
                f"must be a fraction from 0.001 to {at_most:g} (85% is 0.85) "
                f"at every power from 0 to {max_kw:g} kW, but is {found}",
            )


Efficiency = Annotated[EfficiencyCurve, WithJsonSchema({"x-type": "efficiency"})]


def _polynomials(efficiency: EfficiencyCurve) -> list[tuple[float, Polynomial]]:
    """Each stretch's first power, and the efficiency as a polynomial of the power above that."""
    if efficiency.table is None:
        return [(0.0, Polynomial(efficiency.polynomial or ()))]
    from scipy.interpolate import PchipInterpolator

    points = list(efficiency.table)
    # A level neighbour at each end makes the slope zero there, so the extension has no kink.
    if points[0][0] > 0:
        points.insert(0, (0.0, points[0][1]))
    points.append((2 * points[-1][0], points[-1][1]))
    spline = PchipInterpolator([kw for kw, _ in points], [value for _, value in points])
    return [(kw, Polynomial(spline.c[::-1, i])) for i, (kw, _) in enumerate(points[:-1])]


@lru_cache(maxsize=256)  # keyed by the settings' values, so a changed setting is never stale
def _curve(efficiency: EfficiencyCurve, max_kw: float, form: str) -> Curve:
    def ratio(power: Polynomial, eta: Polynomial) -> tuple[Polynomial, Polynomial]:
        return {"efficiency": (eta, _ONE), "input": (power, eta), "output": (power * eta, _ONE)}[
            form
        ]

    pieces: list[Piece | LogPiece]
    if law := efficiency.logarithmic:
        eta = law.rated * Polynomial([1 + law.slope * math.log(law.from_load), law.slope])
        pieces = [
            Piece(0.0, *ratio(Polynomial([0.0, 1.0]), eta.cutdeg(0))),
            LogPiece(law.from_load * max_kw, *ratio(_ONE, eta), int(form != "efficiency")),
        ]
    else:
        stretches = [each for each in _polynomials(efficiency) if each[0] < max_kw]
        pieces = [Piece(kw, *ratio(Polynomial([kw, 1.0]), eta)) for kw, eta in stretches]
    return Curve(pieces, max_kw)
