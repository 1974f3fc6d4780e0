"""`ems run`: the daemon."""

from __future__ import annotations

from typing import Annotated

import typer

from ems.cli.common import JsonOption, SiteOption, print_json
from ems.cli.status import StateDirOption

_STATUS_TIMEOUT_S = 10


def run(
    site_name: SiteOption,
    state_dir: StateDirOption = None,
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Do everything but write to the devices.")
    ] = False,
    log_json: Annotated[
        bool, typer.Option("--log-json", help="Log JSON lines, as under systemd.")
    ] = False,
) -> None:
    """Run the site: measure, plan and write setpoints until stopped."""
    import asyncio
    import logging
    import signal

    from ems.daemon.logs import configure_logging, under_systemd
    from ems.scada.serving import serving_opcua
    from ems.site.loading import load_site
    from ems.startup import open_daemon, reload_on_hangup, stop_on_signals
    from ems.state_dir import own_state_dir
    from ems.times.clock import RealClock
    from ems.web.serving import serving_http

    site = load_site(site_name)
    clock = RealClock()

    async def serve() -> None:
        stop, early_hangup = stop_on_signals(), asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, early_hangup.set)
        directory = own_state_dir(state_dir)
        async with (
            open_daemon(
                site, directory, clock, shadow=shadow, read_site=lambda: load_site(site_name)
            ) as daemon,
            serving_http(daemon),
            serving_opcua(daemon),
        ):
            reload_on_hangup(daemon)
            await asyncio.sleep(0)  # the first handler may still be in the loop's queue
            if early_hangup.is_set():  # the site may have changed since it was read
                signal.raise_signal(signal.SIGHUP)
            await daemon.run(stop)

    configure_logging(clock.now, site.zone, as_json=log_json or under_systemd(), level=logging.INFO)
    asyncio.run(serve())


def console(
    viewer: Annotated[
        bool, typer.Option("--viewer", help="For someone who may look, but not act.")
    ] = False,
    state_dir: StateDirOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print a link that signs in to the daemon's console. Keep it as secret as a password."""
    from ems.errors import EmsError
    from ems.operations.socket_client import call
    from ems.state_dir import find_state_dir
    from ems.web.tokens import Role, read_token, sign_in_link

    directory = find_state_dir(state_dir)
    status = call(directory, "status", timeout_s=_STATUS_TIMEOUT_S)
    if not (url := status["url"]):
        causes = [each["message"] for each in status["alarms"] if each["subject"] == "web"]
        raise EmsError(causes[0] if causes else "this daemon serves no console")
    role: Role = "viewer" if viewer else "operator"
    link = sign_in_link(url, directory, role)
    if as_json:
        print_json({"link": link, "url": url, "role": role, "token": read_token(directory, role)})
    else:
        print(link)


COMMANDS = (run, console)
