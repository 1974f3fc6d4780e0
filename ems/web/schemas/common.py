"""Types and error responses shared by all routes."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, WithJsonSchema

Time = Annotated[str, WithJsonSchema({"type": "string", "format": "date-time"})]
Column = list[float | None]

_MEANINGS = {
    401: "The token is missing or wrong",
    403: "The viewer's token cannot act, or the request comes from another web page",
    404: "There is no plan yet",
    409: "It could not be done",
    413: "The request is too large",
    421: "The Host header is not one of this server's names",
    422: "Bad input",
    429: "Busy: try again after Retry-After seconds",
}


class ResponseModel(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Error(ResponseModel):
    error: str
    """The cause, in words."""


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    # With a `model`, FastAPI would give the error the media type of the route's own response.
    content = {"application/json": {"schema": Error.model_json_schema()}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}
