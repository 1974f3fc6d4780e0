"""The promises that show only when the program runs, seen from outside as a user sees them.

Each function takes a release's site files and an empty folder.
"""

import asyncio
import csv
import json
import os
import shutil
import socket
import sqlite3
import subprocess
from collections import defaultdict
from contextlib import ExitStack, closing, contextmanager
from urllib.parse import urlsplit

import httpx
import tomlkit
from asyncua import Client, ua
from prometheus_client.parser import text_string_to_metric_families

import ems
from tests.commands import EMS, run_ems
from tests.compatibility.promises import UNSEEN
from tests.processes import wait_for

_JSON_TYPES = {dict: "object", list: "array", str: "string", bool: "boolean", type(None): UNSEEN}
_BY_TIME_OF_DAY = ("costs", "violations", "setpoints")


class _Answers:
    """Runs commands in a folder, and gathers their exit statuses and keys."""

    def __init__(self, folder, *, opaque=()):
        self.found = defaultdict(set)
        self._folder, self._opaque = folder, opaque
        self.environment = os.environ | {
            "EMS_STATE_DIR": str(folder / "state"),
            "XDG_CACHE_HOME": str(folder / "cache"),
        }

    def run(self, line):
        result = run_ems(*line.split(), cwd=self._folder, env=self.environment)
        self.found[f"ems {line}"].add(f"exit status {result.returncode}")
        return result.stdout

    def json(self, line):
        answer = json.loads(self.run(f"{line} --json"))
        self.add_keys(f"ems {line} --json ", answer)
        return answer

    def csv(self, line, file=None):
        printed = self.run(line)
        text = (self._folder / file).read_text() if file else printed
        for column in next(csv.reader(text.splitlines())):
            self.found[f"ems {line} column {column}"] = set()

    def add_keys(self, name, value):
        if isinstance(value, list):
            for each in value:
                self.add_keys(f"{name}[]", each)
        elif isinstance(value, dict):
            for key, inner in value.items():
                self.found[f"{name}.{key}"].add(_JSON_TYPES.get(type(inner), "number"))
                if key not in self._opaque:
                    self.add_keys(f"{name}.{key}", inner)


def plan(site_folder):
    result = ems.plan(ems.load_site(site_folder))
    assert result.status in ("optimal", "feasible"), result.message
    answers = _Answers(site_folder)
    answers.add_keys("plan", result.summary())
    return answers.found | {f"column {column}": set() for column in result.schedule}


def studies(sites, folder):
    """The commands that need no daemon."""
    shutil.copytree(sites / "bari", folder / "site")
    shutil.copytree(sites / "residential-hub", folder / "hub")
    rows = (folder / "site/sample-day.csv").read_text().splitlines(keepends=True)
    (folder / "hour.csv").write_text("".join(rows[:5]))
    answers = _Answers(folder)
    answers.json("plan --site site")
    answers.json("plan --site site --island 00:00-24:00")
    answers.json("plan --site site --island 00:00-24:00 --strict")
    answers.json("plan --site absent")
    answers.csv("plan --site site --out plan.csv", "plan.csv")
    answers.json("compare --site site")
    answers.json("tradeoff --site hub --between cost,primary-energy --points 2")
    answers.json("backtest --site site --data hour.csv --jobs 1")
    answers.csv("series hour.csv --column pv")
    answers.json("demo --site site --speed max --start 2026-06-10 --duration 15min")
    answers.json("replay --state-dir absent")
    answers.json("certificate ems.der")
    answers.json("status")
    answers.run("plan --no-such-flag")
    for site in sorted(each.name for each in sites.iterdir()):
        answers.run(f"init new-{site} --from {site}")
    return answers.found


