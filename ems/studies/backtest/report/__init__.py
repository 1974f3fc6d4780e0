"""A backtest's result for people to read."""
