"""Day-ahead prices from the ENTSO-E API (document A44), and its reply when it gives none."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from xml.etree.ElementTree import Element

from ems.data.columns import MARKET_PRICE, Column
from ems.data.formats.common.bidding_zones import chosen_zone, names_of
from ems.data.formats.common.source import NoDataError, Source
from ems.data.series import Forecast
from ems.data.tables.units import parse_unit
from ems.data.timeline import MAX_ROWS, interval_steps
from ems.errors import InputError, Problem

_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_DAY_AHEAD = _EVERY_POINT_GIVEN = "A01"
_COUPLED_IN_QUARTERS_SINCE = datetime(2025, 9, 30, 22, tzinfo=UTC)


@dataclass(frozen=True)
class _Period:
    start: datetime
    step: timedelta
    prices: list[str]

    @property
    def end(self) -> datetime:
        return self.start + len(self.prices) * self.step


def read(source: Source) -> Forecast | None:
    root = source.xml
    if root is not None and root.tag == "Acknowledgement_MarketDocument":
        reason = "; ".join(_text(each, "text") for each in root.iter("Reason"))[:500]
        kind = NoDataError if "no matching data" in reason.lower() else InputError
        raise kind(Problem(f"ENTSO-E gave no data: {reason or 'no reason given'}", source.origin))
    if root is None or root.tag != "Publication_MarketDocument":
        return None
    # Sequence 1 is the coupled auction. A second one is published earlier, at other prices.
    auctions = [
        each
        for each in root.findall("TimeSeries")
        if _text(each, "contract_MarketAgreement.type") in ("", _DAY_AHEAD)
        and _text(each, _SEQUENCE) in ("", "1")
        and each.find("Period/Point/price.amount") is not None
    ]
    if not auctions:
        raise NoDataError(Problem("has no prices of the day-ahead auction", source.origin))
    zone = chosen_zone(source, [_text(each, "in_Domain.mRID") for each in auctions])
    auctions = [each for each in auctions if _text(each, "in_Domain.mRID") == zone]
    periods = _periods(source, auctions)
    starts = [each.start + at * each.step for each in periods for at in range(len(each.prices))]
    lengths = [each.step for each in periods for _ in each.prices]

    def locate(row: int, cause: str) -> Problem:
        return Problem(cause, source.origin)

    steps = interval_steps(dict(enumerate(starts)), lengths, UTC, locate)
    prices = [price for each in periods for price in each.prices]
    columns = [(_column(source, auctions, zone), prices)]
    forecast = Forecast.from_cells(steps, columns, source.origin, decimal="point")
    notes = ("its longer steps are held over its shorter ones",) * (len(set(lengths)) > 1)
    return replace(forecast, form="ENTSO-E", notes=notes)


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _column(source: Source, auctions: list[Element], zone: str) -> Column:
    units = {
        f"{_text(each, 'currency_Unit.name') or 'EUR'}/"
        f"{_text(each, 'price_Measure_Unit.name') or 'MWH'}".replace("MWH", "MWh")
        for each in auctions
    }
    if len(units) > 1:
        raise source.document.refusal(f"mixes prices in {' and '.join(sorted(units))}")
    names = (*names_of(zone), "price.amount", "Day-ahead Price")
    return Column(names[0], parse_unit(units.pop()), names[0], names, (MARKET_PRICE,))


def _periods(source: Source, auctions: list[Element]) -> list[_Period]:
    """The price periods. Of a day given at two resolutions, the coupled auction's is kept."""
    found, count = [], 0
    for auction in auctions:
        for element in auction.findall("Period"):
            found.append(_period(source, element, _text(auction, "curveType")))
            if (count := count + len(found[-1].prices)) > MAX_ROWS:
                raise source.document.too_large()
    found.sort(key=lambda each: each.step * (1 if each.start >= _COUPLED_IN_QUARTERS_SINCE else -1))
    kept: dict[tuple[datetime, datetime], _Period] = {}
    for period in found:
        kept.setdefault((period.start, period.end), period)
    return list(kept.values())


def _period(source: Source, element: Element, curve: str) -> _Period:
    try:
        start, end = (
            datetime.fromisoformat(_text(element, f"timeInterval/{edge}").removesuffix("Z") + "Z")
            for edge in ("start", "end")
        )
        given = {
            int(_text(point, "position")): _text(point, "price.amount")
            for point in element.findall("Point")
        }
    except ValueError as error:
        raise source.document.refusal(f"a period's time or position is wrong: {error}") from None
    place, resolution = f"period from {start:%Y-%m-%dT%H:%MZ}", _text(element, "resolution")
    if not (match := re.fullmatch(r"PT([1-9]\d?)([MH])", resolution)):
        raise source.document.refusal(f"{resolution!r} is no resolution such as PT15M", place=place)
    step = timedelta(minutes=int(match[1]) * (60 if match[2] == "H" else 1))
    count = (end - start) // step
    if not 0 < count <= MAX_ROWS or not all(1 <= position <= count for position in given):
        raise source.document.refusal(f"its points do not fit its {count:,} steps", place=place)
    prices = [""]
    for position in range(1, count + 1):
        prices.append(given.get(position, "" if curve == _EVERY_POINT_GIVEN else prices[-1]))
    return _Period(start, step, prices[1:])
