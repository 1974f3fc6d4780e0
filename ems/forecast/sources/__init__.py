"""Where the daemon's forecasts come from, and what stands in where they are missing."""
