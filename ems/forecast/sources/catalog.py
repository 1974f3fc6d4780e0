"""Creates the reader for each source in the site file. Register a new kind of source here."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

from ems.devices.interface.planning import SeriesNeed
from ems.errors import InputError, suggestion
from ems.field.field import Field
from ems.forecast.required_series import RequiredSeries
from ems.forecast.sources.cache import SourceCache
from ems.forecast.sources.feed import Feed
from ems.forecast.sources.files import DataFile, FileReader, SampleDayReader
from ems.forecast.sources.folder import FolderReader
from ems.forecast.sources.learned import LearnedReader, ReadMeasured
from ems.forecast.sources.points import PointsReader
from ems.forecast.sources.reader import Reader
from ems.site import forecast_sources as sources
from ems.site.schema import Site


def source_names(site: Site) -> list[str]:
    """Each source's name: its kind, numbered from the second of that kind on."""
    names, counts = [], Counter[str]()
    for source in site.forecast.sources:
        counts[source.kind] += 1
        names.append(source.kind + (f"_{counts[source.kind]}" if counts[source.kind] > 1 else ""))
    return names


def create_feeds(site: Site, field: Field, measured: ReadMeasured, state_dir: Path) -> list[Feed]:
    """A feed for each source. Opens no connection; raises InputError for a wrong setting."""
    return [
        Feed(
            name,
            each.kind,
            _reader(site, index, field, measured),
            SourceCache(state_dir, site, each),
        )
        for index, (name, each) in enumerate(
            zip(source_names(site), site.forecast.sources, strict=True)
        )
    ]


def series_to_learn(site: Site, index: int, source: sources.LearnedSource) -> list[SeriesNeed]:
    measured = RequiredSeries(site).measured
    for name in source.series:
        if name not in measured:
            cause = f"no device measures a series '{name}': {suggestion(name, measured)}"
            raise InputError(site.problem(("forecast", "sources", index, "series"), cause))
    return [measured[name] for name in dict.fromkeys(source.series or measured)]


def _reader(site: Site, index: int, field: Field, measured: ReadMeasured) -> Reader:
    source = site.forecast.sources[index]
    match source:
        case sources.PointsSource():
            return PointsReader(source, field)
        case sources.FileSource():
            return FileReader(DataFile(source.path, site.zone, source))
        case sources.FolderSource():
            return FolderReader(source, site.zone)
        case sources.SampleDaySource():
            assert site.forecast.sample_day  # a site without it does not load
            return SampleDayReader(DataFile(site.forecast.sample_day, site.zone))
        case sources.LearnedSource():
            return LearnedReader(
                site, series_to_learn(site, index, source), measured, source.history
            )
    return web_reader(site, index)


def web_reader(site: Site, index: int) -> Reader:
    from ems.forecast.sources.web_services import EntsoeReader, OpenMeteoReader

    source = site.forecast.sources[index]
    if isinstance(source, sources.EntsoeSource):
        return EntsoeReader(source, site.zone)
    assert isinstance(source, sources.OpenMeteoSource)
    if site.location is None:
        raise InputError(site.problem(("forecast", "sources", index), "needs a [location] table"))
    return OpenMeteoReader(source, site.zone, site.location)
