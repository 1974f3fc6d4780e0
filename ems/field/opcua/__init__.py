"""OPC UA, as a client."""
