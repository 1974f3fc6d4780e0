"""Editable copies of the bundled site."""

import shutil
import socket
from contextlib import ExitStack
from urllib.parse import urlsplit

import tomlkit

from ems.site.loading import find_site
from tests.daemon.rig import merge


def copy_of_bari(directory, **tables):
    """The path of its site file, with some settings changed."""
    path = shutil.copytree(find_site("bari").parent, directory) / "site.toml"
    document = tomlkit.parse(path.read_text()).unwrap()
    merge(document, tables)
    path.write_text(tomlkit.dumps(document))
    return path


def connections_on_free_ports():
    connections = tomlkit.parse(find_site("bari").read_text()).unwrap()["connections"]
    with ExitStack() as held:
        for connection in connections.values():
            port = held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            parts = urlsplit(connection["endpoint"])._replace(netloc=f"127.0.0.1:{port}")
            connection.update(endpoint=parts.geturl(), timeout="20s")
    return connections
