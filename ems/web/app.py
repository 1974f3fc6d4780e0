"""The FastAPI application: the routes, the console's files and the error handlers."""

from __future__ import annotations

from importlib.metadata import version
from pathlib import Path

from fastapi import Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from starlette.exceptions import HTTPException
from starlette.responses import FileResponse, Response
from starlette.staticfiles import StaticFiles

from ems.errors import EmsError, InputError
from ems.web import action_routes, monitoring_routes, read_routes
from ems.web.backend import API, Backend
from ems.web.schemas.common import errors
from ems.web.security import error_response, who

_STATIC = Path(__file__).with_name("static")
_DESCRIPTION = """\
Read and command one site's daemon. Times are ISO 8601 with the site's offset. Later releases add
keys and routes under /api/v1, and remove none."""
# This only documents the tokens. `SecurityMiddleware` checks them before routing.
_BEARER = HTTPBearer(
    scheme_name="token",
    description="Every POST needs the operator's. On loopback, a GET needs none.",
    auto_error=False,
)


def create_app(backend: Backend) -> FastAPI:
    app = FastAPI(
        title="microgrid-ems",
        version=version("microgrid-ems"),
        description=_DESCRIPTION,
        docs_url=None,  # both pages load their scripts from other hosts
        redoc_url=None,
        redirect_slashes=False,
        dependencies=[Depends(_BEARER)],
        responses=errors(401, 403, 421),
        generate_unique_id_function=lambda route: route.name,
    )
    app.include_router(read_routes.router(backend), prefix=API, tags=["reading"])
    app.include_router(action_routes.router(backend), prefix=API, tags=["actions"])
    app.include_router(monitoring_routes.router(backend), tags=["monitoring"])
    app.mount("/static", StaticFiles(directory=_STATIC))

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def console() -> Response:
        return FileResponse(_STATIC / "index.html")

    @app.exception_handler(HTTPException)
    async def refused(_: Request, error: HTTPException) -> Response:
        return error_response(error)

    @app.exception_handler(EmsError)
    async def failed(_: Request, error: EmsError) -> Response:
        return error_response(
            HTTPException(422 if isinstance(error, InputError) else 409, str(error))
        )

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> Response:
        cause = _explain(error)
        backend.refuse(request.scope["path"], who(request.scope), cause)
        return error_response(HTTPException(422, cause))

    return app


def _explain(error: RequestValidationError) -> str:
    plain = {"missing": "is missing", "extra_forbidden": "is not an argument of this operation"}
    lines = []
    for detail in error.errors():
        if detail["type"] == "json_invalid":
            return f"the body is not JSON: {detail['ctx']['error']}"
        place = ".".join(str(part)[:60] for part in detail["loc"][1:] or detail["loc"])
        cause = plain.get(detail["type"]) or detail.get("ctx", {}).get("error") or detail["msg"]
        lines.append(f"{place}: {str(cause).replace('Input should', 'must')}")
    return str(InputError(*lines))
