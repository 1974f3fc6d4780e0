import pytest

from tests.faults.bench import well_running


@pytest.fixture
async def bench(tmp_path):
    async with well_running(tmp_path) as running:
        yield running


@pytest.fixture
async def slow_bench(tmp_path):
    """Longer cycles, for what takes minutes."""
    async with well_running(tmp_path, cycle="10s", heartbeat_every="10s") as running:
        yield running
