"""Records a release's promises and site files: python -m tests.compatibility.record COMMIT

They go to releases/VERSION, which is never changed afterwards. Record at the time of the release:
declared.py imports a few internal modules, and follows them when they move.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from tests.compatibility.promises import RELEASES, write


def record(tree, into):
    # Imported late, so that `ems` is the release's, here and in the commands that are run.
    sys.path.insert(0, str(tree))
    os.environ["PYTHONPATH"] = str(tree)
    from tests.compatibility import declared, observed

    assert Path(declared.ems.__file__).is_relative_to(tree)
    sites = into / "sites"
    (into / "plans").mkdir(parents=True)
    for site in tree.glob("config/*/site.toml"):
        copy = shutil.copytree(site.parent, sites / site.parent.name)
        write(into / f"plans/{copy.name}.txt", observed.plan(copy))
    for topic in declared.TOPICS:
        write(into / f"{topic.__name__}.txt", topic())
    for topic in observed.TOPICS:
        with tempfile.TemporaryDirectory() as folder:
            write(into / f"{topic.__name__}.txt", topic(sites, Path(folder)))


def main(commit):
    with tempfile.TemporaryDirectory() as folder:
        tree, recorded = Path(folder, "tree"), Path(folder, "recorded")
        tree.mkdir()
        archive = subprocess.check_output(["git", "archive", commit])
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
        version = tomllib.loads((tree / "pyproject.toml").read_text())["project"]["version"]
        if (RELEASES / version).exists():
            sys.exit(f"{version} is recorded already")
        record(tree, recorded)
        shutil.copytree(recorded, RELEASES / version)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
