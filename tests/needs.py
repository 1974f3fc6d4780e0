"""Things a test can do without: it then skips with a reason, except in CI."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def need_tool(name):
    """The path of a program that .ci/run installs."""
    if path := shutil.which(name):
        return path
    if os.environ.get("EMS_TEST_TOOLS") == "required":
        pytest.fail(f"{name} is not installed")
    pytest.skip(f"{name} is not installed")


def need_data(relative_path):
    """A file of the optional folder of other people's data, which is never part of the project."""
    path = Path(os.environ.get("EMS_TEST_DATA", ROOT.parent / "shared"), relative_path)
    if not path.exists():
        pytest.skip(f"the optional data folder has no {relative_path}")
    return path
