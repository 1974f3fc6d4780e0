"""What the CLI, the API and a SCADA can ask of a running daemon."""
