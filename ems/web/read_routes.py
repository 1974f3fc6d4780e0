"""The GET routes."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response

from ems.history.csv_export import to_csv
from ems.operations.requests import QUERIES
from ems.web.backend import Backend, encode
from ems.web.schemas import plans, records, state
from ems.web.schemas.common import errors

VIEWS: dict[str, tuple[Any, str]] = {
    "status": (
        state.Status,
        "The state, plan, devices, orders and alarms, as `ems status` has them",
    ),
    "site": (state.Site, "The buses, devices and strategies"),
    "flows": (state.Flows, "The power that each device gives each bus now"),
    "plan": (plans.Plan, "The plan in force, with its schedule"),
    "balances": (plans.Balances, "Today and the rest of the plan: planned and measured"),
    "today": (plans.Today, "Today's cost so far, and the saving against the heat-led rule"),
}
RECORDS: dict[str, tuple[str, Any, str]] = {
    "history": (
        "history",
        records.Measurements | records.Plans | records.Writes,
        "Stored measurements, plans or writes",
    ),
    "alarms": ("alarm_log", records.AlarmLog, "Alarms that are active or not acknowledged"),
    "audit": ("audit", records.AuditLog, "Who did what"),
}


class CsvResponse(Response):
    media_type = "text/csv"


def json_response(body: bytes, status: int = 200) -> Response:
    return Response(body, status, media_type="application/json")


def router(backend: Backend) -> APIRouter:
    routes = APIRouter()
    for name in VIEWS:
        _add_view(routes, backend, name)
    for name in RECORDS:
        _add_records(routes, backend, name)

    @routes.get("/plan.csv", response_class=CsvResponse, responses=errors(404))
    async def plan_csv() -> Response:
        """The schedule in force, as `ems plan --out` writes it."""
        schedule = backend.active_plan().plan.schedule
        table = schedule.set_axis(schedule.index.map(lambda moment: moment.isoformat()))
        return _download("plan", await run_in_threadpool(table.to_csv, index_label="time"))

    @routes.get("/session")
    async def session(request: Request) -> state.Session:
        """The role of the token that was sent."""
        return state.Session(role=request.state.role)

    return routes


def _add_view(routes: APIRouter, backend: Backend, name: str) -> None:
    model, summary = VIEWS[name]
    failures = {"plan": errors(404), "balances": errors(409), "today": errors(409)}.get(name)

    @routes.get(f"/{name}", name=name, summary=summary, response_model=model, responses=failures)
    async def view() -> Response:
        return json_response(await getattr(backend, name)())


def _add_records(routes: APIRouter, backend: Backend, name: str) -> None:
    operation, model, summary = RECORDS[name]
    arguments: Any = Annotated[QUERIES[operation], Query()]
    shared: dict[str, Any] = {"responses": errors(409, 422, 429)}

    @routes.get(f"/{name}", name=name, summary=summary, response_model=model, **shared)
    async def as_json(request: arguments) -> Response:
        return json_response(encode(await backend.query(operation, request)))

    shared |= {"name": f"{name}_csv", "summary": f"{summary}, as CSV"}

    @routes.get(f"/{name}.csv", response_class=CsvResponse, **shared)
    async def as_csv(request: arguments) -> Response:
        result = await backend.query(operation, request)
        return _download(name, await run_in_threadpool(to_csv, result))


def _download(name: str, text: str) -> Response:
    return CsvResponse(text, headers={"Content-Disposition": f'attachment; filename="{name}.csv"'})
