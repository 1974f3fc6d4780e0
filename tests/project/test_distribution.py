import json
import os
import subprocess
import sys
import zipfile

from tests.needs import ROOT


def test_the_wheel_plans_and_carries_its_sites_and_units_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    unpacked = tmp_path / "site-packages"
    zipfile.ZipFile(next(tmp_path.glob("microgrid_ems-*.whl"))).extractall(unpacked)
    assert (unpacked / "ems/_systemd/microgrid-ems.service").exists()
    assets = [each for each in (ROOT / "ems/web/static").rglob("*") if each.is_file()]
    assert [each for each in assets if not (unpacked / each.relative_to(ROOT)).exists()] == []
    assert "MIT" in (unpacked / "ems/web/static/vendor/uPlot.LICENSE.txt").read_text()

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(unpacked)}
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    where = "import ems, simulators; print(ems.load_site('bari').point_list, simulators.__file__)"
    assert all(path.startswith(str(unpacked)) for path in python("-c", where).split())
    python("-m", "ems", "init", "lab")
    assert json.loads(python("-m", "ems", "plan", "--site", "lab", "--json"))["status"] == "optimal"
