"""A daemon with scripted devices and plans, behind its real HTTP server."""

from contextlib import asynccontextmanager

import httpx
import pytest

from ems.web.serving import serving_http
from ems.web.tokens import read_token
from tests.daemon.rig import Rig, bari


@asynccontextmanager
async def served(state_dir, *, web=None, verify=False, options=None, **tables):
    """The rig, with `http` (no token), and `viewer` and `operator` (headers)."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        rig = Rig(state_dir, monkeypatch)
        site = bari(web={"port": 0} if web is None else web, **tables)
        async with rig.running(site, **options or {}), serving_http(rig.daemon):
            rig.viewer, rig.operator = (bearer(state_dir, role) for role in ("viewer", "operator"))
            client = httpx.AsyncClient(
                base_url=rig.daemon.url or "", verify=verify, timeout=60, trust_env=False
            )
            async with client as rig.http:
                yield rig


def bearer(state_dir, role):
    return {"Authorization": f"Bearer {read_token(state_dir, role)}"}


async def get(rig, path, **query):
    response = await rig.http.get(f"/api/v1/{path}", params=query)
    assert response.status_code == 200, response.text
    return response.json()


async def post(rig, path, status=200, **body):
    response = await rig.http.post(f"/api/v1/{path}", json=body or None, headers=rig.operator)
    assert response.status_code == status, response.text
    return response.json()
