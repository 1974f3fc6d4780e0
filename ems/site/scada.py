"""The site file's table about the daemon's own OPC UA server."""

from ems.settings import Settings


class OpcUaServerSettings(Settings):
    """The daemon as an OPC UA server."""
