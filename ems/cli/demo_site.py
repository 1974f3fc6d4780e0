"""A site as a demo runs it: on free loopback ports, with the simulated plant's own forecast."""

from __future__ import annotations

from datetime import timedelta
from urllib.parse import urlsplit

from ems.site.connections import Connection
from ems.site.forecast_sources import PointsSource, SampleDaySource
from ems.site.schema import Site
from ems.site.web import WebSettings

_REAL_SECONDS_PER_CYCLE = 0.2
_LONGEST_CYCLE_S = 60
_CYCLES_PER_HEARTBEAT = 5
_TIMEOUT = timedelta(seconds=10)  # a busy computer must not look like a dead device
# Looking for a new forecast in each simulated minute would be slow, and differ from run to run.
_POINTS_FOR_PLANS = PointsSource(kind="points", every=timedelta(days=1))


def demo_site(site: Site, speed: float) -> Site:
    connections = {name: _on_loopback(each) for name, each in site.connections.items()}
    # The simulated plant follows the sample day, and serves that on the forecast points.
    sources = [
        _POINTS_FOR_PLANS
        if isinstance(source, PointsSource)
        else SampleDaySource(kind="sample_day")
        for source in site.forecast.sources
    ] or [SampleDaySource(kind="sample_day")]
    shortest_s = int(min(speed * _REAL_SECONDS_PER_CYCLE, _LONGEST_CYCLE_S))
    cycle = max(site.control.cycle, timedelta(seconds=shortest_s))
    beat = max(site.control.heartbeat_every, _CYCLES_PER_HEARTBEAT * cycle)
    return site.model_copy(
        update={
            "connections": connections,
            # Nobody on the network may take a demo for the plant, and it needs no certificates.
            "web": WebSettings(),
            "opcua_server": None,
            "forecast": site.forecast.model_copy(update={"sources": tuple(sources)}),
            "control": site.control.model_copy(update={"cycle": cycle, "heartbeat_every": beat}),
        }
    )


def _on_loopback(connection: Connection) -> Connection:
    endpoint = urlsplit(connection.endpoint)._replace(netloc="127.0.0.1:0").geturl()
    pace = {"timeout": _TIMEOUT, "pause_after_connect": timedelta(0)}
    return connection.model_copy(update={"endpoint": endpoint, "security": None, **pace})
