import pytest

from ems.forecast.sources import feed
from tests.forecast.sources.bench import Bench
from tests.forecast.sources.stand_ins import TOKEN, Entsoe, OpenMeteo


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setattr(feed, "READ_TIMEOUT_S", 60)  # a busy computer is no silent source
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    (tmp_path / "drop").mkdir()
    return Bench(tmp_path)


@pytest.fixture
async def entsoe(bench):
    async with Entsoe(bench.now) as server:
        yield server


@pytest.fixture
async def open_meteo(bench):
    async with OpenMeteo(bench.now) as server:
        yield server
