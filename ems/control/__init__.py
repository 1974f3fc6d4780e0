"""Plan and measurements in; setpoints out. No sockets, no clock and no database."""
