import asyncio
import json
import stat

import httpx
import pytest
import pytest_asyncio
from pydantic import ValidationError
from starlette.responses import PlainTextResponse

from ems.errors import EmsError
from ems.operations.requests import ACTIONS
from ems.site.web import WebSettings
from ems.web import limits
from ems.web.security import SecurityMiddleware
from ems.web.tokens import Tokens, read_token
from tests.web.served import bearer, get, served

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def rig(tmp_path_factory):
    async with served(tmp_path_factory.mktemp("state")) as rig:
        rig.paths = (await rig.http.get("/openapi.json")).json()["paths"]
        yield rig


async def test_every_action_needs_the_operators_token_and_refusals_are_audited(rig):
    actions = [(m, path) for path, methods in rig.paths.items() for m in methods if m != "get"]
    assert {path for _, path in actions} == {f"/api/v1/{name}" for name in (*ACTIONS, "what-if")}
    almost = {"Authorization": rig.operator["Authorization"][:-1]}
    for method, path in actions:
        for headers, status in (({}, 401), (almost, 401), (rig.viewer, 403)):
            for body in (b"{}", b"not JSON"):
                response = await rig.http.request(method, path, content=body, headers=headers)
                assert response.status_code == status, path
                assert ("www-authenticate" in response.headers) == (status == 401)
    status = await get(rig, "status")
    assert (status["plan_id"], status["orders"]) == (1, [])
    entries = [each for each in (await get(rig, "audit"))["entries"] if "HTTP" in each["who"]]
    assert {each["outcome"] for each in entries} == {"refused"}
    assert "viewer over HTTP from 127.0.0.1" in {each["who"] for each in entries}


async def test_a_token_counts_only_in_its_header(rig):
    token = read_token(rig.state_dir, "operator")
    for options in ({"params": {"token": token}}, {"headers": {"Cookie": f"token={token}"}}):
        assert (await rig.http.post("/api/v1/replan", **options)).status_code == 401
    odd = {b"Authorization": "Bearer é".encode()}
    assert (await rig.http.post("/api/v1/replan", headers=odd)).status_code == 401
    for headers, role in (({}, None), (rig.viewer, "viewer"), (rig.operator, "operator")):
        assert (await rig.http.get("/api/v1/session", headers=headers)).json() == {"role": role}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "other.example"}, 421),
        ({"Host": "127.0.0.1.other.example:80"}, 421),
        ({"Host": "[broken"}, 421),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "document"}, 403),
    ],
)
async def test_another_web_page_can_neither_read_nor_act(rig, headers, status):
    for method, path in (("GET", "status"), ("POST", "replan"), ("OPTIONS", "replan")):
        response = await rig.http.request(method, f"/api/v1/{path}", headers=headers | rig.operator)
        assert response.status_code == status
        assert not any(name.startswith("access-control") for name in response.headers)


async def test_another_page_may_link_to_the_console_but_not_frame_it(rig):
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document", "Host": "localhost:9"}
    page = await rig.http.get("/", headers=link)
    policy = page.headers["content-security-policy"]
    assert page.status_code == 200
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
    assert (await rig.http.get("/", headers=link | {"Sec-Fetch-Dest": "iframe"})).status_code == 403
    assert (await rig.http.get("/static/%2e%2e/tokens.py")).status_code == 404


async def test_off_loopback_reading_needs_a_token_too(rig):
    settings = WebSettings(host="0.0.0.0", allow_unencrypted=True, host_names=["EMS.example"])
    middleware = SecurityMiddleware(
        PlainTextResponse("in"), settings, Tokens(rig.state_dir), lambda *_: None
    )
    transport = httpx.ASGITransport(middleware)  # in this process: nothing listens off loopback
    async with httpx.AsyncClient(transport=transport, base_url="http://ems.example") as http:
        for path in ("/openapi.json", *(p for p, methods in rig.paths.items() if "get" in methods)):
            assert (await http.get(path)).status_code == 401, path
            assert (await http.get(path, headers=rig.viewer)).status_code == 200
        for path in ("/", "/static/js/main.js"):
            assert (await http.get(path)).status_code == 200
    assert not WebSettings(host="0.0.0.0", allow_unencrypted=True).is_local


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"host": "0.0.0.0"}, "give a certificate and key_file for TLS, or set allow_unencrypted"),
        ({"host": "::"}, "other computers can reach"),
        ({"host": "127.0.0.1:80"}, "without a port"),
        ({"certificate": "a.pem"}, "needs a key_file"),
        ({"host_names": ["https://ems.example"]}, "without scheme or port"),
    ],
)
async def test_unsafe_or_mistaken_settings_are_refused(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        WebSettings(**settings)


async def test_a_large_request_is_refused_with_or_without_a_stated_length(rig):
    body = json.dumps({"note": "x" * limits.MAX_BODY_BYTES}).encode()

    async def chunks():
        yield body

    for content in (body, chunks()):
        response = await rig.http.post("/api/v1/replan", content=content, headers=rig.operator)
        assert response.status_code == 413


async def test_queries_beyond_the_limit_are_refused(rig, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WAITING_QUERIES", 0)
    response = await rig.http.get("/api/v1/history")
    assert (response.status_code, response.headers["retry-after"]) == (429, "2")


async def test_silent_connections_and_those_beyond_the_limit_are_dropped(rig, monkeypatch):
    async def is_dropped(sent):
        reader, writer = await asyncio.open_connection("127.0.0.1", rig.http.base_url.port)
        writer.write(sent)
        try:
            return await asyncio.wait_for(reader.read(), 60) == b""
        except ConnectionResetError:
            return True
        finally:
            writer.close()

    with monkeypatch.context() as patch:
        patch.setattr(limits, "IDLE_TIMEOUT_S", 0.05)
        assert await is_dropped(b"")
        assert await is_dropped(b"GET /healthz HTTP/1.1\r\nHo")
    with monkeypatch.context() as patch:
        patch.setattr(limits, "MAX_CONNECTIONS", 0)
        assert await is_dropped(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
    assert (await rig.http.get("/healthz")).status_code == 200


async def test_tokens_are_private_lasting_and_never_quoted(tmp_path):
    Tokens(tmp_path)
    first = bearer(tmp_path, "operator")
    file = tmp_path / "operator.token"
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    file.chmod(0o644)
    file.write_bytes(b"\xef\xbb\xbf" + file.read_bytes().replace(b"\n", b"\r\n"))
    assert Tokens(tmp_path).role_of(first["Authorization"].split()[1]) == "operator"
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    for weak in ("", "hunter2"):
        file.write_text(weak)
        with pytest.raises(EmsError, match="delete it") as caught:
            Tokens(tmp_path)
        assert "hunter2" not in str(caught.value)
    file.write_text(read_token(tmp_path, "viewer"))
    with pytest.raises(EmsError, match="the same"):
        Tokens(tmp_path)
