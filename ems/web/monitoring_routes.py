"""/healthz and /metrics."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, get_args

from fastapi import APIRouter
from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector
from starlette.responses import PlainTextResponse, Response

from ems.daemon.loop import State
from ems.operations.views.present import health
from ems.web.backend import Backend, encode
from ems.web.read_routes import json_response
from ems.web.schemas.state import Health

_SEVERITIES = ("critical", "warning")


def router(backend: Backend) -> APIRouter:
    routes = APIRouter()
    stale = {"model": Health, "description": "Control or the plan is stale"}

    @routes.get("/healthz", response_model=Health, responses={503: stale})
    async def healthz() -> Response:
        """Fails when control or the plan is stale."""
        result = health(backend.daemon)
        return json_response(encode(result), 200 if result["healthy"] else 503)

    @routes.get("/metrics", response_class=PlainTextResponse)
    async def metrics() -> Response:
        """For Prometheus."""
        text = generate_latest(_Metrics(backend, json.loads(await backend.status())))
        return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")

    return routes


@dataclass
class _Metrics(Collector):
    backend: Backend
    status: Mapping[str, Any]

    def collect(self) -> Iterator[Metric]:
        yield from self._control()
        yield from self._plan()
        yield from self._alarms()
        devices = self.status["devices"]
        measured, setpoints = (
            {(name, q): value for name, each in devices.items() for q, value in each[key].items()}
            for key in ("measurements", "setpoints")
        )
        labels = "device", "quantity"
        yield _gauges("measurement", "A good value, in its quantity's unit", labels, measured)
        good = {point: value is not None for point, value in measured.items()}
        yield _gauges("measurement_good", "1 while it can be used", labels, good)
        yield _gauges(
            "setpoint", "What control asks for, in its quantity's unit", labels, setpoints
        )

    def _control(self) -> Iterator[Metric]:
        daemon, cycles, status = self.backend.daemon, self.backend.cycles, self.status
        about = status["site"], status["mode"], status["strategy"] or ""
        yield _gauges("info", "Always 1", ("site", "mode", "strategy"), {about: 1})
        states = {(each,): each == status["state"] for each in get_args(State)}
        yield _gauges("state", "1 for the present state", ("state",), states)
        freshness = health(daemon)
        yield _gauge("healthy", "1 while /healthz passes", freshness["healthy"])
        yield _gauge(
            "control_age_seconds", "Since the last healthy cycle", freshness["control_age_s"]
        )
        yield _gauge("plan_age_seconds", "Since the plan in force began", freshness["plan_age_s"])
        yield HistogramMetricFamily(
            "ems_cycle_duration_seconds",
            "Reading, deciding and writing",
            buckets=cycles.buckets(),
            sum_value=cycles.total_s,
        )
        yield CounterMetricFamily("ems_plans", "Plans made", daemon.planner.plans_made)
        yield CounterMetricFamily("ems_writes", "Confirmed writes", daemon.writes_confirmed)

    def _plan(self) -> Iterator[Metric]:
        if plan := self.status["plan"]:
            yield _gauge("plan_id", "The plan in force", self.status["plan_id"])
            yield _gauge(
                "plan_cost", "Over its horizon, in the site's currency", plan["total_cost"]
            )
            yield _gauge("plan_gap_ratio", "How far from the best it may be", plan["gap"])
            yield _gauge("plan_solve_seconds", "How long it took", plan["solve_seconds"])
            yield _gauge("plan_violations", "What gave way in it", len(plan["violations"]))

    def _alarms(self) -> Iterator[Metric]:
        alarms, labels = self.status["alarms"], ("kind", "subject", "severity")
        active = {tuple(each[label] for label in labels): 1 for each in alarms}
        yield _gauges("alarm_active", "1 for each active alarm", labels, active)
        counts = Counter(each["severity"] for each in alarms)
        yield _gauges("alarms", "Active", ("severity",), {(s,): counts[s] for s in _SEVERITIES})
        yield _gauge("alarms_unacknowledged", "Waiting", self.status["unacknowledged_alarms"])


def _gauge(name: str, meaning: str, value: float | None) -> Metric:
    return _gauges(name, meaning, (), {(): value})


def _gauges(name: str, meaning: str, labels: tuple[str, ...], values: Mapping[Any, Any]) -> Metric:
    family = GaugeMetricFamily(f"ems_{name}", meaning, labels=labels)
    for key, value in values.items():
        if value is not None:
            family.add_metric(key, float(value))
    return family
