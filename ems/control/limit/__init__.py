"""Stage 6: ranges, ramps, heartbeats and safe states. Every write passes here."""
