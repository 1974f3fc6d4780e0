"""How much a client may ask for. docs/api.md states these."""

MAX_BODY_BYTES = 16 * 1024
MAX_HEADER_BYTES = 16 * 1024
MAX_CONNECTIONS = 200
LONGEST_SILENCE_S = 10.0
"""For a TLS handshake, for a request to arrive whole, and between two requests."""
MAX_WAITING_QUERIES = 8
"""Of the history and the logs. They run one at a time."""
