"""The folders and files that only `make test-slow` runs. Single tests are marked `slow`."""

from tests.needs import ROOT

SLOW = [
    ROOT / "tests" / name
    for name in (
        "end_to_end",
        "data/test_real_files.py",
        "field/test_check.py",
        "planning/test_against_exhaustive_search.py",
        "scada/test_lifetime.py",
        "simulators/test_command.py",
        "studies/backtest/test_command.py",
        "web/test_console.py",
    )
]
