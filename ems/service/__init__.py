"""The daemon: its cycle, schedule, clock, store and socket."""
