"""Sources, learning, fallback and merging: one checked forecast for each plan."""
