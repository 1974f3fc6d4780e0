"""The running daemon's forecast: gathered for each plan, scored, and reported."""
