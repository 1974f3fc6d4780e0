"""Stage 2: the state of each device and of the grid, and so what each may be sent."""
