"""A simulated plant with its own physics, as a second opinion on the planner and the daemon."""
