"""The operator's commands as they are typed, through the real socket and database."""

import asyncio
import csv
import io
import json
import os
import pwd
import sys
from types import SimpleNamespace
from unittest.mock import patch

import pytest

from ems.alarms.registry import Alarm, Alarms
from ems.cli import main
from ems.cli.status_text import describe_status
from tests.daemon.rig import CHP, ESS

pytestmark = pytest.mark.usefixtures("logs")

ME = pwd.getpwuid(os.getuid()).pw_name


@pytest.fixture
def ems(rig, monkeypatch, capsys):
    """Runs a command against the rig's state directory, in this process."""

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["ems", *arguments, "--state-dir", str(rig.state_dir)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        parsed = json.loads(out) if "--json" in arguments else None
        return SimpleNamespace(status=ended.value.code, out=out, err=err, json=parsed)

    return lambda line, *more: asyncio.to_thread(run, [*line.split(), *more])


async def test_an_operators_shift(rig, ems):
    async with rig.running():
        rig.daemon.url = "http://127.0.0.1:8000"
        charging = await ems("override ess -20.5 --for 2h --note", "=lab test")
        assert (charging.status, rig.field.values[ESS]) == (0, -20.5)
        assert "ess is held charging 20.5 kW until Wed 2026-06-10 12:00 CEST" in charging.out
        assert (await ems("override chp1 OFF --for 1h --json")).json["order"]["kw"] == 0
        assert rig.field.values[CHP] == 0
        assert "Order 2 is cancelled" in (await ems("override chp1 --clear")).out
        await ems("maintenance b2 --to 2026-06-12 --from", "2026-06-11 08:00")
        await ems("island --from 14:00 --for 1h")
        await ems("cancel 4")
        await ems("pause --for 30min")
        assert "warning: Control is paused" in (await ems("strategy c2")).err
        status = (await ems("status")).out
        for words in (
            "paused (no setpoints are written until `ems resume`)",
            "Console: http://127.0.0.1:8000",
            "Strategy: c2",
            f"12:00 CEST ({ME}: =lab test)",
            "Order 3: b2 is out of service from Thu 2026-06-11 08:00 CEST until Fri 2026-06-12",
        ):
            assert words in status
        assert "island" not in status
        assert (await ems("resume --json")).json["state"] == "ok"
        assert (await ems("reload")).out == "Site bari is reloaded.\n"
    entries = list(csv.DictReader(io.StringIO((await ems("audit --csv")).out)))
    actions = "start override override cancel maintenance island cancel pause strategy resume"
    assert [each["action"] for each in entries] == [*actions.split(), "reload", "stop"]
    assert ({each["who"] for each in entries}, entries[1]["note"]) == ({ME}, "'=lab test")
    assert "Note: =lab test" in (await ems("audit")).out


async def test_alarms_and_history_with_and_without_the_daemon(rig, ems):
    async with rig.running():
        for subject in ("http", "opcua"):
            rig.daemon.alarms.set("server", subject, f"{subject} is \x1b[2Joff")
            rig.daemon.alarms.clear("server", subject)
        await rig.advance("20min")
        assert "2 came and went unacknowledged" in (await ems("status")).out
        assert (await ems("acknowledge 1")).out == "Acknowledged: 1.\n"
        asked = "alarms", "alarms --all --json", "history", "history --of plans"
        running = [(await ems(line)).out for line in asked]
    assert [(await ems(line)).out for line in asked] == running
    alarms, _, history, plans = running
    assert alarms == (
        "Alarm 2: warning, 2026-06-10 10:00 to 2026-06-10 10:00, not acknowledged\n"
        "  opcua is  [2Joff\n"
    )
    assert history.startswith("Means over 1min from 2026-06-10 10:00 to 2026-06-10 10:20 (Europe")
    assert (len(history.splitlines()), "soc_percent" in history) == (24, True)
    assert "2026-06-10 10:00:00  1     feasible  56.00 EUR" in plans
    assert (await ems("history ess.soc_percent --step 15min --csv")).out == (
        "time,ess.soc_percent\n2026-06-10T10:00:00+02:00,50.0\n2026-06-10T10:15:00+02:00,50.0\n"
    )
    writes = await ems("history chp1 --of writes --limit 1")
    assert ("0.00" in writes.out, "older entries" in writes.err) == (True, True)
    assert (await ems("history --from 2026-01-01 --for 1d")).out.startswith("No measurements")


async def test_mistakes_name_the_flag_and_a_missing_daemon_is_told(rig, ems):
    for line in ("pause", "history", "alarms", "audit"):
        absent = await ems(f"{line} --json")
        assert (absent.status, "--state-dir" in absent.json["error"]) == (1, True)
    assert not rig.state_dir.exists()
    async with rig.running():
        for line, cause in (
            ("override ess 20", "an override must expire: add --for"),
            ("override ess 2,5 --for 1h", "'2,5' is not an output"),
            ("override ess 20 --clear", "or only --clear"),
            ("override ess 20 --for 2", "--for: '2' is not a duration"),
            ("island --from noon --for 1h", "--from: 'noon' is not a time"),
            ("maintenance b1", "either --to TIME or --for DURATION"),
            ("acknowledge", "or --all"),
            (f"pause --note {'x' * 5000}", "too long"),
            ("history --of plan", "--of: must be 'measurements', 'plans' or 'writes'"),
            ("history --csv --json", "either --csv or --json"),
        ):
            refused = await ems(line)
            assert (refused.status, cause in refused.err) == (2, True), refused.err


async def test_trouble_with_forecasts_is_told_by_status_and_replan(rig, ems):
    async with rig.running():
        status = (await ems("status --json")).json
        trouble = Alarm(9, "forecast", "inbox", "load.csv is invalid", rig.now())
        with patch.object(Alarms, "active", [trouble]):
            replanned = await ems("replan")
    assert (replanned.status, replanned.err) == (0, "warning: load.csv is invalid\n")
    error = {"source": "own", "series": "heat_kw", "unit": "kW", "mae": 4.1, "mae_yesterday": 6}
    status["forecast"] = {
        "sources": [{"name": "prices", "state": "no_data", "message": "not yet published"}],
        "fallbacks": [{"message": "buy_price is as last known"}],
        "errors": [error],
    }
    assert (
        "Forecast source prices: no data, not yet published\n"
        "Forecast fallback: buy_price is as last known\n"
        "Forecast of heat_kw by own: 4.1 kW off a day ahead; as yesterday 6\n"
    ) in describe_status(status)
