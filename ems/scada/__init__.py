"""The daemon as an OPC UA server."""
