"""From the site file's sources to their readers. Nothing is contacted."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

from ems.devices.base import Location, SeriesNeed
from ems.errors import InputError, suggestion
from ems.field.field import Field
from ems.site import sources
from ems.site.schema import Site
from ems.sources.feed import Feed
from ems.sources.files import DataFile, FileReader, SampleDayReader
from ems.sources.folder import FolderReader
from ems.sources.kept import Kept
from ems.sources.learned import LearnedReader, Measured
from ems.sources.points import PointsReader
from ems.sources.reading import Reader
from ems.sources.wanted import Wanted


def feeds_of(site: Site, field: Field, measured: Measured, state_dir: Path) -> list[Feed]:
    """Each is named by its kind, and from the second of a kind on, its number. Raises InputError."""
    feeds, counts = [], Counter[str]()
    for index, source in enumerate(site.forecast.sources):
        counts[source.kind] += 1
        name = source.kind + (f"_{counts[source.kind]}" if counts[source.kind] > 1 else "")
        reader = _reader(site, index, field, measured)
        feeds.append(Feed(name, source.kind, reader, Kept(state_dir, site, source)))
    return feeds


def location_for(site: Site, index: int) -> Location:
    if site.location is None:
        raise InputError(site.problem(("forecast", "sources", index), "needs a [location] table"))
    return site.location


def series_to_learn(site: Site, index: int, source: sources.LearnedSource) -> list[SeriesNeed]:
    measured = Wanted(site).measured
    for name in source.series:
        if name not in measured:
            cause = f"no device measures a series '{name}': {suggestion(name, measured)}"
            raise InputError(site.problem(("forecast", "sources", index, "series"), cause))
    return [measured[name] for name in dict.fromkeys(source.series or measured)]


def _reader(site: Site, index: int, field: Field, measured: Measured) -> Reader:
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
    from ems.sources.services import EntsoeReader, OpenMeteoReader  # httpx is slow to import

    if isinstance(source, sources.EntsoeSource):
        return EntsoeReader(source, site.zone)
    return OpenMeteoReader(source, site.zone, location_for(site, index))
