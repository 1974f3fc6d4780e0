"""The site file's table about the console and the HTTP API."""

from ems.settings import Settings


class WebSettings(Settings):
    """The console and the HTTP API."""
