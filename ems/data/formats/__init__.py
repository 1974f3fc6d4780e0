"""One module per file format, listed in `FORMATS`. Its `read` returns None for any other."""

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
from ems.data.formats.common.source import Source
from ems.data.series import Forecast

# The plain table comes last, as it would also match most of the others.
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
