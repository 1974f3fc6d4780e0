"""History replayed through the daemon's own code, under several policies."""
