"""The clock, and the parsing of durations, time windows and local times."""
