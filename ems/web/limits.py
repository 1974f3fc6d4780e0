"""Limits on clients' requests. docs/api.md states these."""

MAX_BODY_BYTES = 16 * 1024
MAX_HEADER_BYTES = 16 * 1024
MAX_CONNECTIONS = 200
IDLE_TIMEOUT_S = 10.0
"""For a TLS handshake, for a request to arrive whole, and between two requests."""
MAX_WAITING_QUERIES = 8
"""Of history and log queries, which run one at a time."""
