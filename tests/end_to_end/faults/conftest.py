import pytest

from tests.end_to_end.faults.bench import well_running


@pytest.fixture
async def bench(tmp_path):
    async with well_running(tmp_path, cycle="2s", heartbeat_every="4s") as running:
        yield running


@pytest.fixture
async def default_bench(tmp_path):
    """With a site's default cycle and heartbeat."""
    async with well_running(tmp_path) as running:
        yield running


@pytest.fixture
async def slow_bench(tmp_path):
    """Longer cycles, for what takes minutes."""
    async with well_running(tmp_path, cycle="30s", heartbeat_every="30s") as running:
        yield running
