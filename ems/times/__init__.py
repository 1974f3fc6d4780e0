"""The clock, and durations, time windows and local times as people write them."""