def daemon(sites, folder):
    """`ems run` against `ems sim`: the operator's commands, metrics, nodes and tables."""
    site = shutil.copytree(sites / "bari", folder / "site") / "site.toml"
    ports, endpoint = _move_to_free_ports(site)
    answers = _Answers(folder, opaque=_BY_TIME_OF_DAY)
    with _started(folder, "sim", answers.environment):
        wait_for(lambda: all(map(_is_listening, ports)))
        answers.json("check --site site")
        with _started(folder, "run", answers.environment):
            wait_for(lambda: "new plan" in (folder / "run.log").read_text())
            url = _operate(answers, site)
            wait_for(lambda: _is_listening(urlsplit(endpoint).port))
            found = _metrics(url) | wait_for(lambda: asyncio.run(_nodes(endpoint)))
            answers.add_keys("GET /healthz ", httpx.get(f"{url}/healthz", trust_env=False).json())
    answers.json("replay 1")
    return answers.found | found | _tables(folder / "state/ems.db")


def _operate(answers, site):
    """Leaves an alarm active and a plan in force, so that every metric and node is there."""
    for line in (
        "reload",
        "strategy c2",
        "maintenance chp2 --from 23:59 --for 1h",
        "island --from 23:59 --for 15min",
        "cancel 2",
        "cancel 3",
        "pause --for 1h",
        "resume",
        "override ess -5 --for 1h",
        "override absent 5 --for 1h",
        "strategy none",
        "replan",
        "console",
    ):
        answers.json(line)
    site.write_text("not a site file")
    for line in ("reload --note invalid", "alarms", "acknowledge --all", "audit"):
        answers.json(line)
    for line in ("history ess", "history --of plans", "history --of writes"):
        answers.json(line)
        answers.csv(f"{line} --csv")
    answers.csv("alarms --csv")
    answers.csv("audit --csv")
    return answers.json("status")["url"].rstrip("/")


def _metrics(url):
    text = httpx.get(f"{url}/metrics", trust_env=False, timeout=60).text
    return {
        f"metric {sample.name}": {family.type, *(f"label {label}" for label in sample.labels)}
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name.startswith("ems_")
    }


async def _nodes(endpoint):
    """Empty until the server has the plan's columns."""
    found = {}

    async def browse(node, path):
        for child in await node.get_children():
            if child.nodeid.NamespaceIndex == 0:
                continue
            here = f"{path}/{(await child.read_browse_name()).Name}"
            node_class = await child.read_node_class()
            facts = {node_class.name, here, namespaces[child.nodeid.NamespaceIndex]}
            if node_class == ua.NodeClass.Variable:
                is_array = await child.read_value_rank() > 0
                facts.add((await child.read_data_type_as_variant_type()).name + "[]" * is_array)
            found[f"node {child.nodeid.Identifier}"] = facts
            await browse(child, here)

    client = Client(endpoint, timeout=60)
    client.session_timeout = 60_000
    async with client:
        namespaces = await client.get_namespace_array()
        await browse(client.nodes.objects, "Objects")
    return found if "node Plan.Now.total.cost" in found else {}


def _tables(path):
    """Those that the manual offers to any SQLite client."""
    tables = ("plans", "measurements", "means", "writes", "alarms", "audit", "device_states")
    sql = "SELECT name FROM pragma_table_info(?)"
    with closing(sqlite3.connect(path)) as database:
        return {f"table {t}": {name for (name,) in database.execute(sql, [t])} for t in tables}


def _move_to_free_ports(site):
    document = tomlkit.parse(site.read_text()).unwrap()
    with ExitStack() as held:
        *ports, opcua_port, web_port = (
            held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for _ in range(len(document["connections"]) + 2)
        )
    for connection, port in zip(document["connections"].values(), ports, strict=True):
        parts = urlsplit(connection["endpoint"])._replace(netloc=f"127.0.0.1:{port}")
        connection.update(endpoint=parts.geturl(), timeout="20s")
    endpoint = f"opc.tcp://127.0.0.1:{opcua_port}"
    document |= {"opcua_server": {"endpoint": endpoint}, "web": {"port": web_port}}
    site.write_text(tomlkit.dumps(document))
    return ports, endpoint


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def _started(folder, command, environment):
    arguments = [*EMS, command, "--site", "site"]
    with (
        (folder / f"{command}.log").open("w") as log,
        subprocess.Popen(arguments, cwd=folder, env=environment, stdout=log, stderr=log) as process,
    ):
        try:
            yield
        finally:
            process.terminate()


TOPICS = (studies, daemon)
