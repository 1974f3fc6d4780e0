"""A file for each format. Its `read` gives None for a source that is in another one."""

from collections.abc import Callable

from ems.data.formats import (
    edistribuzione,
    entsoe_csv,
    entsoe_xml,
    epw,
    gme,
    meters,
    open_meteo,
    plain,
    pvgis,
    smard,
)
from ems.data.formats.source import Source
from ems.data.series import Forecast

# A plain table comes last, as most of the others would pass for one.
FORMATS: tuple[Callable[[Source], Forecast | None], ...] = (
    entsoe_xml.read,
    gme.read,
    open_meteo.read,
    pvgis.read,
    epw.read,
    entsoe_csv.read,
    smard.read,
    edistribuzione.read,
    meters.read,
    plain.read,
)
