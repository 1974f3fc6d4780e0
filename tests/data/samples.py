"""Small files in each publisher's form, with made-up values."""

import io
import json

from ems.data.options import ReadOptions
from ems.data.reader import parse_forecast
from ems.forecast.series_preview import VALUE, single_series

QUARTERS = [f"{q // 4:02}:{q % 4 * 15:02}" for q in range(96)]


def series(content, column=None, zone=None, **options):
    """Each value by its start in UTC, to the minute."""
    values, _ = series_and_notes(content, column, zone, **options)
    return {f"{moment:%Y-%m-%d %H:%M}": value for moment, value in values.items()}


def series_and_notes(content, column=None, zone=None, **options):
    data = content.encode() if isinstance(content, str) else content
    chosen = ReadOptions(columns={VALUE: column} if column else {}, **options)
    values, notes = single_series(parse_forecast(data, "file", zone, chosen))
    return values, "\n".join(notes)


def workbook(**sheets):
    import openpyxl

    order_store = openpyxl.Workbook()
    order_store.remove(order_store.active)
    for name, rows in sheets.items():
        sheet = order_store.create_sheet(name)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    order_store.save(saved)
    return saved.getvalue()


def gme_workbook(day, quarters):
    """SUD is 100 + the period's number."""
    header = ["   Data/Date\n(YYYYMMDD)", "Ora\n/Hour", "Periodo\n/Period", "PUN INDEX GME", "SUD"]
    rows = [[day, (q + 3) // 4, str(q), 90.125, 100 + q] for q in range(1, quarters + 1)]
    return workbook(Prezzi=[header, *rows])


def gme_xml(entries, tag="Prezzi"):
    body = "".join(
        f"<{tag}>{''.join(f'<{key}>{value}</{key}>' for key, value in entry.items())}</{tag}>"
        for entry in entries
    )
    schema = '<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema"/>'
    return f'<?xml version="1.0" standalone="yes"?>\n<NewDataSet>{schema}{body}</NewDataSet>'


def entsoe_xml(*auctions):
    namespace = "urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3"
    root = "Publication_MarketDocument"
    return f'<{root} xmlns="{namespace}">{"".join(auctions)}</{root}>'


def auction(start, end, minutes, prices, sequence=None, zone="10YES-REE------0", curve="A03"):
    points = "".join(
        f"<Point><position>{at}</position><price.amount>{price}</price.amount></Point>"
        for at, price in prices.items()
    )
    tag = "classificationSequence_AttributeInstanceComponent.position"
    return (
        f"<TimeSeries><in_Domain.mRID>{zone}</in_Domain.mRID><curveType>{curve}</curveType>"
        "<currency_Unit.name>EUR</currency_Unit.name>"
        f"{f'<{tag}>{sequence}</{tag}>' if sequence else ''}<Period><timeInterval>"
        f"<start>{start}Z</start><end>{end}Z</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>{points}</Period></TimeSeries>"
    )


def acknowledgement(reason):
    root = "Acknowledgement_MarketDocument"
    return f'<{root} xmlns="urn:x"><Reason><code>999</code><text>{reason}</text></Reason></{root}>'


def load_curve(*days):
    """Each day is its date and its kWh."""
    ranges = [f"{a}-{b}" for a, b in zip(QUARTERS, [*QUARTERS[1:], "00:00"], strict=True)]
    rows = [
        f'"{day} 00:00:00";' + "".join(f'"{kwh:.3f}";'.replace(".", ",") for kwh in energies)
        for day, energies in days
    ]
    return "\n".join([";".join(["Giorno", *ranges]), *rows])


def open_meteo(offset_s=3600, **blocks):
    units = {"temperature": "°C", "wind": "km/h", "shortwave": "W/m²", "time": "iso8601"}
    reply = {"latitude": 41.0, "utc_offset_seconds": offset_s, "timezone": "Europe/Rome"}
    for name, block in blocks.items():
        reply |= {name: block, f"{name}_units": {key: units[key.split("_")[0]] for key in block}}
    return json.dumps(reply)


def pvgis(days=("20110715",)):
    """The irradiance is ten times the hour in UTC."""
    rows = [f"{day}:{hour:02}00,21.5,{hour * 10}.0,5.0" for day in days for hour in range(24)]
    head = [
        "Latitude (decimal degrees): 41.000",
        "month,year",
        "1,2018",
        "time(UTC),T2m,G(h),WS10m",
    ]
    return "\n".join([*head, *rows, "", "T2m: 2-m air temperature", "PVGIS (c) Union, 2001-2025"])


def epw(month, day, irradiances):
    rows = [
        f"2004,{month},{day},{hour},60,?9,7.5,6,93,100869,0,0,315,{ghi},0,0,0,0,0,0,270,3.1,9"
        for hour, ghi in enumerate(irradiances, 1)
    ]
    head = ["LOCATION,Town,PU,ITA,x,1,41.1,16.9,1.0,37.0", 'COMMENTS 1,"open', "DATA PERIODS,1,1"]
    return "\n".join([*head, *rows])
