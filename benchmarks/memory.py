"""The memory of this process, as a daemon, and of its solver."""

from contextlib import suppress
from pathlib import Path

from ems.daemon import solver_worker


def solver_pids() -> list[int]:
    """Among this process's own children."""
    pids = []
    for children in Path("/proc/self/task").glob("*/children"):
        with suppress(OSError):  # a thread or a child has just ended
            for pid in children.read_text().split():
                if solver_worker.__name__ in Path(f"/proc/{pid}/cmdline").read_text():
                    pids.append(int(pid))
    return pids


def megabytes(field: str = "VmRSS") -> tuple[float, float]:
    """Of the daemon and of the solver. `VmHWM` gives their peaks."""

    def of(pid: int | str) -> float:
        with suppress(OSError, IndexError):
            status = Path(f"/proc/{pid}/status").read_text()
            return int(status.split(f"{field}:")[1].split()[0]) * 1024 / 1e6
        return 0.0

    return of("self"), sum(map(of, solver_pids()))
