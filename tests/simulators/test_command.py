"""`ems sim`."""

import re
import shutil
import signal
import socket
import subprocess
from contextlib import ExitStack

import pytest
from pymodbus.client import ModbusTcpClient

from ems.cli.sim import sim
from ems.errors import EmsError, InputError
from ems.site.loading import find_site
from tests.commands import EMS

SITE = """format = 1
name = "shed"
timezone = "UTC"
point_list = "points.csv"
buses.ac.carrier = "electricity"
devices.lamp = {{ kind = "load", bus = "ac", power_kw = 9 }}
devices.grid = {{ kind = "grid", bus = "ac", max_import_kw = 20, max_export_kw = 0, buy_price = 1 }}
connections.meter.endpoint = "{endpoint}"
"""
POINTS = "name,access,connection,table,address,type\ngrid.power_kw,read,meter,input,0,int16\n"


def shed(directory, endpoint):
    (directory / "site.toml").write_text(SITE.format(endpoint=endpoint))
    (directory / "points.csv").write_text(POINTS)
    return directory


def bari_on_free_ports(directory):
    path = shutil.copytree(find_site("bari").parent, directory / "bari") / "site.toml"
    with ExitStack() as probes:

        def free_port(_):
            probe = probes.enter_context(socket.create_server(("127.0.0.1", 0)))
            return f"127.0.0.1:{probe.getsockname()[1]}"

        path.write_text(re.sub(r"127\.0\.0\.1:\d+", free_port, path.read_text()))
    return path


@pytest.mark.parametrize(
    ("make_site", "stop"),
    [
        (bari_on_free_ports, signal.SIGINT),
        (lambda directory: shed(directory, "modbus://127.0.0.1:0"), signal.SIGTERM),
    ],
)
def test_it_says_where_it_listens_and_stops_with_its_meters(tmp_path, make_site, stop):
    command = [*EMS, "sim", "--site", make_site(tmp_path), "--perfect-forecast"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            banner = ""
            while "Ready" not in banner:
                line = process.stdout.readline()
                assert line, process.stderr.read()
                banner += line
            port = int(re.search(r"meter +modbus://127\.0\.0\.1:(\d+) +grid", banner)[1])
            with ModbusTcpClient("127.0.0.1", port=port, timeout=30) as client:
                assert client.read_input_registers(0).registers
                process.send_signal(stop)
                output, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, errors) == (0, "")
    assert re.search(r"imported +\d+\.\d\d kWh", output)
    assert re.search(r"over import limit +0\.00 s", output)


def test_it_refuses_to_listen_beyond_loopback(tmp_path):
    cause = "line 8, connections.meter.endpoint: the simulators listen on loopback"
    with pytest.raises(InputError, match=cause):
        sim(str(shed(tmp_path, "modbus://0.0.0.0:0")))


def test_it_reports_a_busy_port(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = f"modbus://127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(EmsError, match=f"listen on {endpoint}: the port is in use") as raised:
            sim(str(shed(tmp_path, endpoint)))
    assert not isinstance(raised.value, InputError)  # so the exit status is 1
