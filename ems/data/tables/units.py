"""Parses the unit in a column's header, and converts it to kW, per kWh, m/s, °C or W/m²."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import lru_cache

PRICE, FUEL_PRICE, POWER = "per kWh", "per unit", "kW"
EXAMPLES = "kW, MW, kWh, EUR/MWh, ct/kWh, m/s, km/h, °C or W/m2"


@dataclass(frozen=True)
class Unit:
    text: str
    """As it was written."""
    plan_unit: str | None = None
    """The plan unit that it converts to. None if the text is not a known unit."""
    factor: float = 1.0
    offset: float = 0.0
    is_per_step: bool = False
    """An amount in each step, such as kWh, which becomes a mean."""
    is_counter: bool = False
    currency: str | None = None


_WATTS = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}
_KWH = {f"{name}h": kw for name, kw in _WATTS.items()} | {"mj": 1 / 3.6, "gj": 1e3 / 3.6}
_BTU = 0.00029307107
_KWH |= {"btu": _BTU, "kbtu": 1e3 * _BTU, "mmbtu": 1e6 * _BTU}
# Not `therm`, which in `P_therm` is short for thermal.
_KWH |= {"therms": 1e5 * _BTU}
_SPELT_OUT = {"kilo": "k", "mega": "m", "watts": "w", "watt": "w"}
_KNOTS = 1852 / 3600
_SPEEDS = {"m/s": 1.0, "km/h": 1 / 3.6, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704}
_SPEEDS |= {"mp/h": 0.44704, "kn": _KNOTS, "kt": _KNOTS, "knots": _KNOTS}
_SIZES = {
    **{name: Unit("", POWER, kw) for name, kw in _WATTS.items()},
    **{name: Unit("", POWER, kwh, is_per_step=True) for name, kwh in _KWH.items()},
    **{name: Unit("", "m/s", factor) for name, factor in _SPEEDS.items()},
    **dict.fromkeys(("°c", "c", "degc", "celsius"), Unit("", "°C")),
    **dict.fromkeys(("°f", "f", "degf", "fahrenheit"), Unit("", "°C", 5 / 9, -160 / 9)),
    **dict.fromkeys(("k", "kelvin"), Unit("", "°C", offset=-273.15)),
    "w/m2": Unit("", "W/m²"),
    "kw/m2": Unit("", "W/m²", 1e3),
    "wh/m2": Unit("", "W/m²", is_per_step=True),
    "kwh/m2": Unit("", "W/m²", 1e3, is_per_step=True),
    "kg/kwh": Unit("", "kg/kWh"),
    "g/kwh": Unit("", "kg/kWh", 1e-3),
    "kg/mwh": Unit("", "kg/kWh", 1e-3),
    "kwh/kwh": Unit("", "kWh/kWh"),
    "%": Unit("", "share", 0.01),
}
_CODES = "eur usd gbp chf cad aud nzd dkk nok sek pln czk huf ron bgn jpy cny inr brl zar try uah"
_CURRENCIES: dict[str, str | None] = {code: code.upper() for code in _CODES.split()}
_CURRENCIES |= {"€": "EUR", "euro": "EUR", "£": "GBP", "$": None, "kr": None, "¥": None}
_CENTS = {"c", "ct", "cts", "cent", "cents", "¢", "p", "rp", "øre", "öre", "c€", "€c", "€ct"}
_CENTS |= {"eurct", "eurocent", "€cent"}
_FUEL_UNITS = {"m3", "sm3", "smc", "ccf", "nm3", "kg", "l", "unit"}
_PRICE_WORD = re.compile(r"price|prezz|preis|prix|precio|tarif|cost", re.IGNORECASE)
_TEMPERATURE_WORD = re.compile(r"temp|air|aria", re.IGNORECASE)
_IN_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(([^()]*)\)")
_ENERGY_WORD = re.compile(r"energ|consum|usage|verbrauch|arbeit|prelie|bezug", re.IGNORECASE)
_POWER_WORD = re.compile(r"power|potenza|leistung|demand", re.IGNORECASE)
_RATE = re.compile(r"(\w+)/(?:h|hr|hour|([1-9]\d?) ?min)")
_AMONG_WORDS = re.compile(
    r"(?<![^\W_])(?<!/)(?:(?P<money>[^\s_/()\[\],]+)(?:\s*/\s*|[ _](?:per|pro)[ _]))?"
    r"(?P<amount>[km]wh?|gwh|(?-i:Wh)|(?:kilo|mega)?watts?(?:[ -]?hours?)?|(?:k|mm)?btu|therms"
    r"|kvah?|smc|m[3³]|ccf)(?:/(?:\d* ?[^\W_]+))?(?![^\W_])",
    re.IGNORECASE,
)
_BOUNDARY = re.compile(r"[\s_/.,-]+")


def parse_unit(text: str) -> Unit:
    spelt = text.casefold().replace("²", "2").replace("³", "3").replace("^", "").replace("º", "°")
    spelt = re.sub(r"[\s_]+per[\s_]+|\s*/\s*|_", "/", spelt.strip())
    spelt = re.sub("|".join(_SPELT_OUT), lambda word: _SPELT_OUT[word[0]], spelt)
    spelt = re.sub(r"(?<=w)[ -]?hours?", "h", spelt)
    spelt, counters = re.subn(r"[ -](total|counter)$", "", spelt)
    spelt = re.sub(
        r"(?<=wh)/(step|interval)$|(?<=w)[ /]?(el|th|e|t)$|(?<=wh)[ /]?(el|th)$", "", spelt
    )
    unit = _SIZES.get(spelt.replace(" ", "")) or _price(spelt) or _rate(spelt)
    if unit is None or text.startswith("mW") or (counters and not unit.is_per_step):
        return Unit(text)
    return replace(unit, text=text, is_counter=bool(counters))


def _price(spelt: str) -> Unit | None:
    money, *amounts = re.split(r"[/ ]", spelt)
    if len(amounts) != 1 or not (money in _CURRENCIES or money in _CENTS):
        return None
    size, currency = 0.01 if money in _CENTS else 1.0, _CURRENCIES.get(money)
    if amounts[0] in _KWH:
        return Unit("", PRICE, size / _KWH[amounts[0]], currency=currency)
    return Unit("", FUEL_PRICE, size, currency=currency) if amounts[0] in _FUEL_UNITS else None


def _rate(spelt: str) -> Unit | None:
    """Parse an energy per time, such as `MWh/h` or `kWh/15min`."""
    if (match := _RATE.fullmatch(spelt)) and match[1] in _KWH:
        return Unit("", POWER, _KWH[match[1]] * 60 / int(match[2] or 60))
    return None


def is_money(text: str) -> bool:
    return text.casefold() in _CURRENCIES


def units_among(words: str) -> list[Unit]:
    """The units in free text, such as `kWh consumed`; not in `PV 30 kW roof` or `CO2 per kWh`."""
    found = {}
    for match in _AMONG_WORDS.finditer(words):
        unit = parse_unit(match[0].replace(" pro ", "/"))
        if re.search(r"(?<![^\W_])\d+ $", words[: match.start()]):
            continue
        if not unit.plan_unit and names_a_price(words):
            unit = parse_unit(match["amount"])
            if not unit.is_per_step or "/" in match[0]:
                continue
        if unit.plan_unit or not match["money"]:
            found[replace(unit, text="")] = _for_price(words, unit)
    return list(found.values())


def may_be_energy(header: str) -> bool:
    """Whether a header such as `Consumption` may mean kWh per step instead of kW."""
    is_other = names_a_price(header) or _POWER_WORD.search(header)
    return bool(_ENERGY_WORD.search(header)) and not is_other


def names_a_price(header: str) -> bool:
    return bool(_PRICE_WORD.search(header))


@lru_cache(maxsize=4096)
def split_header(header: str) -> tuple[str, Unit | None]:
    """A column's name and its unit: `Load (kW)`, `load_mw`, `P/MW`, `Price in ct/kWh`."""
    header = header[:200]
    brackets = [
        (each, parse_unit(each[1] or each[2] or "")) for each in _IN_BRACKETS.finditer(header)
    ]
    for bracket, unit in reversed(brackets):
        if unit.plan_unit:
            return header[: bracket.start()].strip(), _for_price(header, unit)
    whole = parse_unit(header)
    if whole.plan_unit and len(header) > 1 and _is_unit_suffix("", "", whole):
        return "", whole
    for boundary in _BOUNDARY.finditer(header):
        name, unit = header[: boundary.start()], parse_unit(header[boundary.end() :])
        if unit.plan_unit and _is_unit_suffix(name, boundary[0], unit):
            return re.sub(r"[ _](in|per)$", "", name), _for_price(name, unit)
    # Round brackets hold all sorts of things, as in `Italy (North)`.
    unknown = [
        (bracket, unit)
        for bracket, unit in brackets
        if bracket[1] or re.search(r"(?i)^[km]?va|/|m3|m³|btu|therm|smc|cal$", unit.text)
    ]
    if unknown and unknown[-1][1].text != "-":
        return header[: unknown[-1][0].start()].strip(), unknown[-1][1]
    # The name stays whole, so that `load_kw_max` is not taken for `load_kw`.
    if units := units_among(header):
        return header, units[0] if len(units) == 1 else Unit(" or ".join(u.text for u in units))
    return header, None


def _is_unit_suffix(name: str, boundary: str, unit: Unit) -> bool:
    """Whether a header's suffix is its unit: not in `phase_c`, `CO2 per kWh` or `R$/kWh`."""
    if unit.plan_unit == "°C" and len(unit.text) == 1:
        return bool(_TEMPERATURE_WORD.search(name))
    if unit.plan_unit == PRICE and re.match(r"[a-zA-Z][ _]", unit.text):
        return names_a_price(name)
    if unit.is_per_step and not names_a_price(name):
        return not re.search(r"(?i)[ _]per$", name) and not ("/" in boundary and "$" in name)
    return True


def _for_price(name: str, unit: Unit) -> Unit:
    """Read the energy unit in a header such as `Price (MWh)` as a price per that unit."""
    if unit.is_per_step and unit.plan_unit == POWER and names_a_price(name):
        return Unit(unit.text, PRICE, 1 / unit.factor)
    return unit
