"""Middleware that checks every request's host, origin, token and size before routing."""

from __future__ import annotations

import asyncio
import socket
from collections.abc import Callable
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ems.site.web import WebSettings, is_loopback
from ems.web import limits
from ems.web.tokens import Tokens

_READ_METHODS = ("GET", "HEAD")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
}


def error_response(error: HTTPException) -> JSONResponse:
    return JSONResponse({"error": error.detail}, error.status_code, error.headers)


def who(scope: Scope) -> str:
    """The client's role and address, for the audit log."""
    address = scope["client"][0] if scope.get("client") else "an unknown address"
    return f"{scope.get('state', {}).get('role') or 'anonymous'} over HTTP from {address}"


class SecurityMiddleware:
    def __init__(
        self,
        app: ASGIApp,
        settings: WebSettings,
        tokens: Tokens,
        audit_refusal: Callable[[str, str, str], None],
    ) -> None:
        self._app, self._settings, self._tokens = app, settings, tokens
        self._audit_refusal = audit_refusal
        self._names = set(settings.host_names)
        if not is_loopback(settings.host):
            self._names.add(socket.gethostname().lower())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # These files hold nothing of the site, and are needed to sign in.
        is_public = scope["path"] == "/" or scope["path"].startswith("/static/")

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                caching = {"Cache-Control": "no-cache" if is_public else "no-store"}
                MutableHeaders(scope=message).update(_HEADERS | caching)
            await send(message)

        headers = Headers(scope=scope)
        try:
            self._check_host(scope, headers)
            _check_origin(scope, headers)
            self._authorise(scope, headers, is_public=is_public)
            if scope["method"] not in _READ_METHODS:
                # A body is JSON whatever it is called: `curl -d` calls it a form.
                MutableHeaders(scope=scope)["content-type"] = "application/json"
                receive = _replay(await _read_body(receive), receive)
        except HTTPException as error:
            if scope["method"] == "POST":
                self._audit_refusal(scope["path"], who(scope), error.detail.partition(":")[0])
            await error_response(error)(scope, receive, send_with_headers)
        else:
            await self._app(scope, receive, send_with_headers)

    def _check_host(self, scope: Scope, headers: Headers) -> None:
        """Refuse unknown host names, against DNS rebinding."""
        try:
            name = urlsplit(f"//{headers.get('host', '')}").hostname or ""
        except ValueError:
            name = ""
        own_address = scope["server"][0].removeprefix("::ffff:")
        if not (is_loopback(name) or name == own_address or name in self._names):
            raise HTTPException(421, "this host name is not among the site file's web.host_names")

    def _authorise(self, scope: Scope, headers: Headers, *, is_public: bool) -> None:
        scheme, _, token = headers.get("authorization", "").partition(" ")
        role = self._tokens.role_of(token.strip()) if scheme.lower() == "bearer" else None
        scope.setdefault("state", {})["role"] = role
        is_reading = scope["method"] in _READ_METHODS
        if role is None and not (is_reading and (is_public or self._settings.is_local)):
            cause = "the token is wrong" if token else "this needs a token"
            hint = "send 'Authorization: Bearer TOKEN'; `ems console --json` gives it"
            raise HTTPException(401, f"{cause}: {hint}", {"WWW-Authenticate": "Bearer"})
        if role != "operator" and not is_reading:
            raise HTTPException(403, "this needs the operator's token, not the viewer's")


def _check_origin(scope: Scope, headers: Headers) -> None:
    """Refuse cross-origin requests, except for following a link to the console."""
    is_link = scope["path"] == "/" and headers.get("sec-fetch-dest") == "document"
    is_foreign = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
    if origin := headers.get("origin"):
        is_foreign |= origin.partition("://")[2].lower() != headers["host"].lower()
    if is_foreign and not (is_link and scope["method"] in _READ_METHODS):
        raise HTTPException(403, "requests from other web pages are refused")


async def _read_body(receive: Receive) -> bytes:
    body, has_more = b"", True
    try:
        async with asyncio.timeout(limits.IDLE_TIMEOUT_S):
            while has_more and len(body) <= limits.MAX_BODY_BYTES:
                message = await receive()
                if message["type"] != "http.request":
                    raise HTTPException(400, "the request was cut off")
                body, has_more = body + message["body"], message["more_body"]
    except TimeoutError:
        raise HTTPException(408, "the request came too slowly", {"Connection": "close"}) from None
    if len(body) > limits.MAX_BODY_BYTES:
        cause = f"a request may have {limits.MAX_BODY_BYTES} bytes at most"
        raise HTTPException(413, cause, {"Connection": "close"})
    return body


def _replay(body: bytes, receive: Receive) -> Receive:
    waiting: list[Message] = [{"type": "http.request", "body": body, "more_body": False}]

    async def replay() -> Message:
        return waiting.pop() if waiting else await receive()

    return replay
